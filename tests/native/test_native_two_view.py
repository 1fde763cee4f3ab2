"""Relative poses and fundamental matrices of pairs whose motion is known."""

from typing import NamedTuple

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from glomap_ext.two_view import RayPairs, fit_fundamental, relative_poses

FOCAL = 500
TURN = Rotation.from_rotvec([0.01, -0.05, 0.02])


class Pose(NamedTuple):
    second_from_first: np.ndarray
    translation: np.ndarray
    inlier_share: float


def homogeneous(xy):
    return np.column_stack([xy, np.ones(len(xy))])


def relative_pose(first, second, depth, max_error):
    depth = np.zeros(len(first)) if depth is None else depth
    first, second = homogeneous(first), homogeneous(second)
    distances = depth * np.linalg.norm(first, axis=1)
    pairs = RayPairs(np.array([0, len(first)]), first, second, distances, np.array([max_error]))
    return Pose(*(column[0] for column in relative_poses(pairs)))


def observe(depth_of, translation, seed, rotation=TURN):
    """Noisy matches with a tenth of outliers, and a depth prior that is 5% off."""
    rng = np.random.default_rng(seed)
    first = rng.uniform(-0.55, 0.55, (150, 2))
    depth = depth_of(first, rng)
    moved = rotation.apply(homogeneous(first) * depth[:, None]) + translation
    second = moved[:, :2] / moved[:, 2:] + rng.normal(0, 0.3 / FOCAL, first.shape)
    second[::10] += rng.uniform(-0.1, 0.1, (15, 2))
    return first, second, depth * rng.lognormal(0, 0.05, 150)


def degrees_off(pose, rotation=TURN):
    return np.degrees((Rotation.from_matrix(pose.second_from_first) * rotation.inv()).magnitude())


def scattered(rays, rng):
    return rng.uniform(3, 12, len(rays))


def slanted_plane(rays, _):
    return 4 / (1 + 0.5 * rays[:, 0])


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize(
    ("scene", "translation"),
    [(scattered, (0.4, 0, 0.1)), (scattered, (0, 0, -0.6)), (slanted_plane, (0.3, 0.1, -0.3))],
    ids=["sideways", "forward", "planar"],
)
def test_depth_gives_the_pose_in_metres(scene, translation, seed):
    pose = relative_pose(*observe(scene, translation, seed), 2 / FOCAL)

    assert degrees_off(pose) < 0.3
    assert pose.translation == pytest.approx(translation, abs=0.05)


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("with_depth", [False, True])
def test_pure_rotation_gets_no_translation(with_depth, seed):
    first, second, depth = observe(scattered, (0, 0, 0), seed)

    pose = relative_pose(first, second, depth if with_depth else None, 2 / FOCAL)

    assert pose.inlier_share > 0.85
    assert not pose.translation.any()
    assert degrees_off(pose) < 0.03


@pytest.mark.parametrize("seed", range(5))
def test_traffic_and_a_horizon_do_not_turn_a_straight_drive(seed):
    def road(rays, rng):
        # A car that pulls away looks like a point behind the camera.
        inverse = np.abs(rays[:, 0]) * rng.uniform(0, 0.1, len(rays))
        return 1 / np.where(np.abs(rays[:, 0]) < 0.15, -0.02, inverse)

    straight = Rotation.identity()
    first, second, _ = observe(road, (0, 0, -3), seed, straight)

    assert degrees_off(relative_pose(first, second, None, 2 / FOCAL), straight) < 0.2


@pytest.mark.parametrize("seed", range(5))
def test_a_step_along_a_wall_is_not_taken_for_a_turn(seed):
    first, second, _ = observe(lambda rays, _: 2 / (1 + 0.1 * rays[:, 0]), (0.3, 0, 0), seed)

    assert degrees_off(relative_pose(first, second, None, 2 / FOCAL)) < 0.5


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("degrees", [10, 20, 40])
def test_a_turning_box_that_shows_little_but_one_face_is_not_given_that_planes_other_pose(
    degrees, seed
):
    rng = np.random.default_rng(seed)
    points = np.column_stack([rng.uniform(-1, 1, (150, 2)), np.full(150, -1.0)])
    points[:6] = points[:6, [0, 2, 1]]
    start, end = (Rotation.from_euler("yx", [yaw, 20], degrees=True) for yaw in (0, degrees))
    seen = np.array([turned.apply(points) + np.array([0, 0, 5]) for turned in (start, end)])
    first, second = seen[..., :2] / seen[..., 2:] + rng.normal(0, 0.1 / FOCAL, (2, 150, 2))

    pose = relative_pose(first, second, None, 2 / FOCAL)

    # The other pose is off by more than the whole turn.
    assert degrees_off(pose, end * start.inv()) < 0.3 * degrees


