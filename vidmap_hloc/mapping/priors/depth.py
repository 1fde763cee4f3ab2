"""How depth priors enter the solves: their weights, and the scale of each image."""

from dataclasses import dataclass, replace

import numpy as np

from glomap_ext.cameras import LensParameter
from glomap_ext.scene import FREE_DEPTH_SCALE, ImageParameter, LinearPriors
from glomap_ext.solver import Loss, LossKind
from vidmap_hloc.mapping.core.context import Context
from vidmap_hloc.mapping.core.estimate import Estimate
from vidmap_hloc.mapping.core.measurements import Measurements
from vidmap_hloc.mapping.core.structure import depths, group_medians
from vidmap_hloc.mapping.priors.linear import value_priors

_SCALE_LOSS = Loss(LossKind.HUBER, 1.5)


@dataclass(frozen=True)
class DepthPriorOptions:
    # A network's errors are smooth, so an image's depths are worth so many independent ones.
    independent_depths: int = 20
    # Of an image's log depth scale: twice the usual error, because neighbouring images err alike.
    depth_scale_sigma: float = 0.2


DEPTH = DepthPriorOptions()


def depth_counts(estimate: Estimate, measurements: Measurements) -> np.ndarray:
    """How many observations with a depth prior each image has."""
    if measurements.depth is None:
        return np.zeros(measurements.num_images, int)
    rows = estimate.tracks.keypoints
    images = measurements.images[rows[measurements.depth[rows, 1] > 0]]
    return np.bincount(images, minlength=measurements.num_images)


def depth_weight(counts: np.ndarray, context: Context) -> float:
    """The weight of one depth residual's loss."""
    independent = DEPTH.independent_depths
    return min(1.0, independent / np.median(counts[counts > 0])) if counts.any() else 1.0


def scale_terms(
    estimate: Estimate, counts: np.ndarray, context: Context
) -> tuple[np.ndarray, list[LinearPriors]]:
    """The images' masks that free their depth scales, and the priors on those."""
    options = context.options
    is_free = (counts > 0) & options.optimize_depth_scales
    if not options.metric_scale:
        # Without the prior, holding one scale in each part fixes the gauge.
        images = np.flatnonzero(counts > 0)
        is_free[images[np.unique(estimate.roots[images], return_index=True)[1]]] = False
        return np.where(is_free, FREE_DEPTH_SCALE, 0), []
    scale, sigma = ImageParameter.LOG_DEPTH_SCALE, DEPTH.depth_scale_sigma
    return np.where(is_free, FREE_DEPTH_SCALE, 0), [
        value_priors(np.flatnonzero(is_free), scale, 0.0, sigma, _SCALE_LOSS)
    ]


def fit_depth_scales(estimate: Estimate, context: Context) -> Estimate:
    """Resize each part to metres, and set each image's scale to its median depth ratio."""
    measurements, state, tracks = context.measurements, estimate.state, estimate.tracks
    if measurements.depth is None:
        return estimate
    count = measurements.num_images
    depth = depths(state, tracks, measurements)
    log_prior, weight = measurements.depth[tracks.keypoints].T
    known = (weight > 0) & (depth > 0)
    images = measurements.images[tracks.keypoints]
    log_scales = group_medians(
        images[known], np.log(depth[known]) - log_prior[known], count, np.nan
    )
    measured = np.isfinite(log_scales)
    log_sizes = group_medians(estimate.roots[measured], log_scales[measured], count, 0.0)[
        estimate.roots
    ]
    if state.mounts is not None:  # its lengths are shared by all parts, or are metres already
        log_sizes[:] = 0
    shrink = np.exp(-log_sizes)
    point_shrink = np.ones(len(tracks))
    point_shrink[tracks.points] = shrink[images]
    use_scale = measured & context.options.optimize_depth_scales
    return estimate.with_state(
        replace(
            state,
            centers=state.centers * shrink[:, None],
            points=state.points * point_shrink[:, None],
            log_depth_scales=np.where(use_scale, log_scales - log_sizes, 0.0),
        )
    )


def rescale_to_focal(estimate: Estimate, depth_focal: float) -> Estimate:
    """Correct the size of the world for depths that were metric only at `depth_focal`."""
    state = estimate.state
    log_focal, log_aspect = state.lenses[0, [LensParameter.LOG_FOCAL, LensParameter.LOG_ASPECT]]
    growth = np.exp(log_focal + log_aspect / 2 + np.median(state.log_zooms)) / depth_focal
    return estimate.with_state(
        replace(state, centers=state.centers * growth, points=state.points * growth)
    )
