import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from vidmap_hloc.mapping.two_view import homogeneous, relative_pose

FOCAL = 500
TURN = Rotation.from_rotvec([0.01, -0.05, 0.02])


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

    assert pose.rotation_only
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
