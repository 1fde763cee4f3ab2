"""What the fit leaves over in each image, which shows a wrong minimum that no covariance can."""

import numpy as np

from vidmap_hloc.mapping.core.cells import Cells
from vidmap_hloc.mapping.core.context import Context
from vidmap_hloc.mapping.core.mapped import Mapped
from vidmap_hloc.mapping.trust.noise import Noise, running_quantile
from vidmap_hloc.mapping.trust.options import VERDICT
from vidmap_hloc.scene.sparse_map import FramePoses
from vidmap_hloc.scene.trust import Cause

LOCAL_CAUSES = Cause.MISFIT, Cause.CONTESTED, Cause.JUMP
# Any two views fit some motion, so only longer tracks support one.
_MIN_SUPPORTING_VIEWS = 3
_SPEED_QUANTILE = 0.75


def suspect_images(mapped: Mapped, noise: Noise) -> np.ndarray:
    """A `Cause` for each image."""
    shares = contested_shares(mapped)
    lasting = running_quantile(shares, VERDICT.lasting_window, 0.5)
    contested = (shares > VERDICT.max_contested) | (lasting > VERDICT.max_lasting_contested)
    misfit = noise.correlations > VERDICT.max_correlation
    for _, images in mapped.sparse_map.pieces():
        contested[images] = with_islands(contested[images], VERDICT.max_island)
    return np.select([contested, misfit], [Cause.CONTESTED, Cause.MISFIT], Cause.NONE)


def with_islands(marked: np.ndarray, longest: int) -> np.ndarray:
    """Also marks the unmarked runs up to `longest` that the marked runs beside them outweigh."""
    starts = np.flatnonzero(np.diff(marked, prepend=~marked[:1]))
    lengths = np.diff(starts, append=len(marked))
    beside = np.convolve(lengths, [1, 0, 1])[1:-1]
    return marked | np.repeat(lengths <= np.minimum(beside, longest), lengths)


def jumps(frames: FramePoses, depth: float, context: Context) -> np.ndarray:
    """The frames at either end of a step that breaks with the motion around it.

    `depth` is the scene's. Steps across frames without a pose do not count, nor weak frames.
    """
    each = (frames[frames.videos == video] for video in np.unique(frames.videos))
    return np.concatenate([_jumps_in_video(own, depth, context) for own in each])


def _jumps_in_video(frames: FramePoses, depth: float, context: Context) -> np.ndarray:
    jumped = np.zeros(len(frames.times), bool)
    if context.times is None or len(jumped) <= VERDICT.speed_window:
        return jumped
    # Photos are taken at any pace, and software stamps frames late. So a step must stand out both
    # by the clock and by the count of frames.
    steps, counts = np.diff(frames.poses.centers, axis=0), np.diff(frames.indices)
    is_jump = counts <= np.median(counts)
    for durations in np.diff(frames.times), counts:
        is_jump &= _is_sudden(steps, np.maximum(durations, 1e-9), depth, context)
    jumped[:-1] |= is_jump
    jumped[1:] |= is_jump
    return jumped & ~frames.is_weak


def _is_sudden(
    steps: np.ndarray, durations: np.ndarray, depth: float, context: Context
) -> np.ndarray:
    velocities = steps / durations[:, None]
    speeds = np.linalg.norm(velocities, axis=1)
    usual = running_quantile(speeds, VERDICT.speed_window, _SPEED_QUANTILE)
    expected = np.column_stack(
        [running_quantile(v, VERDICT.speed_window, 0.5) for v in velocities.T]
    )
    change = np.linalg.norm(velocities - expected, axis=1)
    length = (speeds * durations).sum()
    harmless = np.clip(
        VERDICT.max_path_error * length,
        VERDICT.harmless_error * depth,
        VERDICT.max_harmless_jump * depth,
    )
    return (change > VERDICT.max_speed_change * usual) & (change * durations > harmless)


def contested_shares(mapped: Mapped) -> np.ndarray:
    """For each image, the share of its tracked cells in which most tracks are outliers."""
    tracked, cells = mapped.tracked, Cells(mapped.context)
    images = mapped.context.measurements.images[tracked.keypoints]
    # A track that passes through an image twice joins several points, and is no motion at all.
    repeats = np.append(False, (np.diff(images) == 0) & (np.diff(tracked.points) == 0))
    rows = tracked.keypoints[(tracked.sums(repeats) == 0)[tracked.points]]
    # No two-view test has weeded the edges, and many are outlines that slide over the scene.
    rows = rows[~mapped.context.measurements.is_edge[rows]]
    inliers = mapped.estimate.tracks
    # In a part of two images, or at one tied on by a single pair, two views are all there is.
    longest = np.zeros(mapped.context.measurements.num_images, np.int64)
    np.maximum.at(longest, images, tracked.lengths[tracked.points])
    needed = np.clip(longest, 2, _MIN_SUPPORTING_VIEWS)[mapped.context.measurements.images[rows]]
    views = np.zeros(len(mapped.context.measurements.xy), np.int32)
    views[inliers.keypoints] = inliers.lengths[inliers.points]
    against = cells.sums(rows, views[rows] == 0)
    support = cells.sums(rows, views[rows] >= needed)
    return (against > support).sum(axis=1) / np.maximum((against + support > 0).sum(axis=1), 1)
