"""Small JPEG copies of the keyframes, within a fixed budget."""

from collections.abc import Callable

import cv2
import numpy as np

from vidmap_hloc.geometry.sizes import fit_pixels, size_of
from vidmap_hloc.scene.sparse_map import SparseMap
from vidmap_hloc.viewer.content import spread
from vidmap_hloc.viewer.tint import tinted

_MAX_COUNT = 800
_TOTAL_BYTES = 9_000_000
_MAX_PIXELS = 480 * 360
_PIXELS_PER_BYTE = 6  # of usual footage, at the quality below
_JPEG_QUALITY = 70


class Thumbnails:
    """Decoding costs the most, so whoever needs a keyframe anyway takes it through `rgb`."""

    def __init__(
        self,
        sparse_map: SparseMap,
        rgb_of: Callable[[int], np.ndarray],
        mask_of: Callable[[int], np.ndarray | None] = lambda image: None,
    ) -> None:
        self.images: list[int] = _choose(sparse_map).tolist()
        self._rgb_of, self._mask_of = rgb_of, mask_of
        self.with_tint: set[int] = set()
        self._max_bytes = _TOTAL_BYTES // len(self.images)
        self._jpegs: dict[int, np.ndarray] = {}

    def rgb(self, image: int) -> np.ndarray:
        """Any keyframe, as `rgb_of` gives it."""
        rgb = self._rgb_of(image)
        if image not in self._jpegs and image in self.images:
            shown, mask = rgb, self._mask_of(image)
            if mask is not None and not mask.all():
                shown = tinted(rgb, mask)
                self.with_tint.add(image)
            self._jpegs[image] = _small_jpeg(shown, self._max_bytes)
        return rgb

    def jpeg(self, image: int) -> np.ndarray:
        """Of one of `images`."""
        if image not in self._jpegs:
            self.rgb(image)
        return self._jpegs[image]


def _choose(sparse_map: SparseMap) -> np.ndarray:
    """All keyframes if they fit; else an even spread, and those that a reader will look for."""
    count = len(sparse_map.camera_indices)
    if count <= _MAX_COUNT:
        return np.arange(count)
    notable = np.union1d(np.flatnonzero(sparse_map.is_weak), sparse_map.loops).astype(int)
    notable = notable[spread(len(notable), _MAX_COUNT // 4)]
    return np.union1d(notable, spread(count, _MAX_COUNT - len(notable)))


def _small_jpeg(rgb: np.ndarray, max_bytes: int) -> np.ndarray:
    pixels = min(_MAX_PIXELS, _PIXELS_PER_BYTE * max_bytes)
    while True:
        # Halving averages, and is far quicker than averaging by any other factor.
        while rgb.shape[0] * rgb.shape[1] >= 2 * pixels:
            rgb = cv2.resize(rgb, None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA)
        bgr = cv2.cvtColor(cv2.resize(rgb, fit_pixels(size_of(rgb), pixels)), cv2.COLOR_RGB2BGR)
        jpeg = cv2.imencode(".jpg", bgr, (cv2.IMWRITE_JPEG_QUALITY, _JPEG_QUALITY))[1]
        if jpeg.size <= max_bytes:
            return jpeg
        pixels = int(0.9 * pixels * max_bytes / jpeg.size)
