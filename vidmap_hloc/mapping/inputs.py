"""From correspondences to what the mapper's stages work on."""

from dataclasses import dataclass

from glomap_ext.limits import MIN_PAIR_INLIERS
from vidmap_hloc.mapping.context import Context
from vidmap_hloc.mapping.measurements import measure
from vidmap_hloc.mapping.options import MapperOptions
from vidmap_hloc.mapping.tracks import Tracks, keypoint_links, link_tracks
from vidmap_hloc.mapping.tuning import Tuning
from vidmap_hloc.scene.correspondences import Correspondences, Pair
from vidmap_hloc.support.errors import ReconstructionError


@dataclass(frozen=True)
class PairsByTrust:
    sequential: list[Pair]  # without `options.provenance`, the loop pairs too
    loops: list[Pair]  # yet to be vetted


def sort_pairs(pairs: list[Pair], options: MapperOptions) -> PairsByTrust:
    used = [pair for pair in pairs if options.loop_closure or not pair.is_loop]
    sequential = [pair for pair in used if not (pair.is_loop and options.provenance)]
    if not any(len(pair.matches) >= MIN_PAIR_INLIERS for pair in sequential):
        raise ReconstructionError(
            "No two images share enough points. The footage needs texture, and overlap between "
            "frames."
        )
    return PairsByTrust(sequential, [pair for pair in used if pair.is_loop and options.provenance])


def chain_tracks(pairs: PairsByTrust, context: Context) -> Tracks:
    links = keypoint_links(pairs.sequential, context.measurements.offsets)
    return link_tracks(links, len(context.measurements.xy))


def make_context(
    correspondences: Correspondences,
    options: MapperOptions,
    hold_cameras: bool,
    threads: int,
    is_crop: bool = False,
) -> Context:
    cameras, times, tuning = correspondences.cameras, correspondences.times, Tuning()
    measurements = measure(
        correspondences.keypoints,
        cameras,
        correspondences.camera_indices,
        hold_cameras,
        options.covariance_weighting,
        tuning.measurements,
        is_crop,
    )
    return Context(
        measurements, cameras, hold_cameras, times, options, tuning, threads, is_crop=is_crop
    )
