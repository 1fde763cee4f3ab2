"""Fixes the gauge of a bundle adjustment, so that its posterior is a proper Gaussian."""

from dataclasses import replace

import numpy as np

from glomap_ext.posterior import Posterior
from glomap_ext.scene import FREE_POSE, FREE_ROTATION, Problem
from vidmap_hloc.mapping.adjustment.depth_terms import depth_counts
from vidmap_hloc.mapping.adjustment.priors import value_priors
from vidmap_hloc.mapping.adjustment.survey_terms import free_roots
from vidmap_hloc.mapping.context import Context
from vidmap_hloc.mapping.estimate import Estimate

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
    is_surveyed = of_roots > 0
    free[anchors[~is_surveyed]] &= ~FREE_POSE
    free[roots[is_surveyed]] &= of_roots[is_surveyed] | ~FREE_POSE
    offsets = np.abs(state.centers - state.centers[anchors][part_of])
    far = best_of_each_part(offsets.max(axis=1) * support)
    has_depth = np.bincount(part_of, depth_counts(estimate, measurements), len(roots)) > 0
    has_scale = is_surveyed | (has_depth & context.depth_in_adjustment)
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
