"""Each kind of footage gives a right result, or says why it cannot."""

from dataclasses import replace

import cv2
import numpy as np
import pycolmap
import pytest

from footage import SMALL, frames_of, graded, room, section, solve_frames, solve_video
from vidmap_hloc import ReconstructionError
from vidmap_hloc.evaluation import scenes
from vidmap_hloc.evaluation.grading import Truth
from vidmap_hloc.evaluation.rendering import write_sequence
from vidmap_hloc.geometry.poses import Trajectory

TOLERANCE = 0.002  # of the path's length


def street_frames(count):
    return frames_of(scenes.straight_road(count, SMALL))


def faded(frames, gains):
    return [(gain * frame).astype(np.uint8) for frame, gain in zip(frames, gains, strict=True)]


def test_a_cut_gives_a_model_for_each_shot(tmp_path):
    scene, frames = room()

    outcome = solve_frames([*frames[:35], *street_frames(15)], tmp_path)

    assert [part["frames"] for part in outcome.report.parts] == [[[0, 34]], [[35, 49]]]
    assert outcome.warns("2 parts")
    assert outcome.relative_error(section(scene.trajectory, 0, 35)) < TOLERANCE
    assert len(outcome.trajectory("trajectory_1.txt").times) == 15
    assert pycolmap.Reconstruction(outcome.folder / "sparse/1").num_points3D() > 100


@pytest.mark.parametrize("through_black", [True, False])
def test_a_fade_gives_a_model_for_each_shot(tmp_path, through_black):
    scene, frames = room()
    street, ramp = street_frames(25), np.linspace(0, 1, 8)
    leaving, coming = faded(frames[32:40], ramp[::-1]), faded(street[:8], ramp)
    fade = leaving + coming if through_black else np.add(leaving, coming)

    outcome = solve_frames([*frames[:32], *fade, *street[8:]], tmp_path)

    assert len(outcome.report.parts) == 2
    assert 32 <= outcome.report.posed <= 40
    assert outcome.relative_error(scene.trajectory, min_posed=32 / 60) < 2 * TOLERANCE


def test_shots_of_one_place_are_joined(tmp_path):
    scene, frames = room()
    shown = np.r_[0:25, 30:60]
    truth = Trajectory(np.r_[0:25, 55:85] / 30, scene.trajectory.poses[shown])

    outcome = solve_frames([*frames[:25], *street_frames(30), *frames[30:]], tmp_path)

    assert outcome.report.parts[0]["frames"] == [[0, 24], [55, 84]]
    assert outcome.warns("only loop closure joins")
    assert outcome.relative_error(truth) < TOLERANCE


@pytest.mark.parametrize(
    "spoil",
    [np.zeros_like, lambda frame: cv2.GaussianBlur(frame, (0, 0), 25)],
    ids=["black", "blur"],
)
def test_ten_useless_frames_are_bridged_and_flagged(tmp_path, spoil):
    scene, frames = room(120)
    frames = [spoil(frame) if 30 <= k < 40 else frame for k, frame in enumerate(frames[:70])]

    outcome = solve_frames(frames, tmp_path)

    assert outcome.report.posed == 70
    assert outcome.report.weak_frames == list(range(30, 40))
    assert outcome.warns("frames 30-39")
    assert outcome.against(section(scene.trajectory, 0, 70)).median_error < 0.05


def test_a_zoom_during_a_walk_is_a_changing_focal(tmp_path):
    scene, _ = room()
    focals = scene.camera.focal_length * np.interp(np.arange(60), [15, 40], [1, 1.6])

    outcome = solve_frames(frames_of(replace(scene, focals=focals)), tmp_path)

    assert outcome.warns("zooms")
    assert np.loadtxt(outcome.folder / "focals.txt")[:, 1] == pytest.approx(focals, rel=0.03)
    assert outcome.relative_error(scene.trajectory) < 3 * TOLERANCE


@pytest.mark.parametrize("degrees", [0, 40])
def test_a_zoom_on_a_tripod_is_not_forward_motion(tmp_path, degrees):
    scene = scenes.pan_on_the_spot(40, SMALL, degrees=degrees)
    focals = scene.camera.focal_length * np.geomspace(1, 1.8, 40)

    _, report = graded(frames_of(replace(scene, focals=focals)), Truth(scene.trajectory), tmp_path)

    assert not report["parallax"]
    # Without a turn, an approach to a flat wall looks the same.
    assert report["trusted"] == (40 if degrees else 0)
    assert degrees or "flat wall" in report["doubtful"][0]["reason"]
    found = np.loadtxt(tmp_path / "out/focals.txt")[:, 1]
    assert found / found[0] == pytest.approx(focals / focals[0], rel=0.02)


def test_a_pan_gives_rotations_only(tmp_path):
    scene = scenes.with_wide_lens(scenes.pan_on_the_spot(50, SMALL))

    outcome = solve_frames(frames_of(scene), tmp_path)

    assert outcome.warns("no parallax")
    assert (outcome.report.posed, outcome.report.points) == (50, 0)
    assert not outcome.trajectory().poses.centers.any()
    assert outcome.against(scene.trajectory).rotation_error < 0.2
    assert outcome.report.focal == pytest.approx(scene.camera.focal_length, rel=0.01)


