"""Rendered footage in which things move: the scene is found, and the rest is shown."""

import json
from dataclasses import replace
from types import SimpleNamespace

import av
import cv2
import numpy as np
import pycolmap
import pytest

from clips import texture, write_clip
from figures import with_companions
from footage import frames_of, graded, room, with_subject
from vidmap_hloc.cli.vidmap import main
from vidmap_hloc.evaluation import scenes
from vidmap_hloc.evaluation.grading import Truth, grade_run
from vidmap_hloc.formats.hloc_reader import read_tracked_video
from vidmap_hloc.geometry.poses import Poses, Trajectory
from vidmap_hloc.mapping.motion import movers
from vidmap_hloc.pipeline.mover_masks import MoverMasks, unless_at_rest
from vidmap_hloc.synthetic.materials import PALETTE, patchwork
from vidmap_hloc.synthetic.quads import QuadBuilder

WIDE = (480, 270)
PLAIN = {"mapper.find_movers": False}


def warns(report, text):
    return any(text in warning for warning in report["warnings"])


def assert_covers(mask_path, hidden):
    masked = cv2.resize(cv2.imread(str(mask_path), 0), hidden.shape[::-1]) < 128
    assert masked[hidden].mean() > 0.75
    # A region reaches over bare road and sky to the nearest point of the scene.
    assert masked[~hidden].mean() < 0.5


@pytest.fixture(scope="module")
def companions():
    scene = scenes.straight_road(40, WIDE)
    offsets = np.array([[-1.0, 0.5, 3.2], [0.1, 0.5, 3.6], [1.1, 0.5, 3.0]])
    return Truth(scene.trajectory), *with_companions(scene, offsets)


@pytest.fixture(scope="module")
def run_with_companions(companions, tmp_path_factory):
    folder = tmp_path_factory.mktemp("companions")
    return folder / "out", *graded(companions[1], companions[0], folder, 10)


