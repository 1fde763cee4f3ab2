"""How depth priors enter the solves: consistency flags, weights, and the scale of each image."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from glomap_ext.scene import FREE_DEPTH_SCALE, ImageParameter, LensParameter, LinearPriors, State
from glomap_ext.solver import Loss, LossKind
from vidmap_hloc.mapping.context import Context
from vidmap_hloc.mapping.estimate import Estimate
from vidmap_hloc.mapping.measurements import Measurements
from vidmap_hloc.mapping.priors import value_priors
from vidmap_hloc.mapping.structure import depths, group_medians
from vidmap_hloc.mapping.tracks import keypoint_links
from vidmap_hloc.mapping.view_graph import Edge, Forest

_MAX_RATIO = 1.3
# A network's errors are smooth, so an image's depths are worth about this many independent ones.
_INDEPENDENT_DEPTHS = 20
# Twice the usual error of one image's scale, because neighbouring images err alike.
_SCALE_SIGMA = 0.2
_SCALE_LOSS = Loss(LossKind.HUBER, 1.5)


def flag_inconsistent_depths(
    edges: Sequence[Edge], forest: Forest, measurements: Measurements, state: State
) -> np.ndarray:
    """The keypoints whose depth, moved by the relative pose, misses that of the next image."""
    suspect = np.zeros(len(measurements.xy), bool)
    if measurements.depth is None:
        return suspect
    parents = forest.parents
    edges = [
        edge
        for edge in edges
        if parents[edge.pair.second] == edge.pair.first
        or parents[edge.pair.first] == edge.pair.second
    ]
    pairs = [edge.pair for edge in edges]
    links = keypoint_links(pairs, measurements.offsets)
    edge_of = np.repeat(np.arange(len(pairs)), [len(pair.matches) for pair in pairs])
    log_depths, weights = measurements.depth.take(links, axis=0).T
    known = (weights > 0).all(axis=0)
    links, edge_of, (first, second) = links[known], edge_of[known], np.exp(log_depths[:, known])
    # Only the rows that give the depth in the second image.
    rows = [(*edge.second_from_first[2], edge.translation[2]) for edge in edges]
    a, b, c, offset = np.array(rows).reshape(-1, 4).take(edge_of, axis=0).T
    x, y = measurements.rays(links[:, 0], state).T
    log_ratios = np.log(np.maximum((a * x + b * y + c) * first + offset, 1e-9) / second)
    excess = log_ratios - group_medians(edge_of, log_ratios, len(edges), 0)[edge_of]
    suspect[links[np.abs(excess) > np.log(_MAX_RATIO)]] = True
    return suspect


def depth_counts(estimate: Estimate, measurements: Measurements) -> np.ndarray:
    """How many observations with a depth prior each image has."""
    if measurements.depth is None:
        return np.zeros(measurements.num_images, int)
    rows = estimate.tracks.keypoints
    images = measurements.images[rows[measurements.depth[rows, 1] > 0]]
    return np.bincount(images, minlength=measurements.num_images)


def depth_weight(counts: np.ndarray) -> float:
    """The weight of one depth residual's loss."""
    return min(1.0, _INDEPENDENT_DEPTHS / np.median(counts[counts > 0])) if counts.any() else 1.0


def scale_terms(
    estimate: Estimate, counts: np.ndarray, context: Context
) -> tuple[np.ndarray, list[LinearPriors]]:
    """The images' masks that free their depth scales, and the priors on those."""
    options = context.options
    is_free = (counts > 0) & options.optimize_depth_scales
    if not options.metric_scale:
        # Nothing else would fix the size of the world.
        images = np.flatnonzero(counts > 0)
        is_free[images[np.unique(estimate.roots[images], return_index=True)[1]]] = False
        return FREE_DEPTH_SCALE * is_free, []
    scale = ImageParameter.LOG_DEPTH_SCALE
    return FREE_DEPTH_SCALE * is_free, [
        value_priors(np.flatnonzero(is_free), scale, 0.0, _SCALE_SIGMA, _SCALE_LOSS)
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
