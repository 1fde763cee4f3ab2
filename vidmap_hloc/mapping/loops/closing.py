"""Brings loop pairs into a map that was solved from sequential tracks alone."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from vidmap_hloc.mapping.adjustment.bundle import adjust_from_afar, noise_level, refine_points
from vidmap_hloc.mapping.adjustment.lens_model import basic_parameters
from vidmap_hloc.mapping.adjustment.sampling import retriangulate, sample, within_parts
from vidmap_hloc.mapping.core.context import Context
from vidmap_hloc.mapping.core.estimate import Estimate
from vidmap_hloc.mapping.core.forest import spanning_forest
from vidmap_hloc.mapping.core.structure import errors
from vidmap_hloc.mapping.core.thresholds import LOOSE_FILTER, TIGHT_FILTER
from vidmap_hloc.mapping.core.tracks import (
    Tracks,
    attach_loops,
    chain_links,
    keypoint_links,
    link_tracks,
)
from vidmap_hloc.mapping.loops.options import LOOPS
from vidmap_hloc.mapping.loops.poses import LoopPose, estimate_loop_poses
from vidmap_hloc.mapping.loops.vetting import (
    ClosedLoops,
    bend_to,
    chain_edges,
    join_parts_unvetted,
    vet_loops,
)
from vidmap_hloc.mapping.start.breaks import is_thin
from vidmap_hloc.mapping.start.positioning import position_globally
from vidmap_hloc.mapping.start.rotations import average_rotations
from vidmap_hloc.scene.correspondences import Pair

# The chain's relative rotations come from bundle adjustment, so they count as very strong pairs.
_CHAIN_INLIERS = 1e4


class _Closing(NamedTuple):
    closed: ClosedLoops
    tracks: Tracks
    parents: np.ndarray


def close_loops(
    estimate: Estimate,
    tracks: Tracks,
    pairs: Sequence[Pair],
    parents: np.ndarray,
    context: Context,
    is_finished: bool = False,
) -> tuple[Estimate, Tracks, list[Pair]]:
    """The corrected estimate, `tracks` joined by the loop matches that fit it, and their pairs.

    A map that `is_finished` is adjusted with all its tracks. A sample can lead a weak stretch into
    another minimum, as before a bare wall.
    """

    def adjusted(closed: ClosedLoops, parents: np.ndarray, labelled: Tracks) -> Estimate:
        moved = _move_to(estimate, closed, parents, context)
        moved = (retriangulate if is_finished else sample)(moved, labelled, context)
        # After the pose graph, positioning would only push the rest into the weakest link's scale.
        if not context.options.vet_loops:
            moved = position_globally(moved, context, early_pass=False)
        return adjust_from_afar(moved, context, basic_parameters(context))

    loops = estimate_loop_poses(pairs, estimate, context)
    if not loops:
        return estimate, tracks, []
    if context.options.vet_loops:
        chain = chain_edges(estimate, parents, context)
        closed = vet_loops(loops, estimate, chain, context)
        cut = _outvoted(loops, _Closing(closed, tracks, parents), estimate, context)
    else:
        closed, cut = join_parts_unvetted(loops, estimate), None
    closing = cut or _Closing(closed, tracks, parents)
    if not closing.closed.accepted:
        return estimate, tracks, []

    accepted = [loop.pair for loop in closing.closed.accepted]
    labelled = with_loops(closing.tracks, accepted, context)
    best = adjusted(closing.closed, closing.parents, labelled)
    if cut:
        # The link that was cut need not be false. Along many thin ones the chain may have drifted.
        whole = with_loops(tracks, accepted, context)
        bent = bend_to(cut.closed.accepted, estimate, chain)
        rival = adjusted(bent, parents, whole)
        if _fits_better(rival, best, whole, context):
            best, labelled = rival, whole
    return best, merge_fitting(retriangulate(best, labelled, context), labelled, context), accepted


def _fits_better(rival: Estimate, best: Estimate, tracks: Tracks, context: Context) -> bool:
    """By the observations that are inliers."""

    def errors_in(estimate: Estimate) -> np.ndarray:
        state = refine_points(retriangulate(estimate, tracks, context), context).state
        return errors(state, tracks, context.measurements, context.threads)[0]

    of_rival, of_best = errors_in(rival), errors_in(best)
    limit = TIGHT_FILTER * min(noise_level(of_rival), noise_level(of_best))
    return bool(np.count_nonzero(of_rival < limit) > np.count_nonzero(of_best < limit))


def _outvoted(
    loops: list[LoopPose], whole: _Closing, estimate: Estimate, context: Context
) -> _Closing | None:
    """Without the thin links that many loops outvote, if there are any.

    Across a jump the tracker searches by appearance, so such a link is as fallible as a loop.
    """
    closed, tracks, parents = whole
    found = None
    first, last = np.sort([(loop.source, loop.target) for loop in loops]).T
    images = np.arange(len(parents))
    for link in np.flatnonzero(is_thin(tracks, context)):
        accepted = {id(loop) for loop in closed.accepted}
        votes = np.array([1 - 2 * (id(loop) in accepted) for loop in loops])
        is_across = (
            (first <= link) & (link < last) & (estimate.roots[first] == estimate.roots[last])
        )
        is_cut = (parents >= 0) & ((images <= link) != (parents <= link))
        if votes[is_across].sum() < LOOPS.min_outvoting or not is_cut.any():
            continue
        cut = np.where(is_cut, -1, parents)
        links = np.column_stack([cut, images])[cut >= 0]
        roots = spanning_forest(links, np.ones(len(links)), len(images)).roots
        apart = replace(estimate, roots=roots, tracks=within_parts(estimate.tracks, roots, context))
        other = vet_loops(loops, apart, chain_edges(apart, cut, context), context)
        is_whole = len(np.unique(other.roots)) <= len(np.unique(closed.roots))
        if is_whole and len(other.accepted) >= len(closed.accepted) + LOOPS.min_outvoting:
            closed, estimate, parents = other, apart, cut
            tracks = within_parts(tracks, roots, context)
            found = _Closing(closed, tracks, parents)
    return found


def with_loops(tracks: Tracks, pairs: Sequence[Pair], context: Context) -> Tracks:
    links = keypoint_links(pairs, context.measurements.offsets)
    return attach_loops(tracks, links, len(context.measurements.xy))


def merge_fitting(estimate: Estimate, labelled: Tracks, context: Context) -> Tracks:
    """A loop match merges two tracks only if it is an inlier of the adjusted map.

    `estimate` has a point for each of the `labelled` tracks.
    """
    whitened, _ = errors(estimate.state, labelled, context.measurements, context.threads)
    limit = LOOSE_FILTER * noise_level(whitened[~labelled.is_loop])
    verified = labelled.where(~labelled.is_loop | (whitened < limit))
    return link_tracks(chain_links(verified), len(context.measurements.xy))


def _move_to(
    estimate: Estimate, closed: ClosedLoops, parents: np.ndarray, context: Context
) -> Estimate:
    nodes, roots = closed.nodes, closed.roots
    part_has_parallax = np.bincount(roots, estimate.has_parallax) > 0
    has_parallax = part_has_parallax[roots]
    state = replace(
        estimate.state,
        cam_from_world=_average_with_loops(closed, parents, context),
        centers=nodes.centers * has_parallax[:, None],
        log_depth_scales=estimate.state.log_depth_scales + nodes.log_scales,
    )
    return replace(estimate, state=state, roots=roots, has_parallax=has_parallax)


def _average_with_loops(closed: ClosedLoops, parents: np.ndarray, context: Context) -> np.ndarray:
    rotations, loops, roots = closed.nodes.cam_from_world, closed.accepted, closed.roots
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
