"""All textures of a scene in one mip-mapped image, so that a frame is a few `cv2.remap` calls."""

import cv2
import numpy as np

from vidmap_hloc.support.errors import InputError

NUM_LEVELS = 7
PADDING = 8  # texels; keeps neighbours apart in the finer levels
MAX_SIDE = 32766  # of an image in cv2.remap


class Atlas:
    """Coordinates are in texels of the finest level, with (0, 0) at the corner of the first."""

    def __init__(self, textures: list[np.ndarray]) -> None:
        distinct = {id(texture): texture for texture in textures}
        corners, width, self._height = _pack(distinct)
        if max(width, 2 * self._height) > MAX_SIDE:
            raise InputError("The scene's textures are too large. Use a shorter scene.")
        # (x, y, width, height) of each texture
        self.charts = np.array([(*corners[id(t)], t.shape[1], t.shape[0]) for t in textures])

        # The levels lie one under the other. A fourth channel makes remap faster.
        self._image = np.zeros((2 * self._height, width, 4), np.uint8)
        for key, texture in distinct.items():
            padded = np.pad(texture, [(PADDING, PADDING)] * 2 + [(0, 0)], mode="edge")
            left, top = np.subtract(corners[key], PADDING)
            self._image[top : top + padded.shape[0], left : left + padded.shape[1], :3] = padded
        level: np.ndarray = self._image[: self._height]
        for _ in range(1, NUM_LEVELS):
            smooth = cv2.GaussianBlur(level, (3, 3), 0)
            level = cv2.resize(smooth, None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA)
            top = 2 * (self._height - len(level))
            self._image[top : top + len(level), : level.shape[1]] = level

    def sample(
        self,
        xy: tuple[np.ndarray, np.ndarray],
        step_a: tuple[np.ndarray, np.ndarray],
        step_b: tuple[np.ndarray, np.ndarray],
    ) -> np.ndarray:
        """Colours (H, W, 4), each averaged over the footprint that two steps span.

        Two trilinear taps along the longer step keep floors and roads sharp.
        """
        (x, y), (ax, ay), (bx, by) = xy, step_a, step_b
        squared_a, squared_b = ax * ax + ay * ay, bx * bx + by * by
        weight_a = np.float32(0.25) * (squared_a > squared_b)
        weight_b = 0.25 - weight_a
        tap_x, tap_y = weight_a * ax + weight_b * bx, weight_a * ay + weight_b * by
        squared = np.maximum(np.minimum(squared_a, squared_b), np.maximum(squared_a, squared_b) / 4)
        levels = 0.5 * np.log2(squared.clip(1, 4 ** (NUM_LEVELS - 1.001)))
        finer = np.floor(levels)
        scale = np.exp2(-finer)

        bottom = 2 * self._height
        x, y, tap_x, tap_y = x * scale, (y - bottom) * scale, tap_x * scale, tap_y * scale
        fine, coarse = [], []
        for at_x, at_y in [(x - tap_x, y - tap_y), (x + tap_x, y + tap_y)]:
            fine.append(self._bilinear(at_x - 0.5, at_y + (bottom - 0.5)))
            coarse.append(self._bilinear(at_x / 2 - 0.5, at_y / 2 + (bottom - 0.5)))
        blend = levels - finer
        return cv2.blendLinear(_mean(*fine), _mean(*coarse), 1 - blend, blend)

    def _bilinear(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        return cv2.remap(self._image, x, y, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)


def _mean(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return cv2.addWeighted(first, 0.5, second, 0.5, 0)


def _pack(textures: dict[int, np.ndarray]) -> tuple[dict[int, tuple[int, int]], int, int]:
    """Shelf packing: each texture's corner, and the width and height of the whole."""
    sizes = {key: np.add(texture.shape[:2], 2 * PADDING) for key, texture in textures.items()}
    area = sum(int(size.prod()) for size in sizes.values())
    width = _round_up(max(int((2 * area) ** 0.5), *(size[1] for size in sizes.values())))
    corners = {}
    left = top = bottom = 0
    for key, (rows, columns) in sorted(sizes.items(), key=lambda item: -item[1][0]):
        if left + columns > width:
            left, top = 0, bottom
        corners[key] = (left + PADDING, top + PADDING)
        left, bottom = left + columns, max(bottom, top + rows)
    return corners, width, _round_up(bottom)


def _round_up(size: int) -> int:
    """To a size that every level halves exactly."""
    return int(size + -size % 2**NUM_LEVELS)
