"""A track-level simulator: what the front end would give the mapper, with the truth beside it."""

from dataclasses import dataclass, fields, replace
from typing import TypeVar

import numpy as np
import pycolmap

from vidmap_hloc.geometry.poses import Poses, Trajectory
from vidmap_hloc.scene.correspondences import Correspondences, Keypoints, Pair
from vidmap_hloc.support.errors import InputError
from vidmap_hloc.synthetic.walk_depth import RELATIVE_SIGMA, DepthErrors
from vidmap_hloc.synthetic.walk_loops import LoopMatcher, Sightings
from vidmap_hloc.synthetic.walk_options import WalkOptions
from vidmap_hloc.synthetic.walk_path import make_path
from vidmap_hloc.synthetic.walk_tracks import Tracks, expand, make_tracks

KEYFRAME_INTERVAL = 0.25  # seconds
MIN_REPORTED_NOISE = 0.01  # pixels; keeps the covariances of exact keypoints invertible


@dataclass(frozen=True)
class SimulatedWalk:
    correspondences: Correspondences
    poses: Poses
    points: np.ndarray  # (T, 3) one for each sequential track
    camera: pycolmap.Camera  # the true one
    is_false_loop: np.ndarray  # one for each of `correspondences.pairs`
    point_indices: np.ndarray  # (K,) of each keypoint; -1 where a false loop appended it
    is_outlier: np.ndarray  # (K,)
    depth_scales: np.ndarray  # (N,) each image's depth prior over its true depth

    @property
    def trajectory(self) -> Trajectory:
        return Trajectory(KEYFRAME_INTERVAL * np.arange(len(self.poses)), self.poses)


@dataclass(frozen=True)
class _Measurements:
    xy: np.ndarray
    covariance: np.ndarray
    is_outlier: np.ndarray


def simulate_walk(options: WalkOptions | None = None) -> SimulatedWalk:
    """Simulate a walk; the same options give the same walk.

    Depth priors and false loops change nothing else: they have their own random streams, and the
    keypoints that false loops append come last in their images.
    """
    options = options or WalkOptions()
    count = options.num_keyframes
    streams = np.random.default_rng(options.seed).spawn(7)
    path_rng, track_rng, noise_rng, drift_rng, loop_rng, false_rng, depth_rng = streams
    camera = _true_camera(options)
    path = make_path(options, path_rng)
    tracks = make_tracks(options, path, camera, track_rng)

    track_indices, images = tracks.observations()
    tracked = Sightings(
        images, track_indices, path.poses[images].to_cam(tracks.points[track_indices])
    )
    order, offsets = _group_by_image(images, count)
    pairs = _sequential_pairs(tracks, order, offsets, options.hops)

    tracks_by_image = np.split(track_indices[order], offsets[1:-1])
    matcher = LoopMatcher(options, path, camera, tracks, tracks_by_image)
    true_loops = matcher.true_pairs(loop_rng)
    groups = [(_concatenate([tracked, *matcher.take_appended()]), noise_rng)]
    false_loops = matcher.false_pairs(true_loops, false_rng)
    if appended := matcher.take_appended():
        groups.append((_concatenate(appended), false_rng))
    pairs += true_loops + false_loops

    sightings = _concatenate([group for group, _ in groups])
    measured = _concatenate([_measure(group, camera, options, rng) for group, rng in groups])
    if options.track_drift:
        measured.xy[: len(images)] += options.track_drift * _random_walks(tracks, drift_rng)
    size = np.array([camera.width, camera.height])
    order, offsets = _group_by_image(sightings.images, count)
    keypoints = Keypoints(offsets, measured.xy[order].clip(0, size), measured.covariance[order])
    depth_errors = DepthErrors(count, depth_rng)
    if options.depth_priors:
        factors = depth_errors.factors(sightings.images[order], keypoints.xy / size)
        depth = sightings.points_in_cam[order, 2] * factors
        keypoints = replace(keypoints, depth=depth, depth_sigma=RELATIVE_SIGMA * depth)

    return SimulatedWalk(
        correspondences=Correspondences(
            names=[f"{index:06d}.jpg" for index in range(count)],
            cameras=[_given_camera(options)],
            camera_indices=np.zeros(count, np.int32),
            keypoints=keypoints,
            pairs=pairs,
            times=KEYFRAME_INTERVAL * np.arange(count),
        ),
        poses=path.poses,
        points=tracks.points,
        camera=camera,
        is_false_loop=np.arange(len(pairs)) >= len(pairs) - len(false_loops),
        point_indices=sightings.tracks[order],
        is_outlier=measured.is_outlier[order],
        depth_scales=depth_errors.scales,
    )


