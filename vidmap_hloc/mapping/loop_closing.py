"""Brings loop pairs into a map that was solved from sequential tracks alone."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from vidmap_hloc.correspondences import Pair
from vidmap_hloc.mapping.adjustment import Round, bundle_adjust, noise_level
from vidmap_hloc.mapping.context import Context
from vidmap_hloc.mapping.estimate import Estimate
from vidmap_hloc.mapping.loop_poses import LoopPose, estimate_loop_poses
from vidmap_hloc.mapping.loop_vetting import ClosedLoops, join_parts_unvetted, vet_loops
from vidmap_hloc.mapping.positioning import position_globally
from vidmap_hloc.mapping.rotations import average_rotations
from vidmap_hloc.mapping.selection import retriangulate, sample
from vidmap_hloc.mapping.self_calibration import basic_parameters
from vidmap_hloc.mapping.structure import errors
from vidmap_hloc.mapping.tracks import (
    Tracks,
    attach_loops,
    chain_links,
    keypoint_links,
    link_tracks,
)

# The chain's relative rotations come from bundle adjustment: as sure as a pair's can be.
_CHAIN_INLIERS = 1e4
_MAX_LOOP_ERROR = 8.0  # sigmas


def close_loops(
    estimate: Estimate, tracks: Tracks, pairs: Sequence[Pair], parents: np.ndarray, context: Context
) -> tuple[Estimate, Tracks, list[Pair]]:
    """The corrected estimate, `tracks` joined by the loop matches that fit it, and their pairs."""
    loops = estimate_loop_poses(pairs, estimate, context)
    if not loops:
        return estimate, tracks, []
    if context.options.vet_loops:
        closed = vet_loops(loops, estimate, parents, context)
    else:
        closed = join_parts_unvetted(loops, estimate)
    if not closed.accepted:
        return estimate, tracks, []

    accepted = [loop.pair for loop in closed.accepted]
    num_keypoints = len(context.measurements.xy)
    links = keypoint_links(accepted, context.measurements.offsets)
    labelled = attach_loops(tracks, links, num_keypoints)
    estimate = _move_to(estimate, closed, parents)
    estimate = sample(estimate, labelled, context)
    estimate = position_globally(estimate, context, early_pass=False)
    for _ in range(2):
        estimate = bundle_adjust(estimate, context, Round(basic_parameters(context)))

    # Only now, with the geometry as the judge, may a loop match join two tracks into one.
    everything = retriangulate(estimate, labelled, context)
    whitened, _ = errors(everything.state, labelled, context.measurements, context.threads)
    limit = (
        _MAX_LOOP_ERROR * noise_level(whitened[~labelled.is_loop]) * _loop_slack(whitened, labelled)
    )
    verified = labelled.where(~labelled.is_loop | (whitened < limit))
    return estimate, link_tracks(chain_links(verified), num_keypoints), accepted


def _loop_slack(whitened: np.ndarray, tracks: Tracks) -> float:
    """Points triangulated from one side predict the other side less well than their own."""
    ratio = noise_level(whitened[tracks.is_loop]) / noise_level(whitened[~tracks.is_loop])
    return float(np.clip(ratio, 1, 3))


def _move_to(estimate: Estimate, closed: ClosedLoops, parents: np.ndarray) -> Estimate:
    nodes, roots = closed.nodes, closed.roots
    part_has_parallax = np.bincount(roots, estimate.has_parallax) > 0
    has_parallax = part_has_parallax[roots]
    state = replace(
        estimate.state,
        cam_from_world=_average_with_loops(nodes.cam_from_world, parents, closed.accepted, roots),
        centers=nodes.centers * has_parallax[:, None],
        log_depth_scales=estimate.state.log_depth_scales + nodes.log_scales,
    )
    return replace(estimate, state=state, roots=roots, has_parallax=has_parallax)


def _average_with_loops(
    rotations: np.ndarray, parents: np.ndarray, loops: Sequence[LoopPose], roots: np.ndarray
) -> np.ndarray:
    children = np.flatnonzero(parents >= 0)
    links = np.stack([parents[children], children], axis=1)
    turns = rotations[children] @ rotations[parents[children]].transpose(0, 2, 1)
    return average_rotations(
        rotations,
        np.concatenate([links, [(loop.source, loop.target) for loop in loops]]),
        np.concatenate([turns, [loop.target_from_source for loop in loops]]),
        np.concatenate([np.full(len(links), _CHAIN_INLIERS), [loop.inliers for loop in loops]]),
        np.arange(len(links) + len(loops)) >= len(links),
        roots == np.arange(len(roots)),
    )
