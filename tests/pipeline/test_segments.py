"""Without a floor, the scale is lost in a turn on the spot. Each side is then a right segment."""

from dataclasses import replace

import cv2
import numpy as np
import pycolmap
import pytest

from footage import SMALL, frames_of, graded
from vidmap_hloc.cli.vidmap import main
from vidmap_hloc.evaluation import scenes
from vidmap_hloc.evaluation.grading import Truth
from vidmap_hloc.evaluation.metrics import evaluate
from vidmap_hloc.formats.trajectory import read_trajectory
from vidmap_hloc.geometry.poses import Poses, Trajectory
from vidmap_hloc.support.listing import frames_in

pytestmark = pytest.mark.xdist_group("segments")

BEFORE, AFTER = set(range(45)), set(range(82, 110))


@pytest.fixture(scope="module")
def footage():
    """The camera walks past one wall, turns until it sees none of that, and walks past the next."""
    scene = scenes.pan_on_the_spot(110, SMALL)
    along = np.interp(np.arange(110), [0, 45, 80, 109], [0, 1, 1, 1.6])
    yaws = np.radians(np.interp(np.arange(110), [45, 80], [-60, 60]))
    turns = np.array([cv2.Rodrigues(np.array([0, -yaw, 0]))[0] for yaw in yaws])
    centers = np.array([0.25, -1.45, -2.2]) + np.outer(along, [0, 0, 1])
    scene = replace(scene, trajectory=Trajectory(np.arange(110) / 30, Poses(turns, centers)))
    return frames_of(scene), Truth(scene.trajectory)


@pytest.fixture(scope="module")
def turn(footage, tmp_path_factory):
    folder, settings = tmp_path_factory.mktemp("turn"), {"mapper.carry_scale": False}
    return folder / "out", footage[1].trajectory, *graded(*footage, folder, settings=settings)


def test_with_the_floor_the_whole_path_is_right(footage, tmp_path):
    assert graded(*footage, tmp_path)[0].verdict == "right"


def export(folder, format, output, *flags):
    return main(list(map(str, ["export", folder, "--format", format, "--output", output, *flags])))


def test_only_one_side_is_trusted_and_each_is_a_segment(turn):
    folder, _, grade, report = turn

    first, second = (set(frames_in(own["frames"])) for own in report["segments"])

    assert grade.trusted_excess < 1 and report["trusted"] == len(first)
    assert first >= BEFORE and second >= AFTER and first.isdisjoint(second)
    assert second <= set(frames_in([doubt["frames"] for doubt in report["doubtful"]]))
    assert any("--segment 1" in warning for warning in report["warnings"])
    sigmas = np.loadtxt(folder / "uncertainty.txt")[:, 1]
    assert sigmas[-1] > 30 * sigmas[20]


@pytest.mark.parametrize("number", [0, 1])
def test_an_exported_segment_is_right(turn, tmp_path, capsys, number):
    folder, truth, _, report = turn

    assert export(folder, "tum", tmp_path / "path.txt", "--segment", number) == 0

    found, frames = (
        read_trajectory(tmp_path / "path.txt"),
        frames_in(report["segments"][number]["frames"]),
    )
    assert np.rint(30 * found.times).tolist() == frames.tolist()
    metrics = evaluate(found, Trajectory(truth.times[frames], truth.poses[frames]), time_offset=0.0)
    assert metrics.ate_rmse < 0.005 * metrics.path_length
    assert "doubtful" not in capsys.readouterr().err


def test_a_training_export_of_a_segment_has_its_own_images_and_points(turn, tmp_path):
    folder, _, _, report = turn

    assert export(folder, "colmap", tmp_path / "scene", "--segment", 1) == 0

    model = pycolmap.Reconstruction(tmp_path / "scene/sparse/0")
    shown = {int(image.name[:6]) for image in model.images.values()}
    assert len(shown) >= 4 and shown <= set(frames_in(report["segments"][1]["frames"]))
    assert 100 < model.num_points3D() < 0.8 * report["points"]


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--segment", 2], "from 0 to 1"),
        (["--segment", -1], "from 0 to 1"),
        (["--segment", 0, "--part", 0], "Leave out --part"),
    ],
)
def test_a_wrong_choice_of_segment_is_refused(turn, tmp_path, capsys, flags, words):
    assert export(turn[0], "tum", tmp_path / "path.txt", *flags) == 2
    assert words in capsys.readouterr().err and not (tmp_path / "path.txt").exists()
