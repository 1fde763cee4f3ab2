"""Points given the cameras: triangulation, errors, angles and depths."""

from dataclasses import replace

import numpy as np

from glomap_ext import scene
from glomap_ext.cameras import Family
from glomap_ext.scene import State
from vidmap_hloc.geometry.poses import Poses
from vidmap_hloc.mapping.core.estimate import Estimate
from vidmap_hloc.mapping.core.measurements import Measurements
from vidmap_hloc.mapping.core.tracks import Tracks

# In units of the cameras' extent: no parallax is measurable beyond.
_FAR = 1e4
_FAR_RANGE = 1e2, 1e14  # inside what the solver accepts
# Triangulation adds so many nominal pixels to each sigma, and skips rays beyond so many sigmas.
_RAY_SIGMA, _MAX_RAY_ERROR = 1.0, 4.0
_MIN_COSINE = 0.01


def far_distance(state: State, measurements: Measurements) -> float:
    """The distance that stands for infinity."""
    extent = float(np.linalg.norm(np.ptp(state.centers, axis=0)))
    if measurements.depth is not None:
        extent = max(extent, 1.0)
    return float(np.clip(_FAR * extent, *_FAR_RANGE))


def triangulate(
    state: State, tracks: Tracks, measurements: Measurements, with_depth: bool, threads: int
) -> State:
    """Points for `tracks`, from their sequential observations."""
    own = tracks.where(~tracks.is_loop, min_length=1) if tracks.is_loop.any() else tracks
    bearings = measurements.bearings(own, _RAY_SIGMA, with_depth)
    blank = replace(state, points=np.zeros((len(tracks), 3)))
    far = far_distance(state, measurements)
    points = scene.triangulate(blank, bearings, _MAX_RAY_ERROR, far, threads)
    return replace(state, points=points)


def errors(
    state: State, tracks: Tracks, measurements: Measurements, threads: int
) -> tuple[np.ndarray, np.ndarray]:
    """Each observation's reprojection error: whitened, and in pixels."""
    return scene.reprojection_errors(state, measurements.pixels(tracks), threads)


def fixed_errors(
    state: State, tracks: Tracks, measurements: Measurements, threads: int
) -> np.ndarray:
    """Reprojection errors in pixels; of an edge, only across it."""
    whitened, pixels = errors(state, tracks, measurements, threads)
    edges = np.flatnonzero(measurements.is_edge[tracks.keypoints])
    pixels[edges] = whitened[edges] / np.linalg.norm(
        measurements.whitening[tracks.keypoints[edges]], axis=1
    )
    return pixels


def depths(state: State, tracks: Tracks, measurements: Measurements) -> np.ndarray:
    """Of each observed point, as `along_depth` measures it."""
    images = measurements.images[tracks.keypoints]
    offsets = state.points.take(tracks.points, axis=0) - state.centers.take(images, axis=0)
    axes = state.cam_from_world[:, 2].take(images, axis=0)
    return along_depth(offsets, axes, images, state)


def along_depth(
    offsets: np.ndarray, axes: np.ndarray, images: np.ndarray, state: State
) -> np.ndarray:
    """The depths of `offsets` from `images`: along their `axes`, but in a panorama their length."""
    depth = np.einsum("ij,ij->i", offsets, np.broadcast_to(axes, offsets.shape))
    is_panorama = state.families == Family.EQUIRECTANGULAR
    if not is_panorama.any():
        return depth
    return np.where(is_panorama[state.lens_indices[images]], np.linalg.norm(offsets, axis=1), depth)


def distances_at(
    depth: np.ndarray, rays: np.ndarray, images: np.ndarray, state: State
) -> np.ndarray:
    """Along unit rays, of points at these depths; 0 for a ray that has no depth."""
    cosines = along_depth(rays, np.eye(3)[2], images, state)
    return depth / np.where(cosines > _MIN_COSINE, cosines, np.inf)


def triangulation_angles(
    state: State, tracks: Tracks, measurements: Measurements, threads: int
) -> np.ndarray:
    """For each point, the widest angle between its first ray and another, in radians."""
    return scene.triangulation_angles(state, measurements.pixels(tracks), threads)


def group_medians(groups: np.ndarray, values: np.ndarray, count: int, default: float) -> np.ndarray:
    """The median of the values in each of `count` groups."""
    medians = np.full(count, float(default))
    if len(values):
        # One sort of a combined key is several times faster than lexsort.
        low, span = values.min(), np.ptp(values) * (1 + 1e-6) + 1e-300
        keys = np.sort(groups + (values - low) / span)
        sizes = np.bincount(groups, minlength=count)
        used = np.flatnonzero(sizes)
        medians[used] = low + span * (keys[(np.cumsum(sizes) - (sizes + 1) // 2)[used]] - used)
    return medians


def scene_depths(state: State, tracks: Tracks, measurements: Measurements) -> np.ndarray:
    """The median depth of the points that each image sees."""
    depth = depths(state, tracks, measurements)
    images, log_depth = measurements.images[tracks.keypoints[depth > 0]], np.log(depth[depth > 0])
    overall = float(np.median(log_depth)) if len(log_depth) else 0.0
    return np.exp(group_medians(images, log_depth, measurements.num_images, overall))


def carried_points(
    estimate: Estimate, poses: Poses, scales: np.ndarray, measurements: Measurements
) -> np.ndarray:
    """Each point goes with the first image that sees it, to that image's new pose and scale."""
    state, tracks, points = estimate.state, estimate.tracks, estimate.state.points.copy()
    seen = np.flatnonzero(tracks.lengths)
    images = measurements.images[tracks.keypoints[tracks.starts[seen]]]
    in_cam = Poses(state.cam_from_world, state.centers)[images].to_cam(points[seen])
    points[seen] = poses[images].to_world(in_cam * scales[images, None])
    return points
