"""The mapper's schedule."""

from dataclasses import dataclass, replace

from vidmap_hloc.correspondences import Correspondences
from vidmap_hloc.errors import ReconstructionError
from vidmap_hloc.mapping.breaks import split_at_breaks
from vidmap_hloc.mapping.context import Context
from vidmap_hloc.mapping.depth_terms import rescale_to_focal
from vidmap_hloc.mapping.estimate import Estimate
from vidmap_hloc.mapping.initialization import initialize
from vidmap_hloc.mapping.loop_closing import close_loops
from vidmap_hloc.mapping.measurements import measure
from vidmap_hloc.mapping.options import MapperOptions
from vidmap_hloc.mapping.refinement import refine
from vidmap_hloc.mapping.selection import retriangulate, within_parts
from vidmap_hloc.mapping.summary import summarize
from vidmap_hloc.mapping.tracks import keypoint_links, link_tracks
from vidmap_hloc.mapping.two_view import MIN_INLIERS
from vidmap_hloc.progress import Progress
from vidmap_hloc.sparse_map import SparseMap


@dataclass(frozen=True)
class Mapped:
    sparse_map: SparseMap
    # What it takes to pose further frames against the map.
    estimate: Estimate
    context: Context


def reconstruct(
    correspondences: Correspondences,
    options: MapperOptions,
    hold_cameras: bool = False,
    threads: int = 1,
    progress: Progress | None = None,
) -> Mapped:
    """With `hold_cameras`, the given intrinsics are used exactly as they are."""
    progress = progress or Progress()
    cameras, camera_indices = correspondences.cameras, correspondences.camera_indices
    pairs = [pair for pair in correspondences.pairs if options.loop_closure or not pair.is_loop]
    sequential = [pair for pair in pairs if not (pair.is_loop and options.provenance)]
    loops = [pair for pair in pairs if pair.is_loop and options.provenance]
    accepted = [pair for pair in sequential if pair.is_loop]
    if not any(len(pair.matches) >= MIN_INLIERS for pair in sequential):
        raise ReconstructionError(
            "No two images share enough points. The footage needs texture, and overlap between "
            "frames."
        )

    with progress.stage("positioning"):
        measurements = measure(
            correspondences.keypoints,
            cameras,
            camera_indices,
            hold_cameras,
            options.covariance_weighting,
        )
        context = Context(
            measurements, cameras, hold_cameras, correspondences.times, options, threads
        )
        chained = link_tracks(
            keypoint_links(sequential, measurements.offsets), len(measurements.xy)
        )
        estimate, forest, context = initialize(camera_indices, sequential, chained, context)
        tracks = within_parts(chained, estimate.roots, context)
        estimate = retriangulate(estimate, tracks, context, max_sigmas=8.0)
        triangulated = tracks
        forest = split_at_breaks(estimate, tracks, forest, context)
        tracks = within_parts(tracks, forest.roots, context)
        inliers = within_parts(estimate.tracks, forest.roots, context)
        estimate = replace(estimate, roots=forest.roots, tracks=inliers)
    if loops:
        with progress.stage("loop closing"):
            estimate, tracks, accepted = close_loops(
                estimate, tracks, loops, forest.parents, context
            )
    with progress.stage("bundle adjustment"):
        if tracks is not triangulated:
            estimate = retriangulate(estimate, tracks, context, max_sigmas=10.0)
        estimate = refine(estimate, tracks, context)
        if (depth_focal := correspondences.keypoints.depth_focal) and context.is_metric:
            estimate = rescale_to_focal(estimate, depth_focal)
        sparse_map = summarize(estimate, chained, forest.roots, accepted, correspondences, context)
    return Mapped(sparse_map, estimate, context)
