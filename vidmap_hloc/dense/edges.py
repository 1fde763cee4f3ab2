"""Moves the steps of a depth map onto the edges of its picture.

A window that holds an outline takes the depth of that, so near things come out too wide.
"""

from dataclasses import dataclass

import cv2
import numpy as np

from vidmap_hloc.geometry.tagged_depths import tagged, weighted_median


@dataclass(frozen=True)
class EdgeOptions:
    step: float = 0.08  # of the depth, among the pixels around
    # So many of those are asked on each side, this many apart.
    radius: int = 3
    stride: int = 2
    likeness: float = 8.0  # grey levels at which a pixel's vote is a third


EDGES = EdgeOptions()


def sharpened(inverse: np.ndarray, bgr: np.ndarray) -> np.ndarray:
    """Near a step, the median of the depths around, weighted by how alike their colours are."""
    reach, box = EDGES.radius * EDGES.stride, np.ones((7, 7), np.uint8)
    nearest = cv2.dilate(inverse, box)
    farthest = cv2.erode(np.where(inverse > 0, inverse, np.inf), box)
    y, x = np.nonzero((nearest / (1 + EDGES.step) > farthest) & (inverse > 0))
    depths, *colours = (np.pad(own, reach, "edge").ravel() for own in (inverse, *cv2.split(bgr)))
    width, steps = inverse.shape[1] + 2 * reach, np.arange(-reach, reach + 1, EDGES.stride)
    own = (y + reach) * width + x + reach
    around = own[:, None] + (steps[:, None] * width + steps).ravel()
    unlike = sum(np.abs(c.take(around).astype(np.int16) - c[own, None]) for c in colours)
    weights = (255 * np.exp(np.arange(766) / (-3 * EDGES.likeness))).astype(np.uint8)
    medians = weighted_median(tagged(depths.take(around), weights.take(np.asarray(unlike))))
    result, found = inverse.copy(), inverse[y, x]
    result[y, x] = np.where(np.abs(medians - found) > EDGES.step / 3 * found, medians, found)
    return result
