"""Nearest neighbours among points of a picture, and warps interpolated from them."""

import numpy as np

from glomap_ext.native import native


def nearest(anchors: np.ndarray, points: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Distances (N, K) and rows (N, K) of the `count` nearest anchors, or of all if fewer."""
    return native.nearest(anchors, points, count)


def interpolate_warps(
    anchors: np.ndarray, targets: np.ndarray, affines: np.ndarray, points: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Targets and affines at `points`: the median of what the five nearest anchors predict."""
    return native.interpolate_warps(anchors, targets, affines, points)
