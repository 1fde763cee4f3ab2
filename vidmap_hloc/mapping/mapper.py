"""The mapper's schedule."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from vidmap_hloc.mapping.adjustment.depth_terms import rescale_to_focal
from vidmap_hloc.mapping.adjustment.selection import retriangulate, within_parts
from vidmap_hloc.mapping.adjustment.weak_frames import is_weak
from vidmap_hloc.mapping.calibration.shutter import fits_as_crop, may_be_crop
from vidmap_hloc.mapping.checkpoints import ArrayStore, Checkpoint, Reached
from vidmap_hloc.mapping.context import Context
from vidmap_hloc.mapping.inputs import chain_tracks, make_context, sort_pairs
from vidmap_hloc.mapping.joining import join_videos, split_by_video
from vidmap_hloc.mapping.loops.closing import close_loops
from vidmap_hloc.mapping.mapped import Mapped
from vidmap_hloc.mapping.optics import Optics
from vidmap_hloc.mapping.options import MapperOptions
from vidmap_hloc.mapping.refinement import refine
from vidmap_hloc.mapping.sensors.surveying import survey_parts
from vidmap_hloc.mapping.start.initialization import initialize
from vidmap_hloc.mapping.summary import summarize
from vidmap_hloc.mapping.tracks import Tracks
from vidmap_hloc.mapping.trust.breaks import split_at_breaks
from vidmap_hloc.scene.correspondences import Correspondences, Pair
from vidmap_hloc.support.progress import Progress

_POSITIONED, _CLOSED, _ADJUSTED = 1, 2, 3


def reconstruct(
    correspondences: Correspondences,
    options: MapperOptions,
    hold_cameras: bool = False,
    threads: int = 1,
    progress: Progress | None = None,
    optics: Optics = Optics.PLAIN,
    checkpoints: ArrayStore | None = None,
) -> Mapped:
    """With `hold_cameras`, the given intrinsics are used exactly as they are."""
    progress = progress or Progress()
    pairs = sort_pairs(correspondences.pairs, options)
    with progress.stage("positioning"):
        context_of = partial(make_context, correspondences, options, hold_cameras, threads)
        context = context_of(optics=optics)
        cropped = partial(context_of, is_crop=True, optics=optics)
        chained = chain_tracks(pairs, context)
        checkpoint = Checkpoint(checkpoints, correspondences, context)
        reached = checkpoint.load(context, cropped)
        if reached is None:
            reached = _position(correspondences, pairs.sequential, chained, context, cropped)
            checkpoint.save(reached)
    if reached.stages < _CLOSED:
        reached = _close(reached, pairs.loops, chained, progress)
        checkpoint.save(reached)
    with progress.stage("bundle adjustment"):
        if reached.stages < _ADJUSTED:
            reached = _adjust(reached)
            checkpoint.save(reached)
        estimate, context = reached.estimate, reached.context
        if (depth_focal := correspondences.keypoints.depth_focal) and context.is_metric:
            estimate = rescale_to_focal(estimate, depth_focal)
        estimate, context, findings = survey_parts(estimate, context)
        roots, loops = reached.forest.roots, reached.accepted_loops
        sparse_map = summarize(estimate, chained, roots, loops, correspondences, context)
    return Mapped(sparse_map, estimate, context, chained, reached.tracks, findings)


def _position(
    given: Correspondences,
    pairs: list[Pair],
    chained: Tracks,
    context: Context,
    make_cropped: Callable[[], Context],
) -> Reached:
    start = partial(initialize, given.camera_indices, pairs, chained)
    estimate, forest, context = start(context)
    if may_be_crop(context) and fits_as_crop(estimate, context, cropped := make_cropped()):
        estimate, forest, context = start(cropped)
    triangulated = within_parts(chained, estimate.roots, context)
    estimate = retriangulate(estimate, triangulated, context, context.tuning.start.final_filter)
    estimate, tracks, forest = split_at_breaks(estimate, triangulated, forest, context)
    loops = _ends([pair for pair in pairs if pair.is_loop])
    return Reached(_POSITIONED, estimate, tracks, forest, context, loops, tracks is triangulated)


def _close(reached: Reached, pairs: list[Pair], chained: Tracks, progress: Progress) -> Reached:
    estimate, tracks, context = reached.estimate, reached.tracks, reached.context
    within, across = split_by_video(pairs, context)
    loops = reached.accepted_loops
    if within:
        with progress.stage("loop closing"):
            parents = reached.forest.parents
            estimate, tracks, accepted = close_loops(estimate, tracks, within, parents, context)
            loops |= _ends(accepted)
    if across or context.rigs:
        with progress.stage("joining videos"):
            is_sound = ~is_weak(estimate, context)
            estimate, tracks, ties = join_videos(
                estimate, tracks, chained, across, is_sound, context
            )
            loops |= _ends(ties)
    is_triangulated = reached.is_triangulated and tracks is reached.tracks
    return Reached(_CLOSED, estimate, tracks, reached.forest, context, loops, is_triangulated)


def _adjust(reached: Reached) -> Reached:
    estimate, tracks, context = reached.estimate, reached.tracks, reached.context
    if not reached.is_triangulated:
        estimate = retriangulate(estimate, tracks, context, context.tuning.loops.joined_filter)
    return replace(reached, stages=_ADJUSTED, estimate=refine(estimate, tracks, context))


def _ends(pairs: list[Pair]) -> frozenset[tuple[int, int]]:
    return frozenset((pair.first, pair.second) for pair in pairs)
