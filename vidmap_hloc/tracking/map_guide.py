"""Where a solved map puts the points of one keyframe in another."""

import hashlib

import numpy as np

from glomap_ext.neighbours import nearest
from vidmap_hloc.models.protocols import Warp
from vidmap_hloc.scene.sparse_map import Part, SparseMap

# A point's surface is the plane through so many of the nearest points of the map.
_PLANE_POINTS = 8
# Pixels. Points that spread less than this leave the plane facing the camera.
_MIN_SPREAD = 4.0
# A point counts half at this many pixels.
_NEAR = 3.0
# Views overlap if their turn in radians and their shift in scene depths are within this.
_MAX_VIEW_CHANGE = 0.7
_FAR_OUTSIDE = 1e5  # pixels; a lens polynomial overflows at grazing angles


class MapGuide:
    """Keyframes are the map's images, and points are in working pixels."""

    def __init__(
        self, sparse_map: SparseMap, offsets: np.ndarray, working_size: tuple[int, int]
    ) -> None:
        """`offsets` holds the first keypoint of each image."""
        self._map, self._offsets = sparse_map, offsets
        camera = sparse_map.cameras[0]
        self._scale = np.divide((camera.width, camera.height), working_size)
        self._part_of = np.full(len(offsets) - 1, -1)
        self._point_of = np.full(len(sparse_map.xy), -1, np.int32)
        for number, part in enumerate(sparse_map.parts):
            self._part_of[part.images] = number
            lengths = np.diff(part.track_starts)
            self._point_of[part.keypoints] = np.repeat(np.arange(len(lengths)), lengths)
        self._part_of[sparse_map.is_weak] = -1
        centers = np.concatenate([part.poses.centers for part in sparse_map.parts])
        self.key = hashlib.sha256(centers.tobytes()).hexdigest()  # for caches

    def predict(self, source: int, target: int, points: np.ndarray) -> Warp | None:
        """None unless one part holds both. A point that the target cannot see is NaN."""
        if self._part_of[source] < 0 or self._part_of[source] != self._part_of[target]:
            return None
        part = self._map.parts[self._part_of[source]]
        inverse_depths, slopes = self._surfaces(part, source, points)
        center, right, below = (
            self._transfer(part, source, target, points + step, inverse_depths + slopes @ step)
            for step in np.array([[0, 0], [1, 0], [0, 1]])
        )
        return Warp(center, np.stack([right - center, below - center], axis=2))

    def nearest_views(self, image: int, others: np.ndarray) -> np.ndarray:
        """The rows of `others` that see the scene nearly as `image` does, the most alike first."""
        if self._part_of[image] < 0:
            return np.zeros(0, int)
        part = self._map.parts[self._part_of[image]]
        rows = np.flatnonzero(self._part_of[others] == self._part_of[image])
        poses = part.poses[np.searchsorted(part.images, [image, *others[rows]])]
        depths = self._seen_points(part, image)[1]
        shifts = np.linalg.norm(poses.centers[1:] - poses.centers[0], axis=1)
        shifts /= np.median(depths) if len(depths) else np.inf
        axes = poses.cam_from_world[:, 2]
        changes = np.hypot(shifts, np.linalg.norm(axes[1:] - axes[0], axis=1))
        order = np.argsort(changes, kind="stable")
        return rows[order[changes[order] < _MAX_VIEW_CHANGE]]

    def _seen_points(self, part: Part, image: int) -> tuple[np.ndarray, np.ndarray]:
        """Where the image sees points of the map, and their distances."""
        rows = np.arange(*self._offsets[image : image + 2])
        rows = rows[self._point_of[rows] >= 0]
        pose = part.poses[np.searchsorted(part.images, [image])]
        distances = np.linalg.norm(part.points[self._point_of[rows]] - pose.centers, axis=1)
        return self._map.lens(image).stretched(self._map.xy[rows]) / self._scale - 0.5, distances

    def _surfaces(
        self, part: Part, image: int, points: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The inverse distance at each point, and its slopes (N, 2)."""
        known, depths = self._seen_points(part, image)
        if len(known) < _PLANE_POINTS:
            return np.zeros(len(points)), np.zeros((len(points), 2))
        distances, around = nearest(known, points, _PLANE_POINTS)
        weights = 1 / (1 + (distances / _NEAR) ** 2)
        weights /= weights.sum(axis=1, keepdims=True)
        offsets, values = known[around] - points[:, None], 1 / depths[around]
        spread = offsets - offsets.mean(axis=1, keepdims=True)
        moments = spread.transpose(0, 2, 1) @ spread + _PLANE_POINTS * _MIN_SPREAD**2 * np.eye(2)
        slopes = np.linalg.solve(moments, spread.transpose(0, 2, 1) @ values[..., None])
        at_points = (weights * (values - (offsets @ slopes)[..., 0])).sum(axis=1)
        return np.maximum(at_points, 0), slopes[..., 0]

    def _transfer(
        self, part: Part, source: int, target: int, points: np.ndarray, inverse_depths: np.ndarray
    ) -> np.ndarray:
        first, second = self._map.lens(source), self._map.lens(target)
        poses = part.poses[np.searchsorted(part.images, [source, target])]
        rays = first.rays((points + 0.5) * self._scale)
        baseline = poses.centers[0] - poses.centers[1]
        in_world = rays @ poses.cam_from_world[0] + inverse_depths[:, None] * baseline
        in_target = in_world @ poses.cam_from_world[1].T
        xy = second.pixels(in_target) / self._scale - 0.5
        return np.where(np.abs(xy) < _FAR_OUTSIDE, xy, np.nan).astype(np.float32)
