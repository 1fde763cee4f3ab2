"""Fixes the gauge of a bundle adjustment, so that its posterior is a proper Gaussian."""

from dataclasses import replace

import numpy as np

from glomap_ext.posterior import CENTER, ROTATION, Posterior
from glomap_ext.scene import FREE_POSE, FREE_ROTATION, Problem, State
from vidmap_hloc.mapping.core.context import Context
from vidmap_hloc.mapping.core.estimate import Estimate
from vidmap_hloc.mapping.priors.depth import depth_counts
from vidmap_hloc.mapping.priors.gps import free_roots
from vidmap_hloc.mapping.priors.linear import value_priors

# Of the distance that is held. Any small share gives the same covariance once the gauge is removed.
_SCALE_SIGMA = 1e-4
# The same where a rig's baseline measures it, or fails to.
_LOOSE_SCALE_SIGMA = 0.3
# One exact factor may cost so many times what the solver allows each of its many.
_FILL_ALLOWANCE = 4


def anchored_posterior(
    estimate: Estimate, problem: Problem, context: Context, is_sound: np.ndarray | None = None
) -> Posterior:
    """Each part is held by the pose of its best-observed image and the distance to a far one.

    The solver holds a part's first image, which may be all but loose. Images outside `is_sound`
    are the last choice. A part that GPS holds needs neither.
    """
    state, measurements = estimate.state, context.measurements
    count = measurements.num_images
    support = np.bincount(measurements.images[estimate.tracks.keypoints], minlength=count) + 1.0
    if is_sound is not None:
        support[~is_sound] /= support.max() + 1
    roots, part_of = np.unique(estimate.roots, return_inverse=True)

    def best_of_each_part(scores: np.ndarray) -> np.ndarray:
        return np.lexsort((scores, part_of))[np.cumsum(np.bincount(part_of)) - 1]

    anchors = best_of_each_part(support)
    free = problem.free_images | np.where(estimate.has_parallax, FREE_POSE, FREE_ROTATION)
    of_roots = free_roots(context)[roots]
    has_gps = of_roots > 0
    free[anchors[~has_gps]] &= ~FREE_POSE
    free[roots[has_gps]] &= of_roots[has_gps] | ~FREE_POSE
    offsets = np.abs(state.centers - state.centers[anchors][part_of])
    far = best_of_each_part(offsets.max(axis=1) * support)
    has_depth = np.bincount(part_of, depth_counts(estimate, measurements), len(roots)) > 0
    has_scale = has_gps | (has_depth & context.depth_in_adjustment)
    far = far[(offsets[far].max(axis=1) > 0) & ~has_scale]
    axes = offsets[far].argmax(axis=1)
    has_baseline = np.bincount(part_of, estimate.has_baseline)[part_of[far]] > 0
    shares = np.where(has_baseline, _LOOSE_SCALE_SIGMA, _SCALE_SIGMA)
    scale = value_priors(far, axes, state.centers[far, axes], shares * offsets[far, axes])
    options = context.solver(tolerance=0)
    return Posterior(
        state,
        replace(problem, free_images=free, priors=[*problem.priors, scale]),
        replace(options, max_fill_work=_FILL_ALLOWANCE * options.max_fill_work),
    )


def relative_errors(
    steps: np.ndarray, state: State, first: np.ndarray, second: np.ndarray
) -> np.ndarray:
    """(L, 2) how far `steps` turn and shift each `second` image as its `first` sees it, in all."""
    turns = np.einsum(
        "kni,nij->knj", steps[:, : len(state.centers), ROTATION], state.cam_from_world
    )
    links = state.centers[second] - state.centers[first]
    shifts = steps[:, second, CENTER] - steps[:, first, CENTER] + np.cross(turns[:, first], links)
    # Along a link, a step also holds the drift of scale of all the links before it.
    shifts = np.cross(shifts, links / (np.linalg.norm(links, axis=1, keepdims=True) + 1e-300))
    errors = turns[:, second] - turns[:, first], shifts
    return np.column_stack([np.sqrt(np.sum(error**2, axis=(0, 2))) for error in errors])
