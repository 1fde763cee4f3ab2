"""From the mapper's working state to its result."""

from collections.abc import Sequence

import numpy as np
import pycolmap

from glomap_ext.cameras import LensParameter
from vidmap_hloc.geometry.cameras import shutter_phase
from vidmap_hloc.geometry.lenses import CENTER, STRETCH, Lens
from vidmap_hloc.geometry.poses import Poses
from vidmap_hloc.mapping.adjustment.depth_terms import depth_counts
from vidmap_hloc.mapping.adjustment.weak_frames import is_weak
from vidmap_hloc.mapping.context import Context
from vidmap_hloc.mapping.estimate import Estimate
from vidmap_hloc.mapping.measurements import by_lens
from vidmap_hloc.mapping.structure import errors, fixed_errors, triangulation_angles
from vidmap_hloc.mapping.tracks import Tracks
from vidmap_hloc.scene.correspondences import Correspondences, Pair
from vidmap_hloc.scene.sparse_map import Part, SparseMap
from vidmap_hloc.support.errors import ReconstructionError


def summarize(
    estimate: Estimate,
    sequential: Tracks,
    chain_roots: np.ndarray,
    accepted_loops: Sequence[Pair],
    correspondences: Correspondences,
    context: Context,
) -> SparseMap:
    weak = is_weak(estimate, context)
    parts = _parts(estimate, sequential, weak, context)
    if not parts:
        raise ReconstructionError(
            "No images could be tied together with confidence. The footage needs a static, "
            "textured scene and overlap between frames."
        )
    state = estimate.state
    first_lens = Lens(state.lenses[0], state.families[0])
    cameras, camera_indices = _cameras(estimate, context)
    loops = [(pair.first, pair.second) for pair in correspondences.pairs if pair.is_loop]
    accepted = {(pair.first, pair.second) for pair in accepted_loops}
    return SparseMap(
        parts=parts,
        cameras=cameras,
        camera_indices=camera_indices,
        xy=first_lens.unstretched(_without_shutter(correspondences, estimate, context.is_crop)),
        readout=float(state.lenses[0, LensParameter.READOUT]),
        depth_scales=None if context.measurements.depth is None else np.exp(state.log_depth_scales),
        loops=np.array(loops, int).reshape(-1, 2),
        loop_accepted=np.array([ends in accepted for ends in loops], bool),
        is_weak=weak,
        focal_is_guess=context.focal_is_guess,
        zooming=estimate.zooming,
        joins=tuple(np.setdiff1d(chain_roots, estimate.roots).tolist()),
        sliding=state.shifts is not None,
        stretch=tuple(first_lens.parameters[STRETCH].tolist()),
    )


def _cameras(estimate: Estimate, context: Context) -> tuple[list[pycolmap.Camera], np.ndarray]:
    """With the index of each image's."""
    state = estimate.state
    if context.hold_cameras:
        return context.cameras, state.lens_indices
    lenses, sources, indices = state.lenses, np.arange(len(state.lenses)), state.lens_indices
    if estimate.zooming or state.shifts is not None:
        sources, indices = indices, np.arange(len(indices))
        lenses = lenses[sources]
        lenses[:, LensParameter.LOG_FOCAL] += state.log_zooms
        lenses[:, CENTER] += state.total_shifts()
    cameras = []
    for parameters, source in zip(lenses, sources, strict=True):
        given = context.cameras[source]
        model = given.model.name if context.keeps_models else None
        camera = Lens(parameters, state.families[source]).camera((given.width, given.height), model)
        if model:
            # What was held comes back exactly, not by way of its logarithm.
            is_held = np.isclose(camera.params, given.params, rtol=1e-13, atol=0)
            camera.params = np.where(is_held, given.params, camera.params)
        cameras.append(camera)
    return cameras, indices


def _parts(
    estimate: Estimate, sequential: Tracks, weak: np.ndarray, context: Context
) -> list[Part]:
    state, tracks, measurements = estimate.state, estimate.tracks, context.measurements
    tuning = context.tuning.trust
    _, pixel_errors = errors(state, tracks, measurements, context.threads)
    images = measurements.images[tracks.keypoints]
    keep = pixel_errors < tuning.max_observation_error * measurements.pixel
    # COLMAP lets an image observe a point once. Tracks are in image order.
    keep[1:] &= (images[1:] != images[:-1]) | (tracks.points[1:] != tracks.points[:-1])
    angles = triangulation_angles(state, tracks, measurements, context.threads)
    is_located = angles > tuning.min_point_angle
    if context.depth_in_adjustment and measurements.depth is not None:
        is_located |= tracks.sums(measurements.depth[tracks.keypoints, 1]) > 0
    keep &= (is_located & (tracks.sums(keep) >= 2))[tracks.points] & estimate.has_parallax[images]
    origin = sequential.point_of_keypoint(len(measurements.xy))[tracks.keypoints]
    first_origin = np.full(len(tracks), len(sequential))
    np.minimum.at(first_origin, tracks.points[origin >= 0], origin[origin >= 0])
    is_loop = origin != first_origin[tracks.points]
    has_depth = depth_counts(estimate, measurements) > 0

    misses = fixed_errors(state, tracks, measurements, context.threads)
    parts, observed_roots = [], estimate.roots[images]
    for root in np.flatnonzero(np.bincount(estimate.roots) > 1):
        own, observed = np.flatnonzero(estimate.roots == root), observed_roots == root
        if weak[own].mean() > tuning.max_weak_share:
            continue
        if not np.median(misses[observed]) < tuning.max_median_error * measurements.pixel:
            continue
        kept = tracks.where(keep & observed)
        parts.append(
            Part(
                images=own,
                poses=Poses(state.cam_from_world, state.centers)[own],
                points=state.points[kept.lengths > 0],
                track_starts=np.unique(kept.starts),
                keypoints=kept.keypoints,
                errors=pixel_errors[keep & observed],
                is_loop=is_loop[keep & observed],
                has_parallax=bool(estimate.has_parallax[root]),
                metric=bool(has_depth[own].any() and context.is_metric),
            )
        )
    return sorted(parts, key=lambda part: -len(part.images))


def _without_shutter(
    correspondences: Correspondences, estimate: Estimate, is_crop: bool
) -> np.ndarray:
    keypoints, state = correspondences.keypoints, estimate.state
    readouts = state.lenses[:, LensParameter.READOUT]
    if keypoints.velocity is None or not readouts.any():
        return keypoints.xy
    xy = keypoints.xy.copy()
    for lens, rows in by_lens(state.lens_indices[keypoints.image_indices()], len(readouts)):
        delay = readouts[lens] * shutter_phase(xy[rows], correspondences.cameras[lens], is_crop)
        xy[rows] -= delay[:, None] * keypoints.velocity[rows]
    return xy
