"""Simulated GPS and IMU logs of a known path."""

from collections.abc import Callable

import numpy as np

from vidmap_hloc.geometry import quaternions
from vidmap_hloc.geometry.poses import Poses
from vidmap_hloc.scene.sensors import GRAVITY, Fixes, ImuLog

_STEP = 1e-3  # seconds, for derivatives


def simulate_fixes(
    times: np.ndarray,
    places: np.ndarray,
    seed: int = 0,
    rate: float = 1.0,
    sigma: float = 3.0,
    drift_seconds: float = 30.0,
    jumps: int = 0,
) -> Fixes:
    """From metres east, north and up. The error has `sigma` on each axis, and drifts.

    A tenth as much is new in each fix. A jump is 50 m, for one to five seconds.
    """
    rng, at = np.random.default_rng(seed), np.arange(times[0], times[-1] + 1e-9, 1 / rate)
    share, errors = np.exp(-1 / (rate * drift_seconds)), rng.normal(0, sigma, (len(at), 3))
    for row in range(1, len(at)):
        errors[row] = share * errors[row - 1] + np.sqrt(1 - share**2) * errors[row]
    errors += rng.normal(0, sigma / 10, errors.shape)
    for start, length, angle in rng.uniform((at[0], 1, 0), (at[-1], 5, 2 * np.pi), (jumps, 3)):
        errors[(at >= start) & (at < start + length), :2] += 50 * np.cos([angle, angle - np.pi / 2])
    true = np.column_stack([np.interp(at, times, axis) for axis in places.T])
    return Fixes(at, true + errors, np.full(len(at), np.nan))


def simulate_imu(
    pose_at: Callable[[np.ndarray], Poses],
    times: np.ndarray,
    up: np.ndarray,
    mount: Poses,
    seed: int = 0,
) -> ImuLog:
    """With the noise and the biases of a consumer IMU. `mount` is the camera's pose on it."""
    rng = np.random.default_rng(seed)
    before, now, after = (
        mount.inverse().on(pose_at(times + shift)) for shift in (-_STEP, 0, _STEP)
    )
    rates = quaternions.to_vectors(before.cam_from_world @ after.world_from_cam) / (2 * _STEP)
    felt = (before.centers - 2 * now.centers + after.centers) / _STEP**2 + GRAVITY * up
    forces = np.einsum("tij,tj->ti", now.cam_from_world, felt)
    rates += rng.normal(0, 0.02, 3) + rng.normal(0, 0.003, rates.shape)
    return ImuLog(times, rates, forces + rng.normal(0, 0.05, 3) + rng.normal(0, 0.03, forces.shape))
