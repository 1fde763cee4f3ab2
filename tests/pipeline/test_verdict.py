"""Each kind of fault on rendered footage: what the run vouches for is right."""

import json
from dataclasses import replace

import cv2
import numpy as np
import pycolmap
import pytest

import vidmap_hloc
from clips import write_clip
from footage import frames_of, graded, room, with_subject
from vidmap_hloc.cli.vidmap import main
from vidmap_hloc.evaluation import scenes
from vidmap_hloc.evaluation.grading import Truth
from vidmap_hloc.geometry.poses import Poses, Trajectory
from vidmap_hloc.support.listing import frames_in
from vidmap_hloc.synthetic.materials import PALETTE, patchwork
from vidmap_hloc.synthetic.quads import QuadBuilder

WIDE = (480, 270)


def truth_of(scene):
    return Truth(scene.trajectory, scene.camera.mean_focal_length())


def doubted(report):
    return frames_in([doubt["frames"] for doubt in report["doubtful"]])


def reasons(report):
    return " ".join(doubt["reason"] for doubt in report["doubtful"])


def assert_right_or_doubted(grade, report, remedy):
    """A doubt must name its remedy."""
    assert grade.verdict == "right" or (grade.verdict == "honest" and remedy in reasons(report))


def test_good_footage_is_trusted_with_sigmas_of_the_size_of_its_errors(tmp_path):
    scene, frames = room()

    grade, report = graded(frames, truth_of(scene), tmp_path)

    assert (grade.verdict, grade.trusted, report["doubtful"]) == ("right", 1, [])
    # The sigmas are calibrated on real footage, which tracks less well than this.
    assert 0.1 < grade.error_over_sigma < 1
    assert (
        abs(np.log(report["focal"] / scene.camera.focal_length)) < 3 * report["focal_sigma"] < 0.05
    )
    sigmas = np.loadtxt(tmp_path / "out/uncertainty.txt")
    assert sigmas[:, 0].tolist() == np.loadtxt(tmp_path / "out/trajectory.txt")[:, 0].tolist()
    assert sigmas[:, 1:].min() > 0 and sigmas[:, 2].max() < 0.5


def test_without_metres_the_median_depth_is_one(tmp_path):
    graded(room()[1], truth_of(room()[0]), tmp_path)

    model = pycolmap.Reconstruction(tmp_path / "out/sparse/0")
    depths = [
        (image.cam_from_world() * model.points3D[seen.point3D_id].xyz)[2]
        for image in model.images.values()
        for seen in image.get_observation_points2D()
    ]
    assert np.median(depths) == pytest.approx(1)


@pytest.mark.parametrize("k1", [0.0, -0.05])
def test_a_flat_flight_fixes_neither_the_focal_nor_the_dome(tmp_path, k1):
    builder = QuadBuilder(seed=0, texel=0.012)
    builder.wall((-4, 3), (24, 3), 5, patchwork(PALETTE[0], (0.04, 0.3)), lift=-2.5)
    camera = pycolmap.Camera(
        model="SIMPLE_RADIAL", width=320, height=240, params=[330, 160, 120, k1]
    )
    poses = Poses(np.tile(np.eye(3), (70, 1, 1)), np.outer(np.linspace(0, 20, 70), [1, 0, 0]))
    scene = scenes.Scene(builder.quads, camera, Trajectory(np.arange(70) / 30, poses))

    grade, report = graded(frames_of(scene), truth_of(scene), tmp_path)

    assert (report["focal"], report["focal_sigma"]) == pytest.approx((0.8 * 320, 0.3))
    assert any("does not fix the focal" in warning for warning in report["warnings"])
    assert ("--camera" if k1 else "distortion") in reasons(report)
    assert k1 or report["camera"]["model"] == "SIMPLE_PINHOLE"
    assert grade.verdict == ("honest" if k1 else "timid")


@pytest.mark.parametrize("factor", [0.8, 1.3])
def test_a_slow_zoom_while_driving_is_not_taken_for_speed(tmp_path, factor):
    scene = scenes.straight_road(60, WIDE)
    scene = replace(scene, focals=scene.camera.focal_length * np.linspace(1, factor, 60))

    grade, report = graded(frames_of(scene), Truth(scene.trajectory), tmp_path, 10)

    assert_right_or_doubted(grade, report, "zoom")


def test_a_squeeze_that_is_not_modelled_is_doubted(tmp_path):
    scene, frames = room()
    squeezed = [cv2.resize(frame, (180, 240), interpolation=cv2.INTER_AREA) for frame in frames]

    settings = {"mapper.other_optics": False, "tracking.second_pass": False}

    grade, report = graded(squeezed, Truth(scene.trajectory), tmp_path, settings=settings)

    assert_right_or_doubted(grade, report, "lens")


def test_a_subject_that_is_taken_for_the_scene_is_doubted(tmp_path):
    scene = scenes.straight_road(50, WIDE)

    frames, settings = with_subject(frames_of(scene), sway=6), {"mapper.find_movers": False}

    grade, report = graded(frames, truth_of(scene), tmp_path, 10, settings=settings)

    assert_right_or_doubted(grade, report, "--mask")


def jump_cut(path):
    """The room, with three frames from a few steps back."""
    frames = room(120)[1]
    return write_clip(path, [*frames[:40], *frames[31:34], *frames[43:70]])


def test_a_jump_is_doubted_and_only_strict_fails_for_it(tmp_path, capsys):
    command = ["run", str(jump_cut(tmp_path / "a.mp4")), "--output", str(tmp_path / "out")]

    assert main(command) == 0
    printed = capsys.readouterr()
    (tmp_path / "out/trajectory.txt").unlink()
    assert main([*command, "--strict"]) == 1

    report = json.loads((tmp_path / "out/report.json").read_text())
    assert set(range(39, 44)) <= set(doubted(report)) <= set(range(28, 54))
    assert "The path jumps" in printed.err
    assert f"Verdict: {report['trusted']} of 70 frames are trusted" in printed.out
    assert "--strict" in capsys.readouterr().err.splitlines()[-1]
    assert (tmp_path / "out/trajectory.txt").exists()
    with pytest.raises(vidmap_hloc.ReconstructionError, match="doubtful"):
        vidmap_hloc.run(tmp_path / "a.mp4", tmp_path / "out", strict=True)


def test_a_solve_that_has_not_converged_is_no_success(tmp_path, capsys):
    video = write_clip(tmp_path / "a.mp4", room()[1])

    status = main(
        ["run", str(video), "--output", str(tmp_path / "out"), "--set", "mapper.max_iterations=1"]
    )

    report = json.loads((tmp_path / "out/report.json").read_text())
    assert (status, report["trusted"]) == (1, 0)
    assert "not converged" in capsys.readouterr().err.splitlines()[-1]
