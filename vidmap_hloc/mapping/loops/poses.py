"""What a loop pair says about the similarity between the map at its two ends."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import poselib

from glomap_ext.cameras import LensParameter
from glomap_ext.neighbours import nearest
from vidmap_hloc.geometry.rays import on_best_plane
from vidmap_hloc.mapping.core.context import Context
from vidmap_hloc.mapping.core.estimate import Estimate
from vidmap_hloc.mapping.core.parallax import PARALLAX
from vidmap_hloc.mapping.core.structure import triangulation_angles
from vidmap_hloc.mapping.core.thresholds import SAMPLED_MATCHES, sampling
from vidmap_hloc.mapping.loops.options import LOOPS
from vidmap_hloc.scene.correspondences import Pair
from vidmap_hloc.support.threads import parallel_map

_UNIT_CAMERA = poselib.Camera("SIMPLE_PINHOLE", [1.0, 0.0, 0.0], 0, 0)
_RANSAC = {"min_iterations": 10, "max_iterations": 500, "success_prob": 0.999}
_REFINEMENT = {"max_iterations": 15}
# The nearer points fix the position, so this quantile of the depths sets its uncertainty.
_NEAR_QUANTILE = 0.3


@dataclass(frozen=True)
class LoopPose:
    """Camera `target` in the map around camera `source`."""

    pair: Pair
    source: int
    target: int
    target_from_source: np.ndarray
    target_center_in_source: np.ndarray
    # Log of a length in the source's map over the same in the target's; None if unknown.
    log_scale_ratio: float | None
    inliers: float
    depth: float  # the distance of the nearer matched points
    fitting: np.ndarray  # the source's keypoints whose matches fit, as rows of the measurements


def estimate_loop_poses(
    pairs: Sequence[Pair], estimate: Estimate, context: Context
) -> list[LoopPose]:
    """For the pairs whose matches fit a pose. `estimate` holds the sequential tracks."""
    solver = _LoopSolver(estimate, context)
    return [pose for pose in parallel_map(solver.solve, pairs, context.threads) if pose]


class _LoopSolver:
    def __init__(self, estimate: Estimate, context: Context) -> None:
        self._state = estimate.state
        self._measurements = measurements = context.measurements
        self._point_of = estimate.tracks.point_of_keypoint(len(measurements.xy))
        angles = triangulation_angles(
            estimate.state, estimate.tracks, measurements, context.threads
        )
        is_wide = angles > PARALLAX.min_angle
        # One more entry, which the -1 of a keypoint without a track selects.
        self._has_depth = np.append(is_wide | context.depth_in_adjustment, False)

    def solve(self, pair: Pair) -> LoopPose | None:
        links = pair.matches + self._measurements.offsets[[pair.first, pair.second]]
        ends = [(pair.first, pair.second, links), (pair.second, pair.first, links[:, ::-1])]
        ends.sort(key=lambda end: -self._has_depth[self._point_of[end[2][:, 0]]].sum())
        return self._locate(pair, *ends[0]) or self._locate(pair, *ends[1])

    def _in_camera(self, image: int, keypoints: np.ndarray) -> np.ndarray:
        offsets = self._state.points[self._point_of[keypoints]] - self._state.centers[image]
        return offsets @ self._state.cam_from_world[image].T

    def _locate(self, pair: Pair, source: int, target: int, links: np.ndarray) -> LoopPose | None:
        state, measurements = self._state, self._measurements
        points = self._point_of[links[:, 0]]
        deep = self._has_depth[points]
        links = links[deep if deep.sum() >= 2 * LOOPS.min_inliers else points >= 0]
        available, plane = len(links), on_best_plane(measurements.rays(links[:, 1], state))
        shown = np.flatnonzero(plane.is_shown)
        if len(shown) < LOOPS.min_inliers:
            return None
        all_links, all_xy = links[shown], plane.xy[shown]
        shown = shown[sampling(len(shown), SAMPLED_MATCHES)]
        links = links[shown]
        in_source = self._in_camera(source, links[:, 0])
        focal = np.exp(state.lenses[state.lens_indices[target], LensParameter.LOG_FOCAL])
        max_error = LOOPS.max_error * measurements.image_pixels[target]
        pose, info = poselib.estimate_absolute_pose(
            plane.xy[shown],
            in_source,
            _UNIT_CAMERA,
            _RANSAC | {"max_reproj_error": max_error / focal},
            _REFINEMENT,
        )
        inlier = np.array(info["inliers"], bool)
        if inlier.sum() < max(LOOPS.min_inliers, LOOPS.min_inlier_share * len(links)):
            return None
        if not np.isfinite(pose.Rt).all():
            return None
        depths = np.linalg.norm(in_source[inlier] - pose.center(), axis=1)
        ratio = self._log_scale_ratio(target, links[inlier, 1], depths)
        in_target = self._in_camera(source, all_links[:, 0]) @ pose.R.T + pose.t
        misses = np.linalg.norm(in_target[:, :2] - all_xy * in_target[:, 2:], axis=1)
        return LoopPose(
            pair,
            source,
            target,
            plane.face_from_cam.T @ pose.R,
            pose.center(),
            ratio,
            inlier.mean() * available,
            float(np.quantile(depths, _NEAR_QUANTILE)),
            all_links[misses < in_target[:, 2] * max_error / focal, 0],
        )

    def _log_scale_ratio(
        self, image: int, keypoints: np.ndarray, depths: np.ndarray
    ) -> float | None:
        """Compare distances at keypoints with those of the image's own nearest points."""
        measurements = self._measurements
        own = np.arange(*measurements.offsets[image : image + 2])
        own = own[self._has_depth[self._point_of[own]]]
        if len(own) < LOOPS.min_inliers:
            return None
        distance, rows = map(np.ravel, nearest(measurements.xy[own], measurements.xy[keypoints], 1))
        own_depths = np.linalg.norm(self._in_camera(image, own[rows]), axis=1)
        close = (distance <= np.median(distance)) & (own_depths > 0) & (depths > 0)
        return float(np.median(np.log(depths[close] / own_depths[close]))) if close.any() else None