def test_articulated_figures_are_left_out(companions, run_with_companions, tmp_path):
    (truth, frames, hidden), (folder, grade, report) = companions, run_with_companions

    assert grade.verdict == "right" and warns(report, "do not move as the scene does")
    assert graded(frames, truth, tmp_path, 10, settings=PLAIN)[0].verdict != "right"
    paths = sorted((folder / "left_out").iterdir())
    assert len(paths) == report["keyframes"]
    assert_covers(middle := paths[len(paths) // 2], hidden[int(middle.stem)])


def test_exports_mask_and_show_the_figures(companions, run_with_companions, tmp_path):
    folder, hidden = run_with_companions[0], companions[2][20]
    for format, name in [("nerfstudio", "n"), ("colmap", "c"), ("overlay", "o.mp4")]:
        command = ["export", str(folder), "--format", format, "--output", str(tmp_path / name)]
        assert main([*command, "--every", "10"]) == 0

    frame = json.loads((tmp_path / "n/transforms.json").read_text())["frames"][2]
    assert_covers(tmp_path / "n" / frame["mask_path"], hidden)
    assert_covers(tmp_path / "c/masks/000020.jpg.png", hidden)
    assert cv2.imread(str(tmp_path / "c/masks/000020.jpg.png"), 0).shape == hidden.shape
    with av.open(str(tmp_path / "o.mp4")) as video:
        drawn = list(video.decode(video=0))[2].to_ndarray(format="rgb24")
    redder = drawn[..., 0].astype(int) - companions[1][20][..., 0]
    assert np.median(redder[hidden]) > 30 > np.median(redder[~hidden])


def test_a_second_pass_tracks_around_the_figures(companions, tmp_path):
    truth, frames, hidden = companions

    grade, report = graded(
        frames, truth, tmp_path, 10, settings={"tracking.always_second_pass": True}
    )

    assert grade.verdict == "right" and warns(report, "a second time")
    files = (tmp_path / "out" / name for name in ("features.h5", "matches.h5", "pairs.txt"))
    video = read_tracked_video(*files, None)
    keypoints = video.correspondences.keypoints
    x, y = keypoints.xy.astype(int).T
    assert len(video.frame_indices) == report["keyframes"]
    assert hidden[video.frame_indices[keypoints.image_indices()], y, x].mean() < 0.3 * hidden.mean()


def test_a_subject_that_travels_with_the_camera_is_not_the_scene(tmp_path):
    scene = scenes.straight_road(50, WIDE)

    grade, _ = graded(with_subject(frames_of(scene)), Truth(scene.trajectory), tmp_path, 10)

    assert grade.verdict == "right"


def test_a_ticker_and_changing_subtitles_are_not_the_scene(tmp_path):
    scene = scenes.straight_road(40, WIDE)
    frames = frames_of(scene)
    for k, frame in enumerate(frames):
        frame[240:] = 20
        lines = [
            ("breaking news at ten " * 9, -4 * k, 262),
            (f"{k // 12 * 7919} words spoken", 90, 222),
        ]
        for text, x, y in lines:
            cv2.putText(frame, text, (x, y), cv2.FONT_HERSHEY_SIMPLEX, 0.8, (255, 255, 255), 2)

    assert graded(frames, Truth(scene.trajectory), tmp_path, 10)[0].verdict == "right"


def test_clean_footage_is_not_searched_for_movers(tmp_path, monkeypatch):
    monkeypatch.setattr(movers, "suspects", None)

    _, report = graded(room()[1], Truth(room()[0].trajectory), tmp_path)

    assert not (tmp_path / "out/left_out").exists() and report["trusted"] == 60


def test_a_turntable_is_named_and_with_the_flag_it_is_the_scene(tmp_path, capsys):
    builder = QuadBuilder(seed=0, texel=0.008)
    builder.box((0, 0), (1, 1, 1), patchwork(PALETTE[0], (0.03, 0.15)), lift=-0.5)
    tilt = cv2.Rodrigues(np.array([0.4, 0, 0]))[0]
    turns = np.array([tilt @ cv2.Rodrigues(np.array([0, 0.03 * k, 0]))[0] for k in range(50)])
    orbit = Trajectory(np.arange(50) / 30, Poses(turns, -2 * turns[:, 2]))
    scene = scenes.Scene(builder.quads, room()[0].camera, orbit)
    wall = texture((320, 240), seed=2)
    frames = [
        np.where(depth[..., None] > 0, rgb, wall) for rgb, depth in map(scene.render, range(50))
    ]
    command = [
        "run",
        str(write_clip(tmp_path / "a.mp4", frames)),
        "--output",
        str(tmp_path / "out"),
    ]

    assert main(command) == 0
    assert "use --turntable" in capsys.readouterr().err
    assert main([*command, "--turntable"]) == 0
    assert "Masked the still room" in capsys.readouterr().err
    assert grade_run(tmp_path / "out", Truth(orbit)).verdict == "right"


def test_what_walks_past_a_still_camera_is_no_turntable(tmp_path):
    still = Trajectory(np.arange(40) / 30, room()[0].trajectory.poses[np.zeros(40, int)])
    scene = scenes.with_moving_box(replace(room()[0], trajectory=still), speed=1.0)

    _, report = graded(frames_of(scene), Truth(still), tmp_path)

    assert not report["parallax"] and not warns(report, "--turntable")


def test_a_predicted_region_whose_tracks_rest_in_the_scene_is_kept():
    predicted = np.zeros((10, 30), bool)
    predicted[2:8, 1:8] = predicted[2:8, 11:18] = predicted[2:8, 21:28] = True
    parked, driving = np.tile([40.0, 50], (5, 1)), np.tile([140.0, 50], (5, 1))

    masked = unless_at_rest(predicted, np.vstack([parked, driving]), np.arange(10) >= 5, (300, 100))

    assert masked[5, [4, 14, 24]].tolist() == [False, True, True]


def test_the_second_pass_keeps_the_bare_wall_between_movers():
    # Three dense stripes move. The wall between them has no keypoint to speak for it.
    x, y = np.meshgrid(np.arange(4.0, 640, 8), np.arange(4.0, 480, 8))
    xy = np.column_stack([x.ravel(), y.ravel()])[np.abs(x.ravel() % 213 - 106) < 40]
    rows = np.arange(len(xy))
    given = SimpleNamespace(
        keypoints=SimpleNamespace(xy=np.vstack([xy, xy]), offsets=len(xy) * np.arange(3)),
        cameras=[pycolmap.Camera(width=640, height=480)],
        pairs=[SimpleNamespace(first=0, second=1, matches=np.column_stack([rows, rows]))],
    )

    usable = MoverMasks(given, np.array([0, 4]), np.arange(2 * len(xy)))(2, (640, 480))

    from_stripe = np.abs(np.arange(640) % 213 - 106)
    assert not usable[:, from_stripe < 40].any()
    assert usable[:, from_stripe > 70].all()
