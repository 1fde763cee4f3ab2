"""The mapper's schedule."""

from functools import partial

from vidmap_hloc.mapping.adjustment.depth_terms import rescale_to_focal
from vidmap_hloc.mapping.adjustment.selection import retriangulate, within_parts
from vidmap_hloc.mapping.adjustment.weak_frames import is_weak
from vidmap_hloc.mapping.calibration.shutter import fits_as_crop, may_be_crop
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
from vidmap_hloc.mapping.trust.breaks import split_at_breaks
from vidmap_hloc.scene.correspondences import Correspondences
from vidmap_hloc.support.progress import Progress


def reconstruct(
    correspondences: Correspondences,
    options: MapperOptions,
    hold_cameras: bool = False,
    threads: int = 1,
    progress: Progress | None = None,
    optics: Optics = Optics.PLAIN,
) -> Mapped:
    """With `hold_cameras`, the given intrinsics are used exactly as they are."""
    progress = progress or Progress()
    pairs = sort_pairs(correspondences.pairs, options)
    accepted = [pair for pair in pairs.sequential if pair.is_loop]
    with progress.stage("positioning"):
        context_of = partial(make_context, correspondences, options, hold_cameras, threads)
        context = context_of(optics=optics)
        chained = chain_tracks(pairs, context)
        start = partial(initialize, correspondences.camera_indices, pairs.sequential, chained)
        estimate, forest, context = start(context)
        if may_be_crop(context):
            cropped = context_of(is_crop=True, optics=optics)
            if fits_as_crop(estimate, context, cropped):
                estimate, forest, context = start(cropped)
        triangulated = within_parts(chained, estimate.roots, context)
        estimate = retriangulate(estimate, triangulated, context, context.tuning.start.final_filter)
        estimate, tracks, forest = split_at_breaks(estimate, triangulated, forest, context)
    within, across = split_by_video(pairs.loops, context)
    if within:
        with progress.stage("loop closing"):
            estimate, tracks, accepted = close_loops(
                estimate, tracks, within, forest.parents, context
            )
    if across or context.rigs:
        with progress.stage("joining videos"):
            is_sound = ~is_weak(estimate, context)
            estimate, tracks, ties = join_videos(
                estimate, tracks, chained, across, is_sound, context
            )
            accepted = [*accepted, *ties]
    with progress.stage("bundle adjustment"):
        if tracks is not triangulated:
            estimate = retriangulate(estimate, tracks, context, context.tuning.loops.joined_filter)
        estimate = refine(estimate, tracks, context)
        if (depth_focal := correspondences.keypoints.depth_focal) and context.is_metric:
            estimate = rescale_to_focal(estimate, depth_focal)
        estimate, context, findings = survey_parts(estimate, context)
        ends = {(pair.first, pair.second) for pair in accepted}
        sparse_map = summarize(estimate, chained, forest.roots, ends, correspondences, context)
    return Mapped(sparse_map, estimate, context, chained, tracks, findings)
