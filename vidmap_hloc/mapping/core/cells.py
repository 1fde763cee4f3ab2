"""A grid over each image, to count by area rather than by keypoint."""

import numpy as np

from vidmap_hloc.mapping.core.context import Context

_CELLS = 80


class Cells:
    def __init__(self, context: Context) -> None:
        measurements, size = context.measurements, context.measurements.sizes[0]
        side = np.sqrt(size.prod() / _CELLS)
        columns, rows = grid = np.maximum(2, np.rint(size / side)).astype(np.int32)
        x, y = np.clip(measurements.same_size_xy * (grid / size), 0, grid - 1).astype(np.int32).T
        self.of_keypoint = (measurements.images * columns + x) * rows + y
        self._grid = int(columns), int(rows)
        self._shape = measurements.num_images, int(columns * rows)

    def sums(self, keypoints: np.ndarray, values: np.ndarray | None = None) -> np.ndarray:
        """(N, cells); without `values`, counts."""
        count = self._shape[0] * self._shape[1]
        return np.bincount(self.of_keypoint[keypoints], values, count).reshape(self._shape)

    def around(self, sums: np.ndarray) -> np.ndarray:
        """For each cell of (N, cells), the total of the eight that touch it."""
        padded = np.pad(sums.reshape(-1, *self._grid), ((0, 0), (1, 1), (1, 1)))
        columns = padded[:, :-2] + padded[:, 1:-1] + padded[:, 2:]
        blocks = columns[..., :-2] + columns[..., 1:-1] + columns[..., 2:]
        return blocks.reshape(sums.shape) - sums
