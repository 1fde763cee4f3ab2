"""The sky, which no plane may fill.

It is smooth, blue or bright, above the horizon, and nothing inside it has a measured depth. A
ceiling that is as blank and bright passes for it, and stays unknown too.
"""

from dataclasses import dataclass

import cv2
import numpy as np

from vidmap_hloc.dense.views import View


@dataclass(frozen=True)
class SkyOptions:
    # In grey levels: its range within three pixels, and by how much its blue exceeds its red.
    max_range: int = 10
    min_blue: int = 15
    # Else it is at least this bright, and brighter than this share of what was measured.
    min_bright: int = 130
    bright_quantile: float = 0.6
    # Shares of a region. Its rim does not count as measured, since it takes the skyline's depth.
    max_below_horizon: float = 0.1
    max_measured: float = 0.15
    rim: int = 4
    # Of its outline. A lit ceiling fades into the rest, but a skyline is sharp.
    max_fading: float = 0.25


SKY = SkyOptions()


def find_sky(view: View, bgr: np.ndarray, is_measured: np.ndarray, up: np.ndarray) -> np.ndarray:
    gray, box = cv2.cvtColor(bgr, cv2.COLOR_BGR2GRAY), np.ones((3, 3), np.uint8)
    bright = np.quantile(gray[is_measured], SKY.bright_quantile) if is_measured.any() else 0
    is_blue = (cv2.subtract(bgr[..., 0], bgr[..., 2]) > SKY.min_blue) & (gray > SKY.min_bright / 2)
    is_alike = is_blue | (gray >= max(SKY.min_bright, min(bright, 250 - SKY.max_range)))
    is_smooth = cv2.morphologyEx(gray, cv2.MORPH_GRADIENT, box) < SKY.max_range
    candidates = (is_alike & is_smooth).astype(np.uint8)
    count, regions = cv2.connectedComponents(candidates, connectivity=4)
    a, b, c = view.view_from_world @ up @ np.linalg.inv(view.matrix)
    is_below = a * np.arange(view.size[0]) + b * np.arange(view.size[1])[:, None] + c < 0
    is_inside = cv2.erode(candidates, box, iterations=SKY.rim) > 0

    def areas(chosen: np.ndarray) -> np.ndarray:
        return np.bincount(regions[chosen], minlength=count)

    is_sky = areas(is_below) < SKY.max_below_horizon * areas(candidates > 0)
    is_sky &= areas(is_inside & is_measured) < SKY.max_measured * areas(is_inside)
    is_outline = candidates > cv2.erode(candidates, box)
    is_fading = is_outline & (cv2.dilate((is_smooth & ~is_alike).astype(np.uint8), box) > 0)
    is_sky &= areas(is_fading) <= SKY.max_fading * areas(is_outline)
    return (cv2.dilate(is_sky[regions].astype(np.uint8), box, iterations=2) > 0) & is_alike
