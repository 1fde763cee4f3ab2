"""Inverse depths that carry a weight in their last byte.

Positive floats sort as their bits do, so one sort or maximum moves both.
"""

import cv2
import numpy as np

from vidmap_hloc.geometry.sizes import Size


def tagged(inverse: np.ndarray, weights: np.ndarray | int) -> np.ndarray:
    """Float32, of weights from 0 to 255. An unknown depth is 0, and has no weight."""
    bits = np.asarray(inverse, np.float32).view(np.uint32)
    return ((bits & 0xFFFFFF00 | np.uint8(weights)) * (inverse > 0)).view(np.float32)


def weights_of(values: np.ndarray) -> np.ndarray:
    return values.view(np.uint32).astype(np.uint8)


def weighted_median(values: np.ndarray) -> np.ndarray:
    """Along the last axis."""
    values = np.sort(values, axis=-1)
    sums = np.cumsum(weights_of(values), axis=-1, dtype=np.uint16)
    middle = (2 * sums < sums[..., -1:]).sum(axis=-1, keepdims=True)
    return np.take_along_axis(values, middle, -1)[..., 0]


def splatted(x: np.ndarray, y: np.ndarray, values: np.ndarray, size: Size) -> np.ndarray:
    """(h, w) the nearest of the points at each pixel, with the cracks between them closed.

    Pixel centres are integers.
    """
    width, height = size
    columns, rows = np.rint(x), np.rint(y)
    is_in = (values > 0) & (np.minimum(columns, rows) >= 0) & (columns < width) & (rows < height)
    places = rows[is_in].astype(np.intp) * width + columns[is_in].astype(np.intp)
    nearest = np.zeros((height, width), np.float32)
    np.maximum.at(nearest.ravel(), places, values[is_in])
    closed = cv2.morphologyEx(nearest, cv2.MORPH_CLOSE, np.ones((3, 3), np.uint8))
    return np.where(nearest > 0, nearest, closed)
