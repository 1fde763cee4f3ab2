"""Between the pixels of a posed frame and the world, through its lens and its rolling shutter."""

from collections.abc import Callable

import cv2
import numpy as np

from glomap_ext.cameras import Family
from vidmap_hloc.geometry import quaternions
from vidmap_hloc.geometry.pinhole import shown_pixels
from vidmap_hloc.geometry.sizes import Size
from vidmap_hloc.results.solved_part import SolvedPart

_STRIDE = 4


def pixel_centers(grid: Size, size: Size) -> np.ndarray:
    """(h w, 2) of a coarser `grid` over a picture of `size`, row by row."""
    return (np.indices(grid[::-1])[::-1].reshape(2, -1).T + 0.5) * np.divide(size, grid)


def over_grid(function: Callable[[np.ndarray], np.ndarray], grid: Size) -> np.ndarray:
    """(h, w, C) float32: a smooth function of pixels (N, 2), found at few and interpolated."""
    nodes = [-(-side // _STRIDE) + 2 for side in grid]
    xy = (pixel_centers((nodes[0], nodes[1]), (nodes[0], nodes[1])) - 1) * _STRIDE
    values = function(xy).astype(np.float32).reshape(nodes[1], nodes[0], -1)
    fine = cv2.resize(values, None, fx=_STRIDE, fy=_STRIDE, interpolation=cv2.INTER_LINEAR)
    return np.ascontiguousarray(fine[_STRIDE : _STRIDE + grid[1], _STRIDE : _STRIDE + grid[0]])


class Shot:
    """Rays are in the axes of the frame's pose. The shutter's delay turns them, but moves none."""

    def __init__(self, part: SolvedPart, row: int) -> None:
        self.lens, self.size = part.lens_at(row), part.size
        self.cam_from_world, self.center = part.poses.cam_from_world[row], part.poses.centers[row]
        self.is_panorama = self.lens.family == Family.EQUIRECTANGULAR
        self._axis = 0 if part.source.read_by_columns else 1
        ends = [max(row - 1, 0), min(row + 1, len(part.times) - 1)]
        before, after = part.poses.cam_from_world[ends]
        duration = max(np.ptp(part.times[ends]), 1e-9)
        turn = quaternions.to_vectors((after @ before.T)[None])[0] * part.source.readout / duration
        # `rays @ self._sweep` is how far they move from the first row to the last.
        self._sweep = np.cross(turn, np.eye(3)) if turn.any() else None

    def rays(self, xy: np.ndarray) -> np.ndarray:
        rays = self.lens.rays(xy)
        return rays if self._sweep is None else rays - self._phases(xy) * (rays @ self._sweep)

    def pixels(self, rays: np.ndarray, only_shown: bool = False) -> np.ndarray:
        """NaN where the lens sees nothing; with `only_shown`, also where it folds back."""
        xy = shown_pixels(self.lens, rays) if only_shown else self.lens.pixels(rays)
        if self._sweep is None:
            return xy
        swept = rays @ self._sweep
        for _ in range(2):
            moved = self.lens.pixels(rays + self._phases(np.nan_to_num(xy)) * swept)
            xy = np.where(np.isnan(xy), np.nan, moved)
        return xy

    def depths(self, points_in_cam: np.ndarray) -> np.ndarray:
        """z, but in a panorama the distance."""
        if self.is_panorama:
            return np.linalg.norm(points_in_cam, axis=-1)
        return points_in_cam[..., 2]

    def grid_rays(self, grid: Size) -> np.ndarray:
        """(h, w, 3) of a map over the whole frame."""
        return over_grid(lambda xy: self.rays(xy * np.divide(self.size, grid)), grid)

    def offsets(self, depth: np.ndarray) -> np.ndarray:
        """(h, w, 3) from the centre to the points of such a map, in the world's axes."""
        rays = self.grid_rays(depth.shape[::-1])
        lengths = depth / np.maximum(self.depths(rays), 1e-9)
        return cv2.transform(rays * lengths[..., None], self.cam_from_world.T)

    def _phases(self, xy: np.ndarray) -> np.ndarray:
        return (xy[:, self._axis, None] / self.size[self._axis] - 0.5).clip(-0.6, 0.6)
