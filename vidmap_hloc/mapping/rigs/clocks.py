"""Whether the videos of a rig are in step. However they are mounted, they turn at one rate."""

import numpy as np

from vidmap_hloc.geometry import quaternions
from vidmap_hloc.mapping.rigs.options import RIGS
from vidmap_hloc.scene.sparse_map import FramePoses

_SAMPLES_PER_FRAME = 4
# Of the shorter video. Few samples correlate by chance.
_MIN_OVERLAP, _MIN_FRAMES = 0.5, 10
# Radians a frame. Rates that vary less are noise.
_MIN_SPREAD = 2e-4


def find_lag(first: FramePoses, second: FramePoses, offset: float) -> float | None:
    """The seconds to add to the second's times, if that fits clearly better than `offset`."""
    if min(len(first.times), len(second.times)) < _MIN_FRAMES:
        return None
    interval = max(np.median(np.diff(frames.times)) for frames in (first, second))
    step = interval / _SAMPLES_PER_FRAME
    (ours, our_mask), (theirs, their_mask) = (_rates(frames, step) for frames in (first, second))
    size = len(ours) + len(theirs) - 1

    def sums(left: np.ndarray, right: np.ndarray) -> np.ndarray:
        """Of the products, for every shift of the second."""
        return np.fft.irfft(np.fft.rfft(left, size) * np.fft.rfft(right[::-1], size), size)

    counts = np.maximum(sums(our_mask, their_mask), 1)
    our_means, their_means = sums(ours, their_mask) / counts, sums(our_mask, theirs) / counts
    variances = np.array(
        [
            sums(ours**2, their_mask) / counts - our_means**2,
            sums(our_mask, theirs**2) / counts - their_means**2,
        ]
    )
    floor = (_MIN_SPREAD / interval) ** 2
    correlations = sums(ours, theirs) / counts - our_means * their_means
    correlations /= np.sqrt(np.maximum(variances, floor).prod(axis=0))
    lags = first.times[0] - second.times[0] + step * (np.arange(size) - len(theirs) + 1)
    is_enough = counts >= _MIN_OVERLAP * min(our_mask.sum(), their_mask.sum())
    best = np.where(is_enough, correlations, -1).argmax()
    as_given = np.interp(offset, lags, correlations, 0, 0)
    is_better = 1 - correlations[best] < RIGS.max_lag_misfit * (1 - as_given)
    is_clear = correlations[best] > RIGS.min_lag_correlation and is_better
    return (
        float(lags[best])
        if is_clear and abs(lags[best] - offset) > RIGS.min_lag * interval
        else None
    )


def _rates(frames: FramePoses, step: float) -> tuple[np.ndarray, np.ndarray]:
    """Radians a second from the first frame on, and 1 where they are measured; else both are 0."""
    poses, durations = frames.poses, np.diff(frames.times)
    rates = quaternions.angles(poses.cam_from_world[1:] @ poses.world_from_cam[:-1]) / durations
    is_measured = ~(frames.is_weak[1:] | frames.is_weak[:-1]) & (
        durations < 1.5 * np.median(durations)
    )
    middles, times = (
        frames.times[:-1] + durations / 2,
        np.arange(frames.times[0], frames.times[-1], step),
    )
    mask = (np.interp(times, middles, is_measured, 0, 0) == 1).astype(float)
    return mask * np.interp(times, middles, rates), mask
