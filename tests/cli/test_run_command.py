import json
import re
import shutil

import cv2
import h5py
import numpy as np
import pycolmap
import pytest

from clips import write_clip, write_frames
from footage import SMALL, room, solve_video
from vidmap_hloc.cli.vidmap import main
from vidmap_hloc.evaluation.rendering import write_sequence
from vidmap_hloc.formats.camera import read_camera
from vidmap_hloc.geometry.cameras import guess_camera


@pytest.fixture(scope="module")
def sequence(tmp_path_factory):
    folder = tmp_path_factory.mktemp("room")
    write_sequence(room()[0], folder, depth=True)
    return folder


@pytest.fixture(scope="module")
def solved(sequence, tmp_path_factory):
    return solve_video(sequence / "video.mp4", tmp_path_factory.mktemp("solved"))


def test_the_demo_is_accurate(tmp_path, capsys):
    assert main(["demo", "--output", str(tmp_path)]) == 0

    printed = capsys.readouterr().out
    assert "Posed 120 of 120 frames" in printed
    assert float(re.search(r"median error ([\d.]+) mm", printed)[1]) < 2
    assert abs(float(re.search(r"focal ([+-][\d.]+)%", printed)[1])) < 0.5
    true_focal = read_camera(tmp_path / "scene/camera.txt", (640, 480)).focal_length
    assert abs(true_focal / guess_camera(640, 480).focal_length - 1) >= 0.2


def test_every_frame_has_its_own_pose(solved):
    scene, _ = room()

    assert solved.trajectory().times == pytest.approx(scene.trajectory.times, abs=1e-6)
    # Interpolating between keyframes would be off by centimetres.
    assert solved.against(scene.trajectory).ate_rmse < 0.005
    assert solved.report.focal == pytest.approx(scene.camera.focal_length, rel=0.005)


def test_colmap_opens_the_model(solved):
    model = pycolmap.Reconstruction(solved.folder / "sparse/0")
    stated = model.compute_mean_reprojection_error()
    model.update_point_3d_errors()

    assert model.compute_mean_reprojection_error() == pytest.approx(stated, abs=1e-3)
    assert stated < 0.3
    names = {image.name for image in model.images.values()}
    assert names == {path.name for path in (solved.folder / "images").iterdir()}
    image = model.images[1]
    assert image.projection_center() == pytest.approx(
        solved.trajectory().poses.centers[0], abs=1e-6
    )
    seen = image.get_observation_points2D()
    x, y = np.array([point.xy for point in seen]).astype(int).T
    colors = np.array([model.points3D[point.point3D_id].color for point in seen], int)
    assert np.median(np.abs(colors - room()[1][0][y, x])) < 8


def test_the_report_keeps_the_contract(solved):
    report = json.loads((solved.folder / "report.json").read_text())

    assert (report["frames"], report["posed"], report["metric"]) == (60, 60, False)
    assert report["keyframes"] == len(list((solved.folder / "images").iterdir()))
    assert report["warnings"] == []
    assert {"tracking", "bundle adjustment"} <= report["seconds"].keys()


def test_the_files_have_hlocs_layout_and_our_additions(solved):
    pairs = [line.split() for line in (solved.folder / "pairs.txt").read_text().splitlines()]
    with (
        h5py.File(solved.folder / "features.h5") as features,
        h5py.File(solved.folder / "matches.h5") as matches,
    ):
        assert (
            features.attrs["vidmap_format_version"] == matches.attrs["vidmap_format_version"] == 1
        )
        for image in features.values():
            assert image["keypoints"].dtype == np.float32
            assert tuple(image["image_size"]) == SMALL
            assert np.linalg.eigvalsh(image["covariance"][()]).min() > 0
            assert all(np.isfinite(dataset[()]).all() for dataset in image.values())
        for first, second in pairs:
            pair = matches[first][second]
            assert pair.attrs["provenance"] in ("sequential", "loop")
            assert len(pair["matches0"]) == len(features[first]["keypoints"])
            assert pair["matches0"][()].max() < len(features[second]["keypoints"])


