"""What is known at some points of a picture, guessed at others from their neighbours."""

import numpy as np

from glomap_ext.neighbours import interpolate_warps, nearest
from vidmap_hloc.models.protocols import Warp


def interpolate_warp(anchors: np.ndarray, at_anchors: Warp, points: np.ndarray) -> Warp:
    """The warp at `points`: the median of what the nearest anchors predict."""
    return Warp(*interpolate_warps(anchors, at_anchors.points, at_anchors.affines, points))


def interpolate_field(anchors: np.ndarray, values: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Vectors known at the anchors, at `points`: an affine trend and the nearest ones' excess."""
    center = anchors.mean(axis=0)
    slope = np.linalg.lstsq(anchors - center, values - values.mean(axis=0))[0]
    excess = values - (anchors - center) @ slope
    return (points - center) @ slope + nearby_median(anchors, excess, points)


def nearby_median(anchors: np.ndarray, values: np.ndarray, points: np.ndarray) -> np.ndarray:
    """At each point, the median of the three nearest anchors' vectors (N, 2)."""
    rows = nearest(anchors, points, 3)[1]
    a, b, c = (values.take(rows[:, min(k, rows.shape[1] - 1)], axis=0) for k in range(3))
    return np.maximum(np.minimum(a, b), np.minimum(np.maximum(a, b), c))
