"""From the mapper's working state to its result."""

from collections.abc import Collection

import numpy as np
import pycolmap

from glomap_ext.cameras import LensParameter
from glomap_ext.scene import State
from vidmap_hloc.geometry import quaternions
from vidmap_hloc.geometry.cameras import shutter_phase
from vidmap_hloc.geometry.lenses import CENTER, STRETCH, Lens
from vidmap_hloc.geometry.poses import Poses
from vidmap_hloc.mapping.adjustment.levelling import up_by_edges
from vidmap_hloc.mapping.core.camera_model import CameraModel
from vidmap_hloc.mapping.core.context import Context
from vidmap_hloc.mapping.core.estimate import Estimate
from vidmap_hloc.mapping.core.measurements import by_lens
from vidmap_hloc.mapping.core.parallax import PARALLAX
from vidmap_hloc.mapping.core.structure import errors, fixed_errors, triangulation_angles
from vidmap_hloc.mapping.core.tracks import Tracks
from vidmap_hloc.mapping.priors.depth import depth_counts
from vidmap_hloc.mapping.priors.motion import is_weak
from vidmap_hloc.scene.correspondences import Correspondences
from vidmap_hloc.scene.sparse_map import LensFacts, Part, SparseMap
from vidmap_hloc.support.errors import ReconstructionError

# Pixels. An observation that misses by more is dropped, and so is a part in which most do.
_MAX_ERROR = 2.5


