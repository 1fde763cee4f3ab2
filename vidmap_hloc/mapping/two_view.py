"""Relative poses of image pairs, from the five-point, the pure-rotation and the depth model."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import poselib

from glomap_ext.scene import LensParameter, State
from vidmap_hloc.correspondences import Pair
from vidmap_hloc.epipolar import sampson_errors
from vidmap_hloc.mapping.measurements import Measurements

MIN_INLIERS = 12
_MAX_MATCHES = 120
_MAX_ERROR = 2.0  # nominal pixels
# Depth priors are several percent off, which shows as reprojection error.
_DEPTH_ERROR_FACTOR = 4
# A more plausible candidate wins unless it fits worse by this factor.
_PREFERENCE = 1.25
# RANSAC cannot better a pose whose errors are this share of the limit.
_CLEAN_FIT = 0.25
_MAX_BEHIND_SHARE = 0.15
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


def widest_pairs(pairs: Sequence[Pair], count: int) -> list[Pair]:
    """Up to `count` pairs, each the widest, and so the best conditioned, from its first image."""
    widest = list({pair.first: pair for pair in sorted(pairs, key=lambda p: p.second)}.values())
    return widest[:: 1 + len(widest) // count]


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

    # RANSAC counts a point behind the camera as an outlier. Far points and traffic then make it
    # prefer a turn and a sidestep that cancel, so the pose nearest to a pure rotation competes.
    candidates = [_pose_near_rotation(first, second, rotation, max_error)]
    if (
        np.quantile(_errors(first, second, *candidates[0], max_error), 0.85)
        > _CLEAN_FIT * max_error
    ):
        options = RANSAC | {"max_epipolar_error": max_error}
        pose = poselib.estimate_relative_pose(
            first, second, UNIT_CAMERA, UNIT_CAMERA, options, _REFINEMENT
        )[0]
        candidates.append((pose.R, pose.t))
        candidates.sort(key=lambda candidate: np.trace(candidate[0] @ rotation.T))
    if depth is not None and np.count_nonzero(depth) >= MIN_INLIERS:
        candidates.append(_pose_from_depth(first, second, depth, max_error))
        baseline = np.linalg.norm(candidates[-1][1])
        candidates = [(r, t * baseline / (np.linalg.norm(t) + 1e-300)) for r, t in candidates]
    best, best_cost = None, np.inf
    for rotation, translation in candidates:
        errors = _errors(first, second, rotation, translation, max_error)
        cost = np.minimum(errors, max_error).sum()
        if cost < _PREFERENCE * best_cost and (errors < max_error).sum() >= MIN_INLIERS:
            best = RelativePose(rotation, translation, float((errors < max_error).mean()), False)
            best_cost = cost
    return best


def _errors(
    first: np.ndarray,
    second: np.ndarray,
    rotation: np.ndarray,
    translation: np.ndarray,
    max_error: float,
) -> np.ndarray:
    """Sampson errors. If many points lie clearly behind the cameras, those are raised."""
    essential = _cross_matrix(translation) @ rotation
    if not np.isfinite(essential).all() or not essential.any():
        return np.ones(len(first))
    errors = sampson_errors(essential, first, second)
    behind = _parallax(first, second, rotation, translation) < -max_error
    # A plane fits a second pose just as well, but usually with a part of it behind.
    if (behind & (errors < max_error)).mean() > _MAX_BEHIND_SHARE:
        errors[behind] = np.maximum(errors[behind], 0.5 * max_error)
    return errors


def _parallax(
    first: np.ndarray, second: np.ndarray, rotation: np.ndarray, translation: np.ndarray
) -> np.ndarray:
    """How far each point has moved along its epipolar line; negative behind the cameras."""
    turned = homogeneous(first) @ rotation.T
    along = translation[:2] - translation[2] * second
    moved = second * turned[:, 2:] - turned[:, :2]
    return np.einsum("ij,ij->i", moved, along) / (np.linalg.norm(along, axis=1) + 1e-300)


def _cross_matrix(vector: np.ndarray) -> np.ndarray:
    x, y, z = vector
    return np.array([[0, -z, y], [z, 0, -x], [-y, x, 0]])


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
    rotation, direction = _refine(first, second, pose.R, pose.t / baseline, max_error)
    return rotation, baseline * direction


def _pose_near_rotation(
    first: np.ndarray, second: np.ndarray, rotation: np.ndarray, max_error: float
) -> tuple[np.ndarray, np.ndarray]:
    """Start from the epipole that the parallax left by `rotation` points to."""
    normals = np.cross(homogeneous(first) @ rotation.T, homogeneous(second))
    normals /= np.linalg.norm(normals, axis=1, keepdims=True) + max_error
    direction = np.linalg.eigh(normals.T @ normals)[1][:, 0]
    rotation, direction = _refine(first, second, rotation, direction, max_error)
    in_front = np.sign(_parallax(first, second, rotation, direction)).sum() >= 0
    return rotation, direction if in_front else -direction


def _refine(
    first: np.ndarray,
    second: np.ndarray,
    rotation: np.ndarray,
    direction: np.ndarray,
    max_error: float,
) -> tuple[np.ndarray, np.ndarray]:
    pose = poselib.CameraPose()
    pose.R, pose.t = rotation, direction
    options = _REFINEMENT | {"loss_scale": 0.5 * max_error}
    pose = poselib.refine_relative_pose(first, second, pose, UNIT_CAMERA, UNIT_CAMERA, options)[0]
    return pose.R, pose.t / np.linalg.norm(pose.t)
