"""Guesses of where points went: from dense flow, or from neighbours that were found."""

import cv2
import numpy as np

from glomap_ext.neighbours import interpolate_warps, nearest
from vidmap_hloc.models.protocols import Warp

_MAX_STRETCH = 0.3
_MIN_FLOW_SIDE = 32


def flow_image(gray: np.ndarray, pixels: int) -> np.ndarray:
    """A copy of about so many pixels, on which flow is computed."""
    # Area resampling by a large fractional factor is slow.
    while gray.size >= 4 * pixels and min(gray.shape) >= 2 * _MIN_FLOW_SIDE:
        gray = cv2.resize(
            gray, (gray.shape[1] // 2, gray.shape[0] // 2), interpolation=cv2.INTER_AREA
        )
    height, width = gray.shape
    shrink = min(1.0, (pixels / (width * height)) ** 0.5)
    size = max(_MIN_FLOW_SIDE, round(width * shrink)), max(_MIN_FLOW_SIDE, round(height * shrink))
    return cv2.resize(gray, size)


def dense_flow(previous: np.ndarray, current: np.ndarray) -> np.ndarray:
    """Dense inverse search (Kroeger et al. 2016) between two flow images."""
    search = cv2.DISOpticalFlow.create(cv2.DISOPTICAL_FLOW_PRESET_ULTRAFAST)
    search.setFinestScale(0)
    return search.calc(previous, current, None)  # type: ignore[call-overload]


def advect(warp: Warp, flow: np.ndarray, shape: tuple[int, ...]) -> Warp:
    """Carry a warp along the flow of an image of `shape`."""
    if len(warp.points) == 0:
        return warp
    step = np.array([shape[1] / flow.shape[1], shape[0] / flow.shape[0]], np.float32)
    where = ((warp.points + 0.5) / step - 0.5)[None]

    def sample(field: np.ndarray, offset: tuple[float, float] = (0, 0)) -> np.ndarray:
        at = where + np.array(offset, np.float32)
        return step * cv2.remap(field, at, None, cv2.INTER_LINEAR, None, cv2.BORDER_REPLICATE)[0]  # type: ignore[call-overload]

    reach = 4
    smooth = cv2.blur(flow, (2 * reach + 1, 2 * reach + 1))
    slopes = [
        sample(smooth, (reach, 0)) - sample(smooth, (-reach, 0)),
        sample(smooth, (0, reach)) - sample(smooth, (0, -reach)),
    ]
    stretch = np.clip(np.stack(slopes, axis=2) / (2 * reach * step), -_MAX_STRETCH, _MAX_STRETCH)
    return Warp(warp.points + sample(flow), warp.affines + stretch @ warp.affines)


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