def _camera(options: WalkOptions, focal: float, radial: float) -> pycolmap.Camera:
    params = [focal, options.width / 2, options.height / 2]
    return pycolmap.Camera(
        camera_id=1,
        model="SIMPLE_RADIAL" if options.radial_distortion else "SIMPLE_PINHOLE",
        width=options.width,
        height=options.height,
        params=[*params, radial] if options.radial_distortion else params,
        has_prior_focal_length=options.calibrated,
    )


def _true_camera(options: WalkOptions) -> pycolmap.Camera:
    # r (1 + k r^2) must reach the image's corner before it turns back.
    corner = np.hypot(options.width, options.height) / (2 * options.focal)
    strongest = -4 / (27 * corner**2)
    if options.radial_distortion <= strongest:
        raise InputError(
            f"A radial_distortion of {options.radial_distortion} folds the image's corners. "
            f"Keep it above {strongest:.3f}."
        )
    return _camera(options, options.focal, options.radial_distortion)


def _given_camera(options: WalkOptions) -> pycolmap.Camera:
    if options.calibrated:
        return _true_camera(options)
    return _camera(options, options.focal * options.focal_prior_ratio, 0.0)


Rows = TypeVar("Rows", Sightings, _Measurements)


def _concatenate(parts: list[Rows]) -> Rows:
    if len(parts) == 1:
        return parts[0]
    names = [field.name for field in fields(parts[0])]
    return type(parts[0])(*(np.concatenate([getattr(p, name) for p in parts]) for name in names))


def _group_by_image(images: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The order that sorts rows by image, and the offset of each image in it."""
    offsets = np.concatenate([[0], np.cumsum(np.bincount(images, minlength=count))])
    return np.argsort(images, kind="stable"), offsets


def _sequential_pairs(
    tracks: Tracks, order: np.ndarray, offsets: np.ndarray, hops: tuple[int, ...]
) -> list[Pair]:
    index_in_image = np.empty(len(order), np.int32)
    index_in_image[order] = expand(np.diff(offsets))[1]
    track_indices, ages = expand(tracks.lengths)
    remaining = (tracks.lengths[track_indices] - ages)[order]
    pairs = []
    for hop in set(hops):
        rows = np.flatnonzero(remaining > hop)
        matches = np.column_stack([index_in_image[order[rows]], index_in_image[order[rows] + hop]])
        by_image = np.split(matches, np.searchsorted(rows, offsets[1:-1]))
        pairs += [Pair(i, i + hop, found, False) for i, found in enumerate(by_image) if len(found)]
    return sorted(pairs, key=lambda pair: (pair.first, pair.second))


def _measure(
    sightings: Sightings, camera: pycolmap.Camera, options: WalkOptions, rng: np.random.Generator
) -> _Measurements:
    count = len(sightings.images)
    sizes = np.exp(rng.normal(0, 0.3, count))
    elongations = np.sqrt(rng.uniform(1, 3, count))
    along = _random_directions(count, rng)
    across = along[:, ::-1] * [-1, 1]
    major, minor = along * (sizes * elongations)[:, None], across * (sizes / elongations)[:, None]
    noise = major * rng.normal(size=(count, 1)) + minor * rng.normal(size=(count, 1))
    covariance = major[:, :, None] * major[:, None] + minor[:, :, None] * minor[:, None]
    covariance *= max(options.pixel_noise, MIN_REPORTED_NOISE) ** 2

    xy = camera.img_from_cam(sightings.points_in_cam) + options.pixel_noise * noise
    is_outlier = rng.random(count) < options.outlier_share
    num_outliers = int(is_outlier.sum())
    xy[is_outlier] += rng.uniform(10, 50, (num_outliers, 1)) * _random_directions(num_outliers, rng)
    return _Measurements(xy, covariance, is_outlier)


def _random_directions(count: int, rng: np.random.Generator) -> np.ndarray:
    angles = rng.uniform(0, 2 * np.pi, count)
    return np.column_stack([np.cos(angles), np.sin(angles)])


def _random_walks(tracks: Tracks, rng: np.random.Generator) -> np.ndarray:
    """An offset for each observation that starts at zero and takes unit steps along its track."""
    ages = expand(tracks.lengths)[1]
    walk = np.cumsum(rng.normal(size=(len(ages), 2)), axis=0)
    return walk - walk[np.arange(len(ages)) - ages]
