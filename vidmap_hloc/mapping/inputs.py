"""From correspondences to what the mapper's stages work on."""

from dataclasses import dataclass

from glomap_ext.limits import MIN_PAIR_INLIERS
from vidmap_hloc.geometry.camera_models import PANORAMA
from vidmap_hloc.geometry.lenses import with_model
from vidmap_hloc.mapping.context import Context
from vidmap_hloc.mapping.measurements import measure
from vidmap_hloc.mapping.optics import Optics
from vidmap_hloc.mapping.options import AUTO_MODEL, GIVEN_MODEL, MapperOptions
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
    optics: Optics = Optics.PLAIN,
) -> Context:
    cameras, times, tuning = correspondences.cameras, correspondences.times, Tuning()
    model = options.camera_model or AUTO_MODEL
    if model not in (AUTO_MODEL, GIVEN_MODEL) and not hold_cameras:
        cameras = [with_model(camera, model) for camera in cameras]
    elif Optics.FISHEYE in optics:
        cameras = [with_model(camera, "OPENCV_FISHEYE") for camera in cameras]
    # A panorama has nothing to estimate.
    hold_cameras |= all(camera.model.name == PANORAMA for camera in cameras)
    measurements = measure(
        correspondences.keypoints,
        cameras,
        correspondences.camera_indices,
        options.covariance_weighting,
        tuning.measurements,
        is_crop,
    )
    return Context(
        measurements,
        cameras,
        hold_cameras,
        times,
        options,
        tuning,
        threads,
        correspondences.video_indices(),
        correspondences.rigs,
        is_crop=is_crop,
        keeps_models=model != AUTO_MODEL,
        optics=optics,
        sensors=correspondences.sensors,
    )