def summarize(
    estimate: Estimate,
    sequential: Tracks,
    chain_roots: np.ndarray,
    accepted_loops: Collection[tuple[int, int]],
    left_out: np.ndarray,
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
    firsts = np.unique(context.videos, return_index=True)[1]
    cameras, camera_indices = _cameras(state, context)
    loops = [(pair.first, pair.second) for pair in correspondences.pairs if pair.is_loop]
    return SparseMap(
        parts=parts,
        cameras=cameras,
        camera_indices=camera_indices,
        xy=_as_colmap_sees(correspondences, estimate, context),
        videos=context.videos,
        facts=[_facts(lens, state, context) for lens in state.lens_indices[firsts]],
        depth_scales=None if context.measurements.depth is None else np.exp(state.log_depth_scales),
        loops=np.array(loops, int).reshape(-1, 2),
        loop_accepted=np.array([ends in accepted_loops for ends in loops], bool),
        is_weak=weak,
        joins=tuple(np.setdiff1d(chain_roots, estimate.roots).tolist()),
        left_out=np.flatnonzero(left_out),
    )


def _facts(lens: int, state: State, context: Context) -> LensFacts:
    model = CameraModel(int(context.models[lens]))
    return LensFacts(
        readout=float(state.lenses[lens, LensParameter.READOUT]),
        is_crop=CameraModel.READ_BY_ROWS in model,
        focal_is_guess=CameraModel.PRIOR_FOCAL in model,
        zooming=CameraModel.ZOOM in model,
        squeezed=CameraModel.SQUEEZE in model,
        sliding=CameraModel.SLIDING_CROP in model,
        stretch=tuple(state.lenses[lens, STRETCH].tolist()),
    )


def _cameras(state: State, context: Context) -> tuple[list[pycolmap.Camera], np.ndarray]:
    """With the index of each image's."""
    varies = context.images_with(CameraModel.ZOOM | CameraModel.SLIDING_CROP)
    owners = np.column_stack([state.lens_indices, varies * np.arange(len(varies))])
    _, firsts, indices = np.unique(owners, axis=0, return_index=True, return_inverse=True)
    sources = state.lens_indices[firsts]
    lenses = state.lenses[sources]
    lenses[:, LensParameter.LOG_FOCAL] += state.log_zooms[firsts]
    lenses[:, CENTER] += state.total_shifts()[firsts]
    cameras = [
        _camera(Lens(parameters, state.families[lens]), context.cameras[lens], context.models[lens])
        for parameters, lens in zip(lenses, sources, strict=True)
    ]
    return cameras, indices.ravel()


def _camera(lens: Lens, given: pycolmap.Camera, flags: int) -> pycolmap.Camera:
    if flags & CameraModel.HELD:
        return given
    model = given.model.name if flags & CameraModel.FIXED_TYPE else None
    camera = lens.camera((given.width, given.height), model)
    if model:
        # What was held comes back exactly, not by way of its logarithm.
        is_held = np.isclose(camera.params, given.params, rtol=1e-13, atol=0)
        camera.params = np.where(is_held, given.params, camera.params)
    return camera


def _stiff_from_cam(state: State) -> np.ndarray:
    """(N, 3, 3) undoes the play of each image. COLMAP's rigs have none."""
    assert state.mounts is not None
    return quaternions.from_vectors(-state.mounts.plays)


def _mounts(estimate: Estimate) -> Poses | None:
    mounts = estimate.state.mounts
    if mounts is None or estimate.mounting is None:
        return None
    centers = np.where(estimate.mounting.is_known[:, None], mounts.centers, np.nan)
    return Poses(mounts.cam_from_rig, centers)


def _parts(
    estimate: Estimate, sequential: Tracks, weak: np.ndarray, context: Context
) -> list[Part]:
    state, tracks, measurements = estimate.state, estimate.tracks, context.measurements
    _, pixel_errors = errors(state, tracks, measurements, context.threads)
    images = measurements.images[tracks.keypoints]
    keep = pixel_errors < _MAX_ERROR * measurements.image_pixels[images]
    # COLMAP lets an image observe a point once. Tracks are in image order.
    keep[1:] &= (images[1:] != images[:-1]) | (tracks.points[1:] != tracks.points[:-1])
    angles = triangulation_angles(state, tracks, measurements, context.threads)
    is_located = angles > PARALLAX.min_angle
    if context.depth_in_adjustment and measurements.depth is not None:
        is_located |= tracks.sums(measurements.depth[tracks.keypoints, 1]) > 0
    keep &= (is_located & (tracks.sums(keep) >= 2))[tracks.points] & estimate.has_parallax[images]
    origin = sequential.point_of_keypoint(len(measurements.xy))[tracks.keypoints]
    first_origin = np.full(len(tracks), len(sequential))
    np.minimum.at(first_origin, tracks.points[origin >= 0], origin[origin >= 0])
    is_loop = origin != first_origin[tracks.points]
    is_metric = (depth_counts(estimate, measurements) > 0) & context.is_metric
    is_metric |= estimate.has_baseline

    misses = fixed_errors(state, tracks, measurements, context.threads)
    misses /= measurements.image_pixels[images]
    poses = Poses(
        _stiff_from_cam(state) @ state.cam_from_world if state.mounts else state.cam_from_world,
        state.centers,
    )
    parts, observed_roots = [], estimate.roots[images]
    for root in np.flatnonzero(np.bincount(estimate.roots) > 1):
        own, observed = np.flatnonzero(estimate.roots == root), observed_roots == root
        if weak[own].mean() > 1 / 2 or not np.median(misses[observed]) < _MAX_ERROR:
            continue
        kept = tracks.where(keep & observed)
        parts.append(
            Part(
                images=own,
                poses=poses[own],
                points=state.points[kept.lengths > 0],
                track_starts=np.unique(kept.starts),
                keypoints=kept.keypoints,
                errors=pixel_errors[keep & observed],
                is_loop=is_loop[keep & observed],
                has_parallax=bool(estimate.has_parallax[root]),
                metric=bool(is_metric[own].any()),
                mounts=_mounts(estimate),
                plays=estimate.plays if state.mounts else None,
                ground=up_by_edges(state, own, context),
            )
        )
    return sorted(parts, key=lambda part: -len(part.images))


def _as_colmap_sees(
    correspondences: Correspondences, estimate: Estimate, context: Context
) -> np.ndarray:
    """The keypoints by a global shutter, unstretched, and on a stiff rig."""
    keypoints, state = correspondences.keypoints, estimate.state
    plays = estimate.plays
    if not (state.lenses[:, [LensParameter.READOUT, *STRETCH]].any() or plays.any()):
        return keypoints.xy
    xy = keypoints.xy.copy()
    for lens, rows in by_lens(state.lens_indices[context.measurements.images], len(state.lenses)):
        if keypoints.velocity is not None:
            phase = shutter_phase(
                xy[rows], context.cameras[lens], context.has(CameraModel.READ_BY_ROWS)[lens]
            )
            delay = state.lenses[lens, LensParameter.READOUT] * phase
            xy[rows] -= delay[:, None] * keypoints.velocity[rows]
        own = Lens(state.lenses[lens], state.families[lens])
        xy[rows] = own.unstretched(xy[rows])
        if plays[lens]:
            own, turns = (
                own.with_values(STRETCH, 0),
                _stiff_from_cam(state)[context.measurements.images[rows]],
            )
            rays = own.rays(xy[rows])
            shifts = own.pixels(np.einsum("nij,nj->ni", turns, rays)) - own.pixels(rays)
            xy[rows] += np.nan_to_num(shifts)
    return xy
