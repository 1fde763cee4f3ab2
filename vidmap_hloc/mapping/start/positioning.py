"""Global positioning: centres, points and depth scales, with the rotations held."""

from dataclasses import dataclass, replace

import numpy as np

from glomap_ext.scene import FREE_CENTER, Observations, Problem, position
from glomap_ext.solver import Loss, LossKind
from vidmap_hloc.mapping.core.context import Context
from vidmap_hloc.mapping.core.estimate import Estimate
from vidmap_hloc.mapping.core.structure import far_distance
from vidmap_hloc.mapping.priors.depth import depth_counts, depth_weight, scale_terms
from vidmap_hloc.mapping.priors.mounts import mount_terms

_SEQUENTIAL, _LOOP, _SEQUENTIAL_DEPTH, _SUSPECT_DEPTH, _LOOP_DEPTH = range(5)


@dataclass(frozen=True)
class PositioningOptions:
    # Pixels added to each bearing's sigma, for the errors of the rotations and the lens.
    bearing_sigma: float = 2.0
    loop_scale: float = 4.0  # of the Cauchy loss on loop observations, in sigmas
    flagged_depth_scale: float = 3.0  # of its Cauchy loss, in the depth's sigmas
    # Relative gain at which to stop. Loose, because bundle adjustment follows.
    tolerance: float = 3e-3


POSITIONING = PositioningOptions()


def bearings_of(estimate: Estimate, context: Context) -> Observations:
    return context.measurements.bearings(
        estimate.tracks, POSITIONING.bearing_sigma, context.depth_in_positioning
    )


def position_globally(estimate: Estimate, context: Context, early_pass: bool = True) -> Estimate:
    """An early pass with a squared loss on the unflagged depths, then a robust one."""
    tracks = estimate.tracks
    loss_indices = np.empty((len(tracks.keypoints), 2), np.uint8)
    loss_indices[:] = _SEQUENTIAL, _SEQUENTIAL_DEPTH
    loss_indices[estimate.suspect_depth[tracks.keypoints], 1] = _SUSPECT_DEPTH
    loss_indices[tracks.is_loop] = _LOOP, _LOOP_DEPTH
    observations = replace(bearings_of(estimate, context), loss_indices=loss_indices)

    counts = depth_counts(estimate, context.measurements) * context.depth_in_positioning
    free_scales, priors = scale_terms(estimate, counts, context)
    free_images = np.where(~estimate.is_root & estimate.has_parallax, FREE_CENTER, 0) | free_scales
    free_mounts, of_mounts = mount_terms(estimate, context)
    state = estimate.state
    for early in (True, False) if early_pass and counts.any() else (False,):
        problem = Problem(
            observations,
            _losses(early, depth_weight(counts, context)),
            free_images,
            np.zeros(len(state.lenses), int),
            priors + of_mounts,
            max_distance=far_distance(state, context.measurements),
            free_mounts=free_mounts,
        )
        state = position(state, problem, context.solver(POSITIONING.tolerance)).state
    return estimate.with_state(state)


def _losses(early: bool, weight: float) -> list[Loss]:
    """In the order of the loss indices. `weight` is that of a depth."""
    return [
        Loss(LossKind.HUBER, 1.0),
        Loss(LossKind.CAUCHY, POSITIONING.loop_scale),
        Loss(LossKind.SQUARED if early else LossKind.HUBER, 1.0, weight),
        Loss(LossKind.CAUCHY, POSITIONING.flagged_depth_scale, weight),
        Loss(LossKind.CAUCHY, POSITIONING.loop_scale, weight),
    ]
