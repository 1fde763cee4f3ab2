"""What the fit leaves over in each image, which shows a wrong minimum that no covariance can."""

import logging

import numpy as np

from glomap_ext.scene import residuals
from vidmap_hloc.mapping.cells import Cells
from vidmap_hloc.mapping.context import Context
from vidmap_hloc.mapping.mapped import Mapped
from vidmap_hloc.mapping.trust.noise import Noise
from vidmap_hloc.mapping.trust.origin import Origin
from vidmap_hloc.scene.sparse_map import FramePoses
from vidmap_hloc.scene.trust import Cause

_log = logging.getLogger(__name__)

LOCAL_CAUSES = Cause.MISFIT, Cause.CONTESTED, Cause.JUMP
# Sigmas at which a residual is clipped, so that a few large ones do not decide.
_MAX_RESIDUAL = 2.0
# Any two views fit some motion, so only longer tracks support one.
_MIN_SUPPORTING_VIEWS = 3
_SPEED_QUANTILE, _CONTESTED_QUANTILE = 0.75, 0.75


def suspect_images(mapped: Mapped, noise: Noise, origin: Origin) -> np.ndarray:
    """A `Cause` for each image."""
    tuning = mapped.context.tuning.verdict
    cells = Cells(mapped.context)
    correlations = _residual_correlations(mapped, cells, noise)
    _log.debug("residual correlations: quartiles %s", np.quantile(correlations, [0.25, 0.5, 0.75]))
    shares = contested_shares(mapped)
    _log.debug("contested shares: quartiles %s", np.quantile(shares, [0.25, 0.5, 0.75]))
    margin = tuning.stretch_margin if Origin.MASKED in origin else 1.0
    contested = shares > margin * tuning.max_contested
    misfit = running_quantile(correlations, tuning.correlation_window, 0.5) > tuning.max_correlation
    for _, images in mapped.sparse_map.pieces():
        alike = np.median(correlations[images]) / tuning.max_usual_correlation
        against = np.quantile(shares[images], _CONTESTED_QUANTILE) / tuning.max_usual_contested
        if np.hypot(alike, against) > 1:
            (misfit if alike > against else contested)[images] = True
        contested[images] = with_islands(contested[images], tuning.max_island)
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
    if context.times is None or len(jumped) <= context.tuning.verdict.speed_window:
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
    tuning = context.tuning.verdict
    velocities = steps / durations[:, None]
    speeds = np.linalg.norm(velocities, axis=1)
    usual = running_quantile(speeds, tuning.speed_window, _SPEED_QUANTILE)
    expected = np.column_stack(
        [running_quantile(v, tuning.speed_window, 0.5) for v in velocities.T]
    )
    change = np.linalg.norm(velocities - expected, axis=1)
    length = (speeds * durations).sum()
    harmless = np.clip(
        tuning.max_path_error * length,
        tuning.harmless_error * depth,
        tuning.max_harmless_jump * depth,
    )
    return (change > tuning.max_speed_change * usual) & (change * durations > harmless)


def running_quantile(values: np.ndarray, window: int, quantile: float) -> np.ndarray:
    padded = np.pad(values, window // 2, mode="reflect")
    return np.quantile(np.lib.stride_tricks.sliding_window_view(padded, window), quantile, axis=1)


def _residual_correlations(mapped: Mapped, cells: Cells, noise: Noise) -> np.ndarray:
    """For each image, the mean correlation of residuals within a cell and between touching cells.

    The first alone would blame patches that overlap for the noise that they share.
    """
    estimate, context = mapped.estimate, mapped.context
    rows, observations = estimate.tracks.keypoints, context.measurements.pixels(estimate.tracks)
    x, y = (
        residuals(estimate.state, observations, threads=context.threads)[:, :2].T / noise.measured
    )
    # Edges slide along themselves together, which is no misfit.
    is_point = ~context.measurements.is_edge[rows]
    rows, x, y = rows[is_point], x[is_point], y[is_point]
    shrink = _MAX_RESIDUAL / np.maximum(np.hypot(x, y), _MAX_RESIDUAL)
    x, y = x * shrink, y * shrink
    counts, squares = cells.sums(rows), cells.sums(rows, x * x + y * y)
    of_x, of_y = cells.sums(rows, x), cells.sums(rows, y)

    def correlation(products: np.ndarray, partners: np.ndarray) -> np.ndarray:
        shared = (products / np.maximum(partners, 1)).sum(axis=1)
        return shared / np.maximum(np.where(partners > 0, squares, 0).sum(axis=1), 1e-12)

    within = correlation(of_x**2 + of_y**2 - squares, counts - 1)
    between = correlation(
        of_x * cells.around(of_x) + of_y * cells.around(of_y), cells.around(counts)
    )
    harm = (noise.measured / noise.assumed) ** 2
    return harm * (within + between) / 2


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
