"""Folders whose frames have times of their own, from the command to the exports."""

import json
import shutil
from datetime import datetime, timedelta

import cv2
import numpy as np
import pytest

from clips import write_clip, write_frames, write_image, write_photos
from sensor_files import geographic
from several_runs import QUICK, RIGHT, camera_at, mount, write_rig
from vidmap_hloc import InputError, run
from vidmap_hloc.cli.vidmap import main
from vidmap_hloc.formats.trajectory import read_trajectory
from vidmap_hloc.geometry.alignment import fit_sim3

pytestmark = pytest.mark.xdist_group("timed folders")

START = 1_700_000_000
KEPT = np.delete(np.arange(30), [12, 13, 14, 15])
SETTINGS = [f"--set={key}={value}" for key, value in QUICK.items()]


def vidmap(*arguments):
    return main(list(map(str, arguments)))


def solve(frames, folder, *flags):
    assert vidmap("run", frames, "--output", folder, "--threads", 1, *SETTINGS, *flags) == 0
    return json.loads((folder / "report.json").read_text())


def assert_exports_show(indices, folder, output):
    assert vidmap("export", folder, "--format", "nerfstudio", "--every", 1, "--output", output) == 0
    files = sorted((output / "images").iterdir())
    for file, index in zip(files, indices, strict=True):
        assert cv2.absdiff(cv2.imread(str(file))[..., ::-1], camera_at()[1][index]).mean() < 6


@pytest.mark.parametrize("step", [0.45, 0.3], ids=["calm", "so agile that it passes for jumps"])
def test_frames_named_by_time_are_trusted_across_a_gap_and_tied_to_a_log(tmp_path, capsys, step):
    scene, frames = camera_at()
    for index in KEPT.tolist():
        write_image(tmp_path / f"in/{round(START + 0.1 + index * step, 4)}.png", frames[index])
    centers = 100 * scene.trajectory.poses.centers
    # The log goes over the path twice, so that only its clock tells which time is the frames'.
    places = geographic(np.vstack([centers / 2, centers])[:, [0, 2, 1]] * [1, 1, -1])
    times = START + 0.1 + np.append(np.arange(len(centers)) - 200, np.arange(len(centers))) * step
    log = tmp_path / "gps.csv"
    np.savetxt(log, np.c_[times, places], "%.8f", ",", header="t,lat,lon,alt", comments="")

    report = solve(tmp_path / "in", tmp_path / "out", "--gps", log)

    found = read_trajectory(tmp_path / "out")
    assert found.times == pytest.approx(KEPT * step) and report["trusted"] == len(KEPT)
    assert fit_sim3(found.poses.centers, centers[KEPT]).scale == pytest.approx(1, abs=0.02)
    assert f"Coordinates are in {tmp_path / 'out/georeference.json'}" in capsys.readouterr().out
    assert_exports_show(KEPT, tmp_path / "out", tmp_path / "export")


def test_changed_timestamps_are_noticed_and_exports_need_no_file(tmp_path, capsys):
    frames, file = write_frames(tmp_path / "in", camera_at()[1][:24]), tmp_path / "times.txt"
    for rate in 10, -20:
        file.write_text("".join(f"{5 + k / rate} {k:06d}.png\n" for k in range(24)))
        solve(frames, tmp_path / "out", "--timestamps", file)

        assert read_trajectory(tmp_path / "out").times == pytest.approx(np.arange(24) / abs(rate))
    file.unlink()

    assert "Coordinates" not in capsys.readouterr().out
    assert_exports_show(range(24)[::-1], tmp_path / "out", tmp_path / "export")


def test_an_earlier_report_means_natural_order_at_its_rate(tmp_path):
    frames = write_frames(tmp_path / "in", camera_at()[1][:24], "{:04d}.jpg")
    report = solve(frames, tmp_path / "out", "--fps", 30, "--start", 0.1)
    del report["frame_files"], report["video_options"]["depth_scale"]
    (tmp_path / "out/report.json").write_text(json.dumps(report))
    shutil.rmtree(frames)
    write_photos(
        frames, camera_at()[1][:24], [datetime(2024, 5, 31, 12, 0, 59 - k) for k in range(24)]
    )

    assert_exports_show(range(3, 24), tmp_path / "out", tmp_path / "export")


def test_photos_taken_at_any_pace_are_all_trusted(tmp_path):
    seconds = np.cumsum(np.where(np.arange(24) % 7 == 3, 1, 20))
    dates = [datetime(2024, 5, 31) + timedelta(seconds=own) for own in seconds.tolist()]

    report = solve(write_photos(tmp_path / "in", camera_at()[1][:24], dates), tmp_path / "out")

    assert read_trajectory(tmp_path / "out").times == pytest.approx(seconds - seconds[0])
    assert report["trusted"] == 24


def test_an_assumed_rate_ties_nothing(tmp_path):
    frames, log = camera_at()[1][:4], tmp_path / "log.csv"
    left, right = (write_frames(tmp_path / name, frames) for name in "lr")
    raw = write_clip(tmp_path / "a.mjpeg", frames, codec="mjpeg", pix_fmt="yuvj420p")
    rig = write_rig(tmp_path / "rig.json", mount(*RIGHT))

    for inputs, keywords in [
        (left, {"gps": log}),
        (left, {"imu": log}),
        (raw, {"gps": log}),
        ([left, right], {"rig": rig, "time_offset": [0, 0.1]}),
        ([left, write_clip(tmp_path / "r.mp4", frames, fps=60)], {"rig": rig}),
    ]:
        with pytest.raises(InputError, match=r"needs the times of the frames.*--fps"):
            run(inputs, tmp_path / "out", **keywords)
    with pytest.raises(InputError, match="Only some folders"):
        run([left, right], tmp_path / "out", rig=rig, timestamps=[log, None])


def test_a_rigs_folders_share_the_clock_of_their_names(tmp_path):
    for name, place, first in ("left", (), 3), ("right", RIGHT, 0):
        for k, frame in list(enumerate(camera_at(*place)[1]))[first:24]:
            write_image(tmp_path / name / f"{START * 1000 + 50 * k + first}.png", frame)
    rig = write_rig(tmp_path / "rig.json", mount(*RIGHT))

    report = run(
        [tmp_path / "left", tmp_path / "right"],
        tmp_path / "out",
        rig=rig,
        settings=QUICK,
        threads=1,
    )

    assert report.metric and report.trusted == 21 + 24
    assert read_trajectory(tmp_path / "out").times == pytest.approx(np.arange(3, 24) / 20, abs=1e-5)


def test_the_summary_gives_the_unit_of_depth(tmp_path, capsys):
    scene, frames = camera_at()
    folder = write_frames(tmp_path / "in", frames[:24])
    depths = (np.rint(5000 * scene.render(k)[1]).astype(np.uint16) for k in range(24))
    flags = "--depth-dir", write_frames(tmp_path / "depth", depths)

    for more, words, scale in ((), "millimetres", 5), (("--depth-scale", 5000), "5000 units", 1):
        solve(folder, tmp_path / "out", *flags, *more)

        centers = read_trajectory(tmp_path / "out").poses.centers
        found = fit_sim3(scene.trajectory.poses.centers[:24], centers).scale
        assert found == pytest.approx(scale, rel=0.02)
        assert f"Depth: read as {words}" in capsys.readouterr().out
