"""A simulated problem for the solvers, and the costs by which their results are judged."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.transform import Rotation

from vidmap_hloc.evaluation.simulation import WalkOptions, simulate_walk
from vidmap_hloc.geometry.poses import Poses

# Huber scales, as in GLOMAP.
PIXEL_SCALE = 1.0
BEARING_SCALE = 0.1
# GLOMAP drops tracks that are shorter or narrower, and its solvers stall on them.
_MIN_TRACK_LENGTH, _MIN_ANGLE = 3, np.radians(1)


@dataclass(frozen=True)
class Unknowns:
    poses: Poses
    points: np.ndarray  # (P, 3)
    focal: float


@dataclass(frozen=True)
class SolverProblem:
    """M observations by one pinhole camera, point after point."""

    start: Unknowns
    size: tuple[int, int]
    images: np.ndarray  # (M,)
    point_indices: np.ndarray  # (M,)
    xy: np.ndarray  # (M, 2) pixels

    @property
    def principal_point(self) -> np.ndarray:
        return np.array(self.size) / 2

    @property
    def rays(self) -> np.ndarray:
        """(M, 3) with z = 1, at the starting focal."""
        xy = (self.xy - self.principal_point) / self.start.focal
        return np.column_stack([xy, np.ones(len(xy))])

    def points_in_cam(self, unknowns: Unknowns) -> np.ndarray:
        return unknowns.poses[self.images].to_cam(unknowns.points[self.point_indices])


def make_problem(keyframes: int, tracks_per_image: int, rotations_known: bool) -> SolverProblem:
    """A walk with a loop. The start drifts as a chained solution does."""
    walk = simulate_walk(
        WalkOptions(
            num_keyframes=keyframes,
            length=0.4 * keyframes,
            shape="circuit",
            tracks_per_image=tracks_per_image,
            # Outliers pull points through cameras, where COLMAP's cost is no longer the same.
            outlier_share=0,
        )
    )
    keypoints = walk.correspondences.keypoints
    keys = walk.point_indices.astype(np.int64) * keyframes + keypoints.image_indices()
    keys, rows = np.unique(keys, return_index=True)
    tracks, images = np.divmod(keys, keyframes)
    rays = walk.points[tracks] - walk.poses.centers[images]
    rays /= np.linalg.norm(rays, axis=1, keepdims=True)
    is_wide = (rays * rays[np.searchsorted(tracks, tracks)]).sum(axis=1) < np.cos(_MIN_ANGLE)
    kept = ((np.bincount(tracks) >= _MIN_TRACK_LENGTH) & (np.bincount(tracks, is_wide) > 0))[tracks]
    tracks, firsts, point_indices = np.unique(tracks[kept], return_index=True, return_inverse=True)
    anchors = images[kept][firsts]

    rng, truth = np.random.default_rng(0), walk.poses
    poses = replace(truth, centers=truth.centers + rng.normal(0, 0.005, (keyframes, 3)).cumsum(0))
    focal = walk.camera.mean_focal_length()
    if not rotations_known:
        turns = Rotation.from_rotvec(rng.normal(0, 0.002, (keyframes, 3))).as_matrix()
        poses, focal = replace(poses, cam_from_world=turns @ poses.cam_from_world), 1.02 * focal
    in_anchor = truth[anchors].to_cam(walk.points[tracks]) * rng.normal(1, 0.03, (len(tracks), 1))
    points = poses[anchors].to_world(in_anchor)
    # pycolmap starts each inverse distance at 1, so let that be about right.
    unit = np.median(np.linalg.norm(points[point_indices] - poses.centers[images[kept]], axis=1))
    start = Unknowns(replace(poses, centers=poses.centers / unit), points / unit, focal)
    size = walk.camera.width, walk.camera.height
    return SolverProblem(start, size, images[kept], point_indices, keypoints.xy[rows[kept]])


def reprojection_cost(problem: SolverProblem, unknowns: Unknowns) -> float:
    in_cam = problem.points_in_cam(unknowns)
    pixels = unknowns.focal * in_cam[:, :2] / in_cam[:, 2:] + problem.principal_point
    return _huber_cost(np.linalg.norm(pixels - problem.xy, axis=1), PIXEL_SCALE)


def bearing_cost(problem: SolverProblem, unknowns: Unknowns) -> float:
    """GLOMAP's: the length of v - d (X - c) at the best d >= 0, which is a sine."""
    rays, in_cam = problem.rays, problem.points_in_cam(unknowns)
    across = np.linalg.norm(np.cross(rays, in_cam), axis=1)
    angles = np.arctan2(across, (rays * in_cam).sum(axis=1))
    return _huber_cost(np.sin(np.minimum(angles, np.pi / 2)), BEARING_SCALE)


def _huber_cost(errors: np.ndarray, scale: float) -> float:
    return float(np.where(errors <= scale, 0.5 * errors**2, scale * (errors - 0.5 * scale)).sum())
