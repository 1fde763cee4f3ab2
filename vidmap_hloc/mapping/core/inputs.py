"""From correspondences to what the mapper's stages work on."""

from dataclasses import dataclass, replace

import numpy as np

from glomap_ext.limits import MIN_PAIR_INLIERS
from vidmap_hloc.geometry.camera_models import PANORAMA
from vidmap_hloc.geometry.lenses import with_model
from vidmap_hloc.mapping.core.camera_model import CameraModel
from vidmap_hloc.mapping.core.context import Context
from vidmap_hloc.mapping.core.measurements import measure
from vidmap_hloc.mapping.core.tracks import Tracks, keypoint_links, link_tracks
from vidmap_hloc.mapping.options import AUTO_MODEL, GIVEN_MODEL, MapperOptions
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


def without_keypoints(given: Correspondences, left_out: np.ndarray) -> Correspondences:
    if not left_out.any():
        return given
    offsets, pairs = given.keypoints.offsets, []
    for pair in given.pairs:
        stays = ~left_out[pair.matches + offsets[[pair.first, pair.second]]].any(axis=1)
        if stays.any():
            pairs.append(replace(pair, matches=pair.matches[stays]))
    return replace(given, pairs=pairs)


def make_context(
    given: Correspondences, options: MapperOptions, hold_cameras: bool, threads: int
) -> Context:
    cameras, name = given.cameras, options.camera_model or AUTO_MODEL
    if name not in (AUTO_MODEL, GIVEN_MODEL) and not hold_cameras:
        cameras = [with_model(camera, name) for camera in cameras]
    # A panorama has nothing to estimate.
    hold_cameras |= all(camera.model.name == PANORAMA for camera in cameras)
    model = CameraModel.HELD * hold_cameras | CameraModel.FIXED_TYPE * (name != AUTO_MODEL)
    return Context(
        measure(given.keypoints, cameras, given.camera_indices, options.covariance_weighting),
        cameras,
        np.full(len(cameras), model),
        given.camera_indices,
        given.times,
        options,
        threads,
        given.video_indices(),
        np.ones(len(given.names), int),
        given.rigs,
        given.sensors,
    )


def with_camera_model(
    context: Context, added: CameraModel | np.ndarray, given: Correspondences
) -> Context:
    """`added` is for all lenses, or for each."""
    context = replace(context, models=context.models | added)
    if not (by_rows := context.has(CameraModel.READ_BY_ROWS)).any():
        return context
    settings = context.cameras, context.lens_indices, context.options.covariance_weighting, by_rows
    return replace(context, measurements=measure(given.keypoints, *settings))
