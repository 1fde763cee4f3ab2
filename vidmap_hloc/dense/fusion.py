"""One cloud from all depth maps: the mean of the points in each cell of a grid."""

from dataclasses import dataclass

import cv2
import numpy as np

from vidmap_hloc.dense.agreement import CONFIRMED
from vidmap_hloc.formats.ply import Cloud
from vidmap_hloc.geometry.rays import unit
from vidmap_hloc.geometry.sizes import resize, size_of
from vidmap_hloc.results.depth_maps import DepthMap, DepthMaps
from vidmap_hloc.results.shots import Shot
from vidmap_hloc.results.solved_part import SolvedPart
from vidmap_hloc.support.progress import Progress
from vidmap_hloc.support.threads import parallel_map


@dataclass(frozen=True)
class FusionOptions:
    stride: int = 2  # pixels of a depth map
    # The cells grow until there are no more than so many.
    max_points: int = 2_000_000
    growth: float = 1.4
    # A surface seen more nearly edge-on than this cosine is a step between two.
    min_facing: float = 0.1
    # Beyond so many times its map's median depth, a point errs by many cells.
    max_depth: float = 3.0


FUSION = FusionOptions()


def fuse(part: SolvedPart, maps: DepthMaps, threads: int, progress: Progress) -> Cloud:
    def points_of(row: int) -> np.ndarray:
        return _oriented_points(Shot(part, row), maps.at(row), part.keyframe_picture(row))

    # A cell is as wide as the samples lie apart at the usual depth.
    depths = np.array([maps.at(row).depth for row in maps.rows[:: 1 + len(maps.rows) // 20]])
    usual = np.median(depths[depths > 0]) if depths.any() else 1.0
    focal = part.lens_at(0).focals[0] * maps.grid[0] / part.size[0]
    fusion, rows = Fusion(float(FUSION.stride * usual / focal)), maps.rows.tolist()
    for points in progress(parallel_map(points_of, rows, threads), "Fusing", len(rows)):
        fusion.add(points)
    return fusion.cloud()


def _oriented_points(shot: Shot, found: DepthMap, bgr: np.ndarray) -> np.ndarray:
    """(N, 10) positions, normals, RGB, and a weight of 1."""
    some = (slice(None, None, FUSION.stride),) * 2
    offsets, depth = shot.offsets(found.depth)[some], found.depth[some]
    across, down = (cv2.Sobel(offsets, cv2.CV_32F, x, 1 - x) for x in (1, 0))
    is_confirmed = (found.confidence[some] >= CONFIRMED).astype(np.uint8)
    is_sound = cv2.erode(is_confirmed, np.ones((3, 3), np.uint8)) > 0
    if is_sound.any():
        is_sound &= depth < FUSION.max_depth * np.median(depth[is_sound])
    offsets, normals = offsets[is_sound], unit(np.cross(down[is_sound], across[is_sound]))
    rgb = cv2.cvtColor(resize(bgr, size_of(found.depth)), cv2.COLOR_BGR2RGB)[some][is_sound]
    rows = np.column_stack([offsets + shot.center, normals, rgb, np.ones(len(rgb))])
    return rows[-(normals * unit(offsets)).sum(axis=1) > FUSION.min_facing]


class Fusion:
    """Its memory is bounded by `max_points`, however many are added."""

    def __init__(self, cell: float) -> None:
        self._cell, self._sums, self._waiting = cell, np.zeros((0, 10)), list[np.ndarray]()

    def add(self, points: np.ndarray) -> None:
        self._waiting.append(points)
        # Merging takes time by the size of the cloud, so it waits for a share of that.
        if sum(map(len, self._waiting)) > max(len(self._sums), FUSION.max_points / 4) / 2:
            self._merge()

    def cloud(self) -> Cloud:
        self._merge()
        means = self._sums[:, :9] / self._sums[:, 9:]
        return Cloud(means[:, :3], np.rint(means[:, 6:]).astype(np.uint8), unit(means[:, 3:6]))

    def _merge(self) -> None:
        sums, self._waiting = np.vstack([self._sums, *self._waiting]), []
        while len(sums := _by_cell(sums, self._cell)) > FUSION.max_points:
            self._cell *= FUSION.growth
        self._sums = sums


def _by_cell(sums: np.ndarray, cell: float) -> np.ndarray:
    cells = np.floor(sums[:, :3] / (cell * sums[:, 9:])).astype(np.int64)
    keys, rows = np.unique(cells % (1 << 21) @ [1, 1 << 21, 1 << 42], return_inverse=True)
    return np.column_stack([np.bincount(rows, column, len(keys)) for column in sums.T])