def with_outliers(second, share, seed):
    rng = np.random.default_rng(seed)
    is_outlier = rng.random(len(second)) < share
    return np.where(is_outlier[:, None], rng.uniform(-0.55, 0.55, second.shape), second), is_outlier


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("with_depth", [False, True])
@pytest.mark.parametrize(("degrees", "roll"), [(10, 0), (30, 90), (50, 0), (20, 170)])
def test_a_wide_pair_round_an_object_with_many_outliers(degrees, roll, with_depth, seed):
    rotation = Rotation.from_euler("yz", [degrees, roll], degrees=True)
    pivot = np.array([0, 0, 5.0])
    translation = pivot - rotation.apply(pivot)
    first, second, depth = observe(
        lambda xy, rng: rng.uniform(4, 6, len(xy)), translation, seed, rotation
    )
    second, _ = with_outliers(second, 0.3, seed)

    pose = relative_pose(first, second, depth if with_depth else None, 2 / FOCAL)

    assert degrees_off(pose, rotation) < 1
    cosine = (
        pose.translation
        @ translation
        / np.linalg.norm([pose.translation, translation], axis=1).prod()
    )
    assert cosine > 0.999


@pytest.mark.parametrize("count", [0, 11, 100])
def test_too_few_or_random_matches_give_no_pose(count):
    first, second = np.random.default_rng(0).uniform(-0.5, 0.5, (2, count, 2))

    assert relative_pose(first, second, None, 2 / FOCAL).inlier_share < 0.2


def wall_with_a_few_things_before_it(rays, rng):
    return np.where(
        rng.random(len(rays)) < 0.15, rng.uniform(1.5, 3, len(rays)), slanted_plane(rays, rng)
    )


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("share", [0, 0.4])
@pytest.mark.parametrize(
    ("scene", "translation"),
    [
        (scattered, (0.4, 0, 0.1)),
        (scattered, (0, 0, -0.6)),
        (scattered, (0, 0, 0)),
        (slanted_plane, (0.3, 0.1, -0.3)),
        (wall_with_a_few_things_before_it, (0.3, 0.1, 0)),
    ],
    ids=["sideways", "forward", "turning", "planar", "mostly planar"],
)
def test_the_fundamental_matrix_tells_inliers_from_outliers(scene, translation, share, seed):
    first, second, _ = observe(scene, translation, seed)
    second, is_outlier = with_outliers(second, share, 100 + seed)
    is_outlier[::10] = True
    first, second = (FOCAL * rays + (320, 240) for rays in (first, second))

    matrix, inliers = fit_fundamental(first, second, 1.5)

    assert inliers[~is_outlier].mean() > 0.97
    assert inliers[is_outlier].mean() < 0.4
    assert np.linalg.svd(matrix)[1][2] < 1e-12
    lines = homogeneous(first) @ matrix.T
    distances = np.sum(lines * homogeneous(second), axis=1) / np.linalg.norm(lines[:, :2], axis=1)
    assert np.median(np.abs(distances[~is_outlier])) < 0.4


@pytest.mark.parametrize("shift", [(0, 0), (7, -3)])
def test_an_exact_shift_leaves_the_matrix_open_and_every_match_in(shift):
    first = np.random.default_rng(0).integers(0, 480, (200, 2)).astype(float)

    assert fit_fundamental(first, first + shift, 1.0).inliers.all()


@pytest.mark.parametrize("count", [0, 7, 50])
def test_matches_at_one_place_give_no_matrix(count):
    assert fit_fundamental(np.ones((count, 2)), np.ones((count, 2)), 1.0) is None