@pytest.mark.parametrize("noise", [0, 3])
def test_a_still_camera_stays_still(tmp_path, noise):
    frame, rng = room()[1][0], np.random.default_rng(0)
    frames = [
        np.clip(frame + rng.normal(0, noise, frame.shape), 0, 255).astype("u1") for _ in range(40)
    ]

    outcome = solve_frames(frames, tmp_path)

    poses = outcome.trajectory().poses
    assert outcome.warns("no parallax")
    assert (outcome.report.posed, outcome.report.points) == (40, 0)
    assert not poses.centers.any()
    assert np.abs(poses.cam_from_world - np.eye(3)).max() < 1e-3


@pytest.mark.parametrize("noise", [0, 2, 40], ids=["blank wall", "fog", "sensor noise"])
def test_footage_without_a_scene_fails(tmp_path, noise):
    rng = np.random.default_rng(0)
    frames = np.clip(rng.normal(120, noise, (12, 240, 320, 1)), 0, 255).repeat(3, 3).astype("u1")

    with pytest.raises(ReconstructionError):
        solve_frames(frames, tmp_path)

    assert not (tmp_path / "out/trajectory.txt").exists()


@pytest.mark.parametrize(("gain", "offset"), [(0.12, 0), (0.15, 170)], ids=["night", "fog"])
def test_faint_noisy_footage_is_solved(tmp_path, gain, offset):
    (scene, frames), rng = room(), np.random.default_rng(0)
    faint = [
        np.clip(gain * f + offset + rng.normal(0, 2, f.shape), 0, 255).astype("u1") for f in frames
    ]

    outcome = solve_frames(faint, tmp_path)

    assert outcome.report.posed == 60
    assert outcome.relative_error(scene.trajectory) < 3 * TOLERANCE


def test_a_moving_object_does_not_drag_the_camera(tmp_path):
    scene = scenes.with_moving_box(room()[0])

    outcome = solve_frames(frames_of(scene), tmp_path)

    assert outcome.relative_error(scene.trajectory) < TOLERANCE


def test_a_subject_that_fills_the_frame_is_named(tmp_path):
    scene, frames = room(120)
    subject = street_frames(12)

    outcome = solve_frames([*frames[:25], *subject, *frames[37:60]], tmp_path)

    assert outcome.warns("frames 25-36")
    assert outcome.against(section(scene.trajectory, 0, 60)).median_error < 0.05


def test_a_watermark_is_masked_and_leaves_the_path_unchanged(tmp_path):
    scene, frames = room()
    white = (255, 255, 255)
    marked = [cv2.putText(f.copy(), "STOCK 4K", (20, 220), 0, 1.2, white, 3) for f in frames]

    outcome = solve_frames(marked, tmp_path)

    assert outcome.warns("Masked")
    assert outcome.relative_error(scene.trajectory) < TOLERANCE


def test_a_dead_straight_road_is_solved_with_a_warning(tmp_path):
    scene = scenes.straight_road(50, (480, 270))

    outcome = solve_frames(frames_of(scene), tmp_path, fps=10)

    assert outcome.report.posed == 50
    assert outcome.warns("does not fix the focal")
    assert outcome.relative_error(scene.trajectory) < TOLERANCE


@pytest.mark.parametrize("readout", [0.0, 0.8])
def test_the_readout_time_is_measured(tmp_path, readout):
    scene = replace(room()[0], readout=readout)

    outcome = solve_frames(frames_of(scene), tmp_path)

    assert outcome.report.readout == pytest.approx(readout / 30, rel=0.15)
    assert outcome.relative_error(scene.trajectory) < TOLERANCE


@pytest.mark.parametrize("held", [False, True])
def test_a_fisheye_lens(tmp_path, held):
    params = [150, 150, 160, 120, 0.01, 0, 0, 0]
    camera = pycolmap.Camera(
        camera_id=1, model="OPENCV_FISHEYE", width=320, height=240, params=params
    )
    scene = replace(room()[0], camera=camera)
    write_sequence(scene, tmp_path)

    given = tmp_path / "camera.txt" if held else None
    outcome = solve_video(tmp_path / "video.mp4", tmp_path / "out", camera=given)

    assert outcome.report.camera["model"] == "OPENCV_FISHEYE"
    assert outcome.report.focal == pytest.approx(150, rel=0 if held else 0.02)
    assert outcome.relative_error(scene.trajectory) < TOLERANCE


def test_twin_rooms_are_not_folded_into_one(tmp_path):
    scene = scenes.twin_rooms(130, SMALL)

    outcome = solve_frames(frames_of(scene), tmp_path)

    assert outcome.report.loops["accepted"] < outcome.report.loops["found"]
    assert outcome.relative_error(scene.trajectory) < 3 * TOLERANCE


@pytest.mark.parametrize("with_depth", [False, True])
def test_a_long_walk_with_poor_texture(tmp_path, with_depth):
    scene = scenes.forward_walk(150, SMALL)
    write_sequence(scene, tmp_path, depth=with_depth)

    depth_dir = tmp_path / "depth" if with_depth else None
    outcome = solve_video(tmp_path / "video.mp4", tmp_path / "out", depth_dir=depth_dir)

    assert (outcome.report.posed, outcome.report.metric) == (150, with_depth)
    assert outcome.relative_error(scene.trajectory) < 5 * TOLERANCE
    if with_depth:
        assert outcome.against(scene.trajectory).scale == pytest.approx(1, abs=0.03)
