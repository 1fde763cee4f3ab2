"""`vidmap_hloc.load`, and pictures in memory as the input of `run`."""

import json
from pathlib import Path

import numpy as np
import pycolmap
import pytest

import vidmap_hloc
from dense_runs import short_room
from footage import frames_of
from marker_runs import LENSES, write_marker_run
from vidmap_hloc.cli.vidmap import main
from vidmap_hloc.evaluation.metrics import evaluate
from vidmap_hloc.formats.trajectory import read_trajectory
from vidmap_hloc.geometry.lenses import Lens

RELEASES = sorted(Path(__file__).parents[1].glob("compatibility/release_*/run"))


def pixels_of(run, i):
    pose = run.world_from_cam[i]
    return run.camera(i).img_from_cam((run.points - pose[:3, 3]) @ pose[:3, :3])


@pytest.mark.parametrize("lens", LENSES)
def test_points_land_on_the_markers_in_every_frame(tmp_path, lens):
    markers = write_marker_run(tmp_path, lens, doubtful=[5, 6])

    run = vidmap_hloc.load(markers.folder)

    assert run.indices.tolist() == list(range(13)) and run.times == pytest.approx(run.indices / 10)
    assert np.flatnonzero(~run.trusted).tolist() == [5, 6]
    for i in range(len(run)):
        assert pixels_of(run, i) == pytest.approx(markers.pixels[i], abs=0.02)
        assert run.intrinsics[i] == pytest.approx(run.camera(i).calibration_matrix())
    assert run.mask(-1).shape == (180, 240) and run.mask(-1).all()
    assert run.reconstruction.num_points3D() == len(run.points) == len(run.colors)


@pytest.mark.parametrize("quarters", [1, -1])
def test_a_sideways_picture_has_the_camera_with_which_it_was_shot(tmp_path, quarters):
    markers = write_marker_run(tmp_path, "rational")
    report = json.loads((path := markers.folder / "report.json").read_text())
    path.write_text(json.dumps(report | {"turned": [{"frames": [[3, 3]], "quarters": quarters}]}))
    upright = Lens.of(vidmap_hloc.load(markers.folder).camera(2))

    run = vidmap_hloc.load(markers.folder)

    assert run.mask(3).shape == (240, 180) == (run.camera(3).height, run.camera(3).width)
    x, y, z = ray = np.array([0.3, -0.2, 1])
    ((column, row),) = upright.pixels(np.array([[quarters * y, -quarters * x, z]]))
    expected = (180 - row, column) if quarters == 1 else (row, 240 - column)
    assert run.camera(3).img_from_cam(ray) == pytest.approx(expected)


@pytest.mark.parametrize("folder", RELEASES, ids=lambda path: path.parent.name)
def test_folders_of_releases_open(folder):
    run = vidmap_hloc.load(folder)

    assert run.world_from_cam[:, :3, 3] == pytest.approx(
        read_trajectory(folder / "trajectory.txt").poses.centers
    )
    assert run.report.points == len(run.points) and 0 < run.trusted.sum() <= run.report.trusted
    assert np.isfinite(run.position_sigma).all() == (folder / "uncertainty.txt").exists()
    for own in run.report.inputs:
        assert len(run.report.load(own["part"], own["name"])) == own["posed"]


def test_npz_holds_the_same_arrays(tmp_path):
    folder = write_marker_run(tmp_path, "zoom", num_parts=2).folder
    flags = ["--format", "npz", "--part", "1", "--every", "3", "--output", str(tmp_path / "a.npz")]

    assert main(["export", str(folder), *flags]) == 0

    run, saved = vidmap_hloc.load(folder, part=1), np.load(tmp_path / "a.npz")
    assert saved["indices"].tolist() == [14, 17, 20, 23, 26]
    for name in "times", "world_from_cam", "intrinsics", "trusted", "position_sigma":
        assert np.array_equal(saved[name], getattr(run, name)[::3])
    width, height = saved["sizes"][4]
    camera = pycolmap.Camera(
        model=str(saved["camera_model"]),
        width=width,
        height=height,
        params=saved["camera_params"][4],
    )
    assert camera == run.camera(12) and np.array_equal(saved["points"], run.points)


def test_an_array_and_a_reused_buffer_give_the_same_right_path(tmp_path):
    scene = short_room((240, 180), 20)
    frames, times = np.array(frames_of(scene)), 100 + np.arange(20) / 25

    def decoder():
        buffer = np.empty_like(frames[0])
        for buffer[:] in frames:
            yield buffer

    report = vidmap_hloc.run(frames, tmp_path / "array", fps=25, threads=1)
    other = vidmap_hloc.run(decoder(), tmp_path / "each", times=times, threads=2).load()

    run, truth = report.load(), scene.trajectory
    found = read_trajectory(tmp_path / "array/trajectory.txt")
    metrics = evaluate(type(truth)(truth.times, found.poses), truth, time_offset=0.0)
    assert metrics.ate_rmse < 0.005 * metrics.path_length and run.trusted.all()
    assert run.times == pytest.approx(times - 100) and other.times == pytest.approx(run.times)
    assert other.world_from_cam == pytest.approx(run.world_from_cam, abs=1e-3)
    assert run.report == report and run.position_sigma.min() > 0
    assert np.median(run.orientation_sigma) == pytest.approx(report.orientation_sigma, rel=1e-3)
    assert (
        main(
            [
                "export",
                str(report.folder),
                "--format",
                "overlay",
                "--output",
                str(tmp_path / "a.mp4"),
            ]
        )
        == 0
    )


PICTURES = np.zeros((3, 48, 64, 3), np.uint8)


@pytest.mark.parametrize(
    ("video", "keywords", "words"),
    [
        (PICTURES / 255, {}, "float64. Give uint8"),
        (PICTURES.transpose(0, 3, 1, 2), {}, r"shape \(3, 48, 64\)"),
        (PICTURES[0], {}, r"shape \(64, 3\)"),
        (PICTURES[:1], {}, "One picture"),
        (PICTURES[:0], {}, "no input"),
        ([PICTURES[0], PICTURES[0, 8:]], {}, "Picture 1 is 64x40"),
        (PICTURES, {"times": [0, 1]}, "2 times for 3"),
        (PICTURES, {"times": [0, 2, 1]}, "rise"),
        (PICTURES, {"times": [0, 1, 2], "fps": 3}, "only one"),
        ("clip.mp4", {"times": [0, 1]}, "in memory"),
        (None, {}, "NoneType"),
    ],
)
def test_bad_pictures_are_refused_with_the_cause(tmp_path, video, keywords, words):
    with pytest.raises(vidmap_hloc.InputError, match=words):
        vidmap_hloc.run(video, tmp_path, **keywords)
    assert not (tmp_path / "frames").exists()
