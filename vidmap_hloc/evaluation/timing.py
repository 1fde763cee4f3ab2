"""Sampling trajectories in time, and finding the offset between two clocks."""

import numpy as np
from scipy.signal import correlate
from scipy.spatial.transform import Rotation, Slerp

from vidmap_hloc.geometry.poses import Poses, Trajectory

GAP_PERIODS = 2.5  # a longer step between poses is a gap, which nothing is interpolated across
MIN_GAP = 0.05  # seconds; motion capture drops a few samples at a time
SIGNAL_STEP = 0.01  # seconds
MAX_SIGNAL_LENGTH = 500_000
MIN_OVERLAP = 0.7  # of the shorter trajectory
MIN_CORRELATION = 0.9


def period(times: np.ndarray) -> float:
    """The usual step; a mean near the median, so that rounded times do not bias it."""
    steps = np.diff(times)
    usual = np.quantile(steps, 0.5, method="lower")
    return float(steps[np.abs(steps - usual) < 0.4 * usual].mean())


def nearest(times: np.ndarray, queries: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The index of the time nearest to each query, and its distance."""
    indices = np.searchsorted(times[:-1] + np.diff(times) / 2, queries)
    return indices, np.abs(times[indices] - queries)


def is_covered(times: np.ndarray, queries: np.ndarray) -> np.ndarray:
    """Which queries lie neither outside the times nor in a gap."""
    step = period(times)
    after = np.searchsorted(times, queries).clip(1, len(times) - 1)
    is_bridged = times[after] - times[after - 1] < max(GAP_PERIODS * step, MIN_GAP)
    is_bridged &= (queries >= times[0]) & (queries <= times[-1])
    return is_bridged | (nearest(times, queries)[1] < 0.01 * step)


def interpolate(trajectory: Trajectory, queries: np.ndarray) -> Poses:
    times, poses = trajectory.times, trajectory.poses
    queries = queries.clip(times[0], times[-1])
    rotations = Slerp(times, Rotation.from_matrix(poses.cam_from_world))(queries)
    centers = np.column_stack([np.interp(queries, times, axis) for axis in poses.centers.T])
    return Poses(rotations.as_matrix(), centers)


def find_time_offset(estimate: Trajectory, truth: Trajectory) -> float | None:
    """The seconds to add to the estimate's times, or None if the motion does not tell.

    It compares how fast the cameras turn. That needs no alignment, and does not tune the offset
    to the positions that are then scored.
    """
    lag = max(0.2, 2 * period(estimate.times), 2 * period(truth.times))
    durations = np.ptp(estimate.times), np.ptp(truth.times)
    if min(durations) < 8 * lag:
        return None
    step = max(SIGNAL_STEP, max(durations) / MAX_SIGNAL_LENGTH)
    scores = _correlations(_turning(truth, lag, step), (ours := _turning(estimate, lag, step)))
    best = int(scores.argmax())
    is_elsewhere = np.abs(np.arange(len(scores)) - best) * step > 2.5 * lag
    rival = scores[is_elsewhere].max(initial=0)
    if scores[best] < MIN_CORRELATION or 1 - rival < 2 * (1 - scores[best]) + 0.01:
        return None
    before, peak, after = np.pad(scores, 1)[best : best + 3]
    fraction = 0.5 * (after - before) / (2 * peak - before - after + 1e-15)
    shift = best + fraction - (len(ours) - 1)
    return float(truth.times[0] - estimate.times[0] + shift * step)


def _turning(trajectory: Trajectory, lag: float, step: float) -> np.ndarray:
    """The angle turned within `lag`, every `step` seconds; NaN across gaps."""
    times = trajectory.times
    starts = times[0] + np.arange(0, np.ptp(times) - lag, step)
    first, second = interpolate(trajectory, starts), interpolate(trajectory, starts + lag)
    cosines = ((first.cam_from_world * second.cam_from_world).sum(axis=(1, 2)) - 1) / 2
    is_known = is_covered(times, starts) & is_covered(times, starts + lag)
    return np.where(is_known, np.arccos(cosines.clip(-1, 1)), np.nan)


def _correlations(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Pearson's coefficient at each shift, over the samples that both have; 0 where too few."""
    has_a, has_b = np.isfinite(first).astype(float), np.isfinite(second).astype(float)
    a, b = np.nan_to_num(first), np.nan_to_num(second)
    counts = np.maximum(correlate(has_a, has_b), 1)
    mean_a, mean_b = correlate(a, has_b) / counts, correlate(has_a, b) / counts
    variance_a = correlate(a * a, has_b) / counts - mean_a**2
    variance_b = correlate(has_a, b * b) / counts - mean_b**2
    covariance = correlate(a, b) / counts - mean_a * mean_b
    is_usable = counts >= MIN_OVERLAP * min(has_a.sum(), has_b.sum())
    is_usable &= np.minimum(variance_a, variance_b) > 1e-10
    return is_usable * covariance / np.sqrt(np.maximum(variance_a * variance_b, 1e-20))
