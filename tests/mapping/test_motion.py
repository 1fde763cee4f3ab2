"""Motion segmentation on simulated matches, where the truth about each keypoint is known."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from vidmap_hloc.geometry.rays import flow_errors
from vidmap_hloc.mapping.motion.options import MOTION
from vidmap_hloc.mapping.motion.rivals import Rivals
from vidmap_hloc.mapping.trust.local_checks import with_islands

PIXEL = 1 / 500


def unit(xy):
    rays = np.insert(xy, 2, 1, axis=-1)
    return rays / np.linalg.norm(rays, axis=-1, keepdims=True)


def seen_again(rays, depths, turn, step):
    points = turn.apply(np.column_stack([rays, np.ones(len(rays))]) * depths[:, None]) + step
    return points[:, :2] / points[:, 2:]


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(0, 10_000))
def test_only_points_in_front_of_the_cameras_fit_a_motion(seed):
    rng = np.random.default_rng(seed)
    turn, step = Rotation.from_rotvec(rng.normal(0, 0.05, 3)), rng.normal(0, 0.2, 3)
    rays, depths = rng.uniform(-0.5, 0.5, (50, 2)), rng.uniform(2, 20, 50)

    def errors(depths):
        return flow_errors(
            turn.as_matrix()[None],
            step[None],
            unit(rays),
            unit(seen_again(rays, depths, turn, step)),
        )

    parallax = np.cross(unit(seen_again(rays, -depths, turn, step)), turn.apply(unit(rays)))
    assert errors(depths).max() < 1e-7
    assert errors(-depths)[0] == pytest.approx(np.linalg.norm(parallax, axis=1))


def scene_and_subject(rng, half_width, scene_depths):
    """The subject is flat, and has three times the matches of the scene."""
    scene = rng.uniform(-0.6, 0.6, (3000, 2))
    scene = scene[np.abs(scene[:, 0]) > half_width][:300]
    subject = rng.uniform([-half_width, -0.6], [half_width, 0.6], (900, 2))
    moved = seen_again(scene, scene_depths(scene), Rotation.from_rotvec([0, 0.02, 0]), [0.3, 0, 0])
    second = np.vstack([moved, subject + np.array([0, 0.03])])
    return np.vstack([scene, subject]), second + rng.normal(0, 0.1 * PIXEL, second.shape)


@pytest.mark.parametrize("seed", range(4))
def test_a_scene_in_many_depths_beats_a_subject_with_more_matches_and_area(seed):
    rng = np.random.default_rng(seed)
    first, second = scene_and_subject(rng, 0.33, lambda xy: 3.0 + np.floor(5 * xy[:, 1]) % 3 * 3)

    moves = Rivals(first, second, unit(np.array([first, second])), 1, PIXEL, rng).outliers(
        np.ones(1200)
    )

    assert moves[:300].mean() < 0.1 and moves[300:].mean() > 0.95


def test_a_prior_decides_for_the_small_scene_but_does_not_expel_what_fits_it():
    rng = np.random.default_rng(0)
    first, second = scene_and_subject(rng, 0.55, lambda xy: np.full(len(xy), 5.0))
    count = len(first) - 900
    rivals = Rivals(first, second, unit(np.array([first, second])), 1, PIXEL, rng)
    # A third of the scene is parked cars.
    may_move = (np.arange(len(first)) >= count) | (first[:, 1] > 0.2)

    assert rivals.outliers(np.ones(len(first)))[:count].mean() > 0.9
    moves = rivals.outliers(np.where(may_move, MOTION.prior_credit, 1))
    assert moves[:count].mean() < 0.1 and moves[count:].mean() > 0.95


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ("..........xxxx...xx..", "..........xxxxxxxxxxx"),
        ("...x......x..", "...x......x.."),
        ("xxxxxxxxx.........xxxxxxxxx", "xxxxxxxxx.........xxxxxxxxx"),
        ("...", "..."),
    ],
)
def test_short_runs_amid_contested_images_are_contested(given, expected):
    marked = with_islands(np.array([mark == "x" for mark in given]), longest=8)

    assert "".join(np.where(marked, "x", ".")) == expected
