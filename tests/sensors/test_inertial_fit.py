"""The IMU against exact paths in an unknown unit."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from vidmap_hloc.geometry.poses import Poses, Trajectory
from vidmap_hloc.mapping.sensors.accelerometer import fit_accelerometer
from vidmap_hloc.mapping.sensors.gyroscope import fit_gyroscope, other_rate
from vidmap_hloc.mapping.sensors.options import IMU
from vidmap_hloc.scene.findings import Kind
from vidmap_hloc.synthetic.sensors import simulate_imu

UP, METRES = np.array([0.0, -1, 0]), 3.7


def motion(seed, sway=1.0, turns=(1, 1, 1), shake=0.0):
    rng = np.random.default_rng(seed)
    rates, phases = rng.uniform(0.7, 2.5, 6), rng.uniform(0, 6, 6)

    def pose_at(times):
        waves = np.sin(np.outer(times, rates) + phases)
        angles = 20 * waves[:, 3:] * turns + shake * np.sin(np.outer(times, [9, 11, 13]))
        rotations = Rotation.from_euler("YXZ", angles, degrees=True).inv().as_matrix()
        return Poses(rotations, 0.5 * sway * waves[:, :3] + np.outer(times, [0, 0, 1]))

    return pose_at


def mount_of(seed):
    return Poses(Rotation.random(1, seed).as_matrix(), np.array([[0.05, -0.03, 0.08]]))


def seen(pose_at, seconds=6):
    times = np.arange(0, seconds, 1 / 30)
    poses, noise = pose_at(times), np.random.default_rng(0).normal(0, 1e-3, (len(times), 3))
    return Trajectory(times, Poses(poses.cam_from_world, (poses.centers + noise) / METRES))


def felt(pose_at, seed, first=-0.5, last=6.5):
    return simulate_imu(pose_at, np.arange(first, last, 0.005), UP, mount_of(seed), seed)


def solve(path, log):
    return fit_accelerometer(path, fit_gyroscope(path, log))


def degrees_off(inertia):
    return np.degrees(np.arccos(inertia.up @ UP))


@pytest.mark.parametrize("seed", range(6))
def test_scale_up_mount_and_clock_are_found(seed):
    log, lag = felt(motion(seed), seed, -9, 20), [0.0, 0.037, -0.21, 9.0, 1.4e9, -3.3][seed]

    found = solve(seen(motion(seed)), replace(log, times=log.times + lag))

    assert found.metres == pytest.approx(METRES, rel=0.01)
    assert found.scale_sigma < IMU.max_scale_sigma
    assert degrees_off(found) < 0.5
    assert found.gyroscope.lag == pytest.approx(lag, abs=0.002)
    assert found.gyroscope.imu_from_cam == pytest.approx(
        mount_of(seed).world_from_cam[0], abs=0.005
    )


@pytest.mark.parametrize("seed", range(3))
def test_turns_about_one_axis_leave_the_rest_of_the_mount_to_the_accelerometer(seed):
    pose_at = motion(seed, turns=(1, 0, 0))

    found = solve(seen(pose_at), felt(pose_at, seed))

    assert found.metres == pytest.approx(METRES, rel=0.02)
    assert degrees_off(found) < min(1.5, 3 * np.degrees(found.up_sigma))


def test_a_steady_flight_gives_no_scale_and_up_only_with_the_mount():
    pose_at = motion(0, sway=0, turns=(0, 0, 0))
    path, log = seen(pose_at), felt(pose_at, 0)

    unmounted, mounted = solve(path, log), solve(path, replace(log, mount=mount_of(0)))

    assert min(unmounted.scale_sigma, mounted.scale_sigma) > IMU.max_scale_sigma
    assert unmounted.up_sigma > IMU.max_up_sigma > mounted.up_sigma
    assert degrees_off(mounted) < 1


def test_a_mount_that_is_the_inverse_is_noticed_and_estimated():
    found = solve(seen(motion(1)), replace(felt(motion(1), 1), mount=mount_of(1).inverse()))

    assert found.gyroscope.defies_mount
    assert degrees_off(found) < 0.5


def test_a_stabilised_picture_still_gives_scale_and_up():
    log = felt(motion(2, shake=4), 2, last=12.5)

    found = solve(seen(motion(2), 12), log)

    assert found.gyroscope.is_stabilised
    assert found.metres == pytest.approx(METRES, rel=3 * found.scale_sigma)
    assert found.scale_sigma < 0.1
    assert degrees_off(found) < min(3, 3 * np.degrees(found.up_sigma))


@pytest.mark.parametrize("seconds", [4, 12])
@pytest.mark.parametrize("seed", range(6))
def test_the_log_of_another_path_is_refused(seed, seconds):
    log = felt(motion(seed + 10), seed, last=seconds + 0.5)

    assert fit_gyroscope(seen(motion(seed), seconds), log) == Kind.IMU_CONTRADICTS


def test_slow_rates_in_degrees_are_named():
    log = felt(motion(0), 0)

    in_degrees = replace(log, rates=np.degrees(log.rates))

    assert fit_gyroscope(seen(motion(0)), in_degrees) == Kind.IMU_IN_DEGREES


SAME, SWAPPED, MIRRORED = np.eye(3), np.eye(3)[[1, 0, 2]], np.diag([1.0, 1, -1])


def misread(log, of_rates=SAME, of_forces=SAME):
    return replace(log, rates=log.rates @ of_rates.T, forces=log.forces @ of_forces.T)


@pytest.mark.parametrize(
    ("of_rates", "of_forces", "remark"),
    [
        (SAME, SAME, None),
        (SAME, -SAME, Kind.IMU_OTHER_SIGN),
        (SWAPPED, SAME, Kind.IMU_OTHER_AXES),
        (SAME, SWAPPED @ MIRRORED, Kind.IMU_OTHER_AXES),
        (MIRRORED, MIRRORED, Kind.IMU_OTHER_AXES),
    ],
)
@settings(max_examples=3, deadline=None, derandomize=True, database=None)
@given(st.integers(0, 10_000), st.sampled_from([(1, 1, 1), (1, 1, 0)]))
def test_signs_and_axes_are_put_right_with_a_remark(of_rates, of_forces, remark, seed, turns):
    pose_at = motion(seed, turns=turns)

    found = solve(seen(pose_at), misread(felt(pose_at, seed), of_rates, of_forces))

    assert found.remark == remark
    assert found.metres == pytest.approx(METRES, rel=0.02)
    assert degrees_off(found) < min(1.5, 3 * np.degrees(found.up_sigma))


def test_a_sign_that_the_path_cannot_show_gives_no_up():
    pose_at = motion(2, sway=0)

    found = solve(seen(pose_at), misread(felt(pose_at, 2), of_forces=-SAME))

    assert found.remark == Kind.IMU_AMBIGUOUS
    assert found.up_sigma > IMU.max_up_sigma


@pytest.mark.parametrize("sign", [1, -1])
def test_the_path_outweighs_a_camera_that_is_upside_down(sign):
    log = simulate_imu(motion(3), np.arange(-0.5, 6.5, 0.005), -UP, mount_of(3))

    found = solve(seen(motion(3)), misread(log, of_forces=sign * SAME))

    assert found.up == pytest.approx(-UP, abs=0.01)
    assert found.up_sigma < IMU.max_up_sigma


def test_forces_without_gravity_leave_too_much_to_be_used():
    log = simulate_imu(motion(0), np.arange(-0.5, 6.5, 0.005), 0 * UP, mount_of(0))

    assert solve(seen(motion(0)), log).noise > IMU.max_noise


@pytest.mark.parametrize("rate", [0.25, 1.04, 30])
@pytest.mark.parametrize("is_slow_motion", [False, True])
def test_a_clock_at_another_rate_is_named_with_that_rate(rate, is_slow_motion):
    path, log = seen(motion(4)), felt(motion(4), 4)
    if is_slow_motion:
        path = replace(path, times=path.times / rate)
    else:
        log = replace(log, times=log.times * rate)

    assert fit_gyroscope(path, log) == Kind.IMU_OTHER_RATE
    assert other_rate(path, log) == pytest.approx(rate, rel=0.01)