def test_threads_do_not_change_a_bit(sequence, solved, tmp_path):
    solve_video(sequence / "video.mp4", tmp_path, threads=3)

    for name in ("trajectory.txt", "sparse/0/points3D.bin"):
        assert (tmp_path / name).read_bytes() == (solved.folder / name).read_bytes()


def test_a_folder_of_frames_at_a_lower_working_size(tmp_path):
    scene, frames = room()
    doubled = [
        cv2.resize(frame, None, fx=2, fy=2, interpolation=cv2.INTER_CUBIC) for frame in frames
    ]
    folder = write_frames(tmp_path / "frames", doubled, name="frame{}.jpg")

    outcome = solve_video(folder, tmp_path / "out", settings={"video.max_pixels": 100_000})

    assert outcome.report.focal == pytest.approx(2 * scene.camera.focal_length, rel=0.005)
    assert outcome.against(scene.trajectory).ate_rmse < 0.005


def test_depth_with_holes_and_missing_files_gives_metres(sequence, tmp_path):
    depth = shutil.copytree(sequence / "depth", tmp_path / "depth")
    for index in range(20):
        (depth / f"{index:06d}.png").unlink()
    for path in depth.iterdir():
        holed = cv2.imread(str(path), cv2.IMREAD_UNCHANGED)
        holed[:, :100] = 0
        cv2.imwrite(str(path), holed)

    outcome = solve_video(sequence / "video.mp4", tmp_path / "out", depth_dir=depth)

    names = [path.stem for path in (outcome.folder / "images").iterdir()]
    with h5py.File(outcome.folder / "features.h5") as features:
        xs = [image["keypoints"][:, 0] for image in features.values() if "depth" in image]
    assert outcome.report.keypoints_in_depth_holes == pytest.approx(
        (np.hstack(xs) < 99.5).sum(), rel=0.02
    )
    assert outcome.report.metric
    assert outcome.report.keyframes_without_depth == sum(int(name) < 20 for name in names)
    assert outcome.against(room()[0].trajectory).scale == pytest.approx(1, abs=0.01)


def test_start_and_end_keep_the_videos_clock(sequence, tmp_path):
    video = str(sequence / "video.mp4")

    assert main(["run", video, "--output", str(tmp_path), "--start", "0.5", "--end", "1.5"]) == 0

    assert np.loadtxt(tmp_path / "trajectory.txt")[:, 0] == pytest.approx(
        np.arange(15, 45) / 30, abs=1e-5
    )


@pytest.mark.parametrize(
    ("arguments", "status", "cause"),
    [
        ("missing.mp4 --output out", 2, "does not exist"),
        ("empty.mp4 --output out", 2, "is empty"),
        ("text.mp4 --output out", 2, "text.mp4"),
        ("short.mp4 --output out", 2, "too short"),
        ("short.mp4 --output text.mp4/out", 2, "Cannot write"),
        ("short.mp4 --output out --threads 0", 2, "threads"),
        ("short.mp4 --output out --depth_dir d", 2, "Did you mean --depth-dir"),
        ("short.mp4 --output out --no-level", 2, "See vidmap --help"),
        ("short.mp4 --output out --set tracking.max_track=9", 2, "tracking.max_tracks"),
        ("black.mp4 --output out", 1, "texture"),
    ],
)
def test_a_failure_is_one_line(arguments, status, cause, tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "empty.mp4").touch()
    (tmp_path / "text.mp4").write_text("This is not a video.")
    write_clip(tmp_path / "short.mp4", room()[1][:2])
    write_clip(tmp_path / "black.mp4", np.zeros((10, 64, 96, 3), np.uint8))

    assert main(["run", *arguments.split()]) == status

    (line,) = capfd.readouterr().err.splitlines()
    assert cause in line
