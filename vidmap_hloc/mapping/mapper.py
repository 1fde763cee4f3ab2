"""The mapper's schedule: select a hypothesis, close the loops, adjust; again if rows wobble."""

from dataclasses import replace

import numpy as np

from vidmap_hloc.mapping.adjustment.refinement import refine
from vidmap_hloc.mapping.adjustment.repeats import count_repeats
from vidmap_hloc.mapping.adjustment.rescaling import carry_scale
from vidmap_hloc.mapping.adjustment.sampling import retriangulate, within_parts
from vidmap_hloc.mapping.adjustment.wobble import fit_waves
from vidmap_hloc.mapping.checkpoints import ArrayStore, Checkpoint, Reached
from vidmap_hloc.mapping.core.context import Context
from vidmap_hloc.mapping.core.inputs import (
    PairsByTrust,
    chain_tracks,
    make_context,
    sort_pairs,
    with_camera_model,
    without_keypoints,
)
from vidmap_hloc.mapping.core.mapped import Mapped
from vidmap_hloc.mapping.core.thresholds import LOOSE_FILTER
from vidmap_hloc.mapping.core.tracks import Tracks
from vidmap_hloc.mapping.loops.closing import close_loops
from vidmap_hloc.mapping.motion.still_camera import before_a_still_camera
from vidmap_hloc.mapping.options import MapperOptions
from vidmap_hloc.mapping.priors.depth import rescale_to_focal
from vidmap_hloc.mapping.priors.motion import is_weak
from vidmap_hloc.mapping.rigs.joining import join_videos, split_by_video
from vidmap_hloc.mapping.selection.fitting import Fitter
from vidmap_hloc.mapping.selection.focal_priors import dropped_priors, tested_priors
from vidmap_hloc.mapping.selection.search import search
from vidmap_hloc.mapping.sensors.gps_adjustment import adjust_to_gps
from vidmap_hloc.mapping.sensors.imu_adjustment import adjust_to_imu, imu_ruler
from vidmap_hloc.mapping.start.breaks import split_at_breaks
from vidmap_hloc.mapping.summary import summarize
from vidmap_hloc.scene.correspondences import Correspondences, Pair
from vidmap_hloc.scene.findings import Finding, Kind
from vidmap_hloc.support.errors import ReconstructionError
from vidmap_hloc.support.progress import Progress

_POSITIONED, _CLOSED, _ADJUSTED = 1, 2, 3


def reconstruct(
    given: Correspondences,
    options: MapperOptions,
    hold_cameras: bool = False,
    threads: int = 1,
    progress: Progress | None = None,
    checkpoints: ArrayStore | None = None,
) -> Mapped:
    """With `hold_cameras`, the given intrinsics are used exactly as they are."""
    progress = progress or Progress()
    settings = options, hold_cameras, threads, progress, checkpoints
    first = _solved(given, *settings)
    with progress.stage("bundle adjustment"):
        if (fit := fit_waves(first, given.pairs)) is None:
            return first
    steady = replace(given.keypoints, xy=fit.steady_xy())
    try:
        mapped = _solved(replace(given, keypoints=steady), *settings)
    except ReconstructionError:
        return first
    if 0 < len(first.sparse_map.left_out) < 2 * len(mapped.sparse_map.left_out):
        return first  # the movers were no waves
    context = replace(
        mapped.context,
        waves={image: fit.waves(image) for image in range(len(given.names))},
        overconfidence=fit.overconfidence * mapped.context.overconfidence,
    )
    return replace(mapped, context=context, findings=[*mapped.findings, Finding(Kind.WOBBLE)])


def _solved(
    given: Correspondences,
    options: MapperOptions,
    hold_cameras: bool,
    threads: int,
    progress: Progress,
    checkpoints: ArrayStore | None,
) -> Mapped:
    with progress.stage("positioning"):
        plain = make_context(given, options, hold_cameras, threads)
        ignored, is_turntable = before_a_still_camera(given, plain)
        plain = replace(plain, cameras=tested_priors(given, ignored, plain))
        checkpoint = Checkpoint(checkpoints, given, plain)
        if (reached := checkpoint.load()) is None:
            checkpoint.save(reached := _position(Fitter(given, ignored, plain)))
        context = with_camera_model(plain, reached.model, given)
        pairs = sort_pairs(without_keypoints(given, reached.left_out).pairs, options)
        chained = chain_tracks(pairs, context)
    if reached.stages < _CLOSED:
        checkpoint.save(reached := _close(reached, pairs, chained, context, progress))
    with progress.stage("bundle adjustment"):
        context = replace(context, repeats=count_repeats(chained, context.measurements))
        if reached.stages < _ADJUSTED:
            refined = refine(reached.estimate, reached.tracks, context)
            checkpoint.save(reached := replace(reached, stages=_ADJUSTED, estimate=refined))
        estimate = reached.estimate
        if (depth_focal := given.keypoints.depth_focal) and context.is_metric:
            estimate = rescale_to_focal(estimate, depth_focal)
        is_start = np.diff(reached.forest.roots, prepend=-1) != 0
        estimate, context = carry_scale(
            estimate, chained, reached.tracks, is_start, imu_ruler, context
        )
        estimate, context, findings = adjust_to_gps(estimate, context)
        estimate, context = adjust_to_imu(estimate, context)
        starts, loops = reached.forest.roots, reached.accepted_loops
        sparse_map = summarize(estimate, chained, starts, loops, reached.left_out, given, context)
    findings += (
        dropped_priors(given, context, sparse_map) + [Finding(Kind.TURNTABLE)] * is_turntable
    )
    return Mapped(sparse_map, estimate, context, chained, reached.tracks, findings)


def _position(fitter: Fitter) -> Reached:
    """The best hypothesis, with points for all its tracks."""
    best = search(fitter)
    context, left_out = best.context, best.hypothesis.left_out
    tracks = fitter.tracks.where(~left_out[fitter.tracks.keypoints])
    tracks = within_parts(tracks, best.estimate.roots, context)
    estimate = retriangulate(best.estimate, tracks, context, LOOSE_FILTER)
    estimate, tracks, forest = split_at_breaks(estimate, tracks, best.forest, context)
    loops = _ends([pair for pair in fitter.pairs(best.hypothesis) if pair.is_loop])
    return Reached(_POSITIONED, best.hypothesis.model, left_out, estimate, tracks, forest, loops)


def _close(
    reached: Reached, pairs: PairsByTrust, chained: Tracks, context: Context, progress: Progress
) -> Reached:
    estimate, tracks, loops = reached.estimate, reached.tracks, reached.accepted_loops
    within, across = split_by_video(pairs.loops, context)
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
    if tracks is not reached.tracks:
        with progress.stage("bundle adjustment"):
            estimate = retriangulate(estimate, tracks, context, LOOSE_FILTER)
    return replace(reached, stages=_CLOSED, estimate=estimate, tracks=tracks, accepted_loops=loops)


def _ends(pairs: list[Pair]) -> frozenset[tuple[int, int]]:
    return frozenset((pair.first, pair.second) for pair in pairs)
