"""Relative poses of image pairs, from the five-point, the pure-rotation and the depth model."""

from dataclasses import dataclass

import numpy as np
import poselib

from glomap_ext.scene import LensParameter, State
from vidmap_hloc.correspondences import Pair
from vidmap_hloc.epipolar import sampson_errors
from vidmap_hloc.mapping.measurements import Measurements

MIN_INLIERS = 12
_MAX_MATCHES = 150
_MAX_ERROR = 2.0  # nominal pixels
# Depth priors are several percent off, which shows as reprojection error.
_DEPTH_ERROR_FACTOR = 4
# A model with more knowledge or fewer parameters wins unless it fits clearly worse.
_PREFERENCE = 1.25
UNIT_CAMERA = poselib.Camera("SIMPLE_PINHOLE", [1.0, 0.0, 0.0], 0, 0)
RANSAC = {"min_iterations": 10, "max_iterations": 500, "success_prob": 0.999}
_REFINEMENT = {"max_iterations": 15}


@dataclass(frozen=True)
class RelativePose:
    second_from_first: np.ndarray  # (3, 3)
    # In metres with depth, else of any length; zero without parallax.
    translation: np.ndarray
    inlier_share: float
    rotation_only: bool


def sample_links(pair: Pair, measurements: Measurements) -> np.ndarray:
    """Enough of the pair's matches to fit a model, as rows of the measurements."""
    count = min(len(pair.matches), _MAX_MATCHES)
    chosen = np.arange(count) * len(pair.matches) // count
    return pair.matches[chosen] + measurements.offsets[[pair.first, pair.second]]


def estimate_pair(
    pair: Pair, measurements: Measurements, state: State, use_depth: bool
) -> RelativePose | None:
    links = sample_links(pair, measurements)
    rays = measurements.rays(links.T.ravel(), state)
    focal = np.exp(state.lenses[state.lens_indices[pair.first], LensParameter.LOG_FOCAL])
    depth = None
    if use_depth and measurements.depth is not None:
        log_depth, weight = measurements.depth[links[:, 0]].T
        depth = np.where(weight > 0, np.exp(log_depth), 0)
    max_error = _MAX_ERROR * measurements.pixel / focal
    return relative_pose(rays[: len(links)], rays[len(links) :], depth, max_error)


def relative_pose(
    first: np.ndarray, second: np.ndarray, depth: np.ndarray | None, max_error: float
) -> RelativePose | None:
    """From matches on the plane z = 1, and the first image's depths (0: unknown) if it has any."""
    if len(first) < MIN_INLIERS:
        return None
    rotation, errors = _pure_rotation(first, second, max_error)
    # So little parallax that the two models cannot be told apart.
    if np.quantile(errors, 0.8) < 0.5 * max_error:
        return RelativePose(rotation, np.zeros(3), float((errors < max_error).mean()), True)

    options = RANSAC | {"max_epipolar_error": max_error}
    pose = poselib.estimate_relative_pose(
        first, second, UNIT_CAMERA, UNIT_CAMERA, options, _REFINEMENT
    )[0]
    candidates = [(pose.R, pose.t, 1.0)]
    if depth is not None and np.count_nonzero(depth) >= MIN_INLIERS:
        rotation, translation = _pose_from_depth(first, second, depth, max_error)
        stretch = np.linalg.norm(translation) / (np.linalg.norm(pose.t) + 1e-300)
        candidates = [(pose.R, pose.t * stretch, 1.0), (rotation, translation, 1 / _PREFERENCE)]
    best, best_cost = None, np.inf
    for rotation, translation, handicap in candidates:
        essential = np.cross(translation, rotation.T).T
        if not np.isfinite(essential).all() or not essential.any():
            continue
        errors = sampson_errors(essential, first, second)
        cost = handicap * np.minimum(errors, max_error).sum()
        if cost < best_cost and (errors < max_error).sum() >= MIN_INLIERS:
            share = float((errors < max_error).mean())
            best, best_cost = RelativePose(rotation, translation, share, False), cost
    return best


def homogeneous(xy: np.ndarray) -> np.ndarray:
    return np.concatenate([xy, np.ones((len(xy), 1))], axis=1)


def _pure_rotation(
    first: np.ndarray, second: np.ndarray, max_error: float
) -> tuple[np.ndarray, np.ndarray]:
    """The rotation that best aligns the rays, by reweighted Procrustes, and their errors."""
    source, target = (
        rays / np.linalg.norm(rays, axis=1, keepdims=True)
        for rays in map(homogeneous, (first, second))
    )
    errors = np.zeros(len(source))
    for _ in range(4):
        weights = 1 / (errors**2 + (0.25 * max_error) ** 2)
        left, _, right = np.linalg.svd((target * weights[:, None]).T @ source)
        rotation = left * [1, 1, np.sign(np.linalg.det(left @ right))] @ right
        errors = np.linalg.norm(source @ rotation.T - target, axis=1)
    return rotation, errors


def _pose_from_depth(
    first: np.ndarray, second: np.ndarray, depth: np.ndarray, max_error: float
) -> tuple[np.ndarray, np.ndarray]:
    """P3P on lifted points picks the right solution; the matches alone then sharpen it."""
    known = depth > 0
    points = homogeneous(first[known]) * depth[known, None]
    options = RANSAC | {"max_reproj_error": _DEPTH_ERROR_FACTOR * max_error}
    pose = poselib.estimate_absolute_pose(second[known], points, UNIT_CAMERA, options, _REFINEMENT)[
        0
    ]
    baseline = np.linalg.norm(pose.t)
    if not baseline > 0:
        return pose.R, pose.t
    pose.t = pose.t / baseline
    refinement = _REFINEMENT | {"loss_scale": 0.5 * max_error}
    pose = poselib.refine_relative_pose(first, second, pose, UNIT_CAMERA, UNIT_CAMERA, refinement)[
        0
    ]
    return pose.R, pose.t * (baseline / np.linalg.norm(pose.t))
