"""Small copies of the keyframes with their tracks, within a fixed budget."""

from collections.abc import Callable
from pathlib import Path

import cv2
import numpy as np

from vidmap_hloc.parallel import parallel_map
from vidmap_hloc.sparse_map import SparseMap
from vidmap_hloc.video.sizes import Size, fit_pixels, size_of
from vidmap_hloc.viewer.content import Picture, spread
from vidmap_hloc.viewer.observations import Observations

MAX_PICTURES = 800
_TOTAL_BYTES = 9_000_000
_TOTAL_TRACKS = 320_000
_MAX_PIXELS = 480 * 360
_PIXELS_PER_BYTE = 6  # of usual footage, at the quality below
_JPEG_QUALITY = 70
_REDUCED_MODES = {
    8: cv2.IMREAD_REDUCED_COLOR_8,
    4: cv2.IMREAD_REDUCED_COLOR_4,
    2: cv2.IMREAD_REDUCED_COLOR_2,
}


def make_pictures(
    sparse_map: SparseMap,
    observations: Observations,
    xy: np.ndarray,
    image_path: Callable[[int], Path],
    threads: int,
) -> list[Picture]:
    images = _choose(sparse_map)
    max_bytes, max_tracks = _TOTAL_BYTES // len(images), _TOTAL_TRACKS // len(images)

    def make(image: int) -> Picture:
        camera = sparse_map.cameras[sparse_map.camera_indices[image]]
        size = camera.width, camera.height
        offsets = observations.offsets
        rows = np.arange(offsets[image], offsets[image + 1])
        rows = rows[observations.previous[rows] >= 0]
        if len(rows) == 0:
            # Without points, as in a pan, the keypoints still show what was tracked.
            rows = np.arange(offsets[image], offsets[image + 1])
        rows = rows[spread(len(rows), max_tracks)]
        previous = observations.previous[rows]
        # A tail across a gap or a loop would not be motion.
        previous = np.where(previous >= offsets[max(image - 1, 0)], previous, rows)
        ends = np.hstack([xy[rows] / size, xy[previous] / size]).clip(0, 1)
        jpeg = _small_jpeg(image_path(image), size, max_bytes)
        tracks = (ends * 65535).round().astype(np.uint16)
        return Picture(image, jpeg, tracks, observations.is_loop[rows])

    return list(parallel_map(make, images.tolist(), threads))


def _choose(sparse_map: SparseMap) -> np.ndarray:
    """All keyframes if they fit; else an even spread, and those that a reader will look for."""
    count = len(sparse_map.camera_indices)
    if count <= MAX_PICTURES:
        return np.arange(count)
    notable = np.union1d(np.flatnonzero(sparse_map.is_weak), sparse_map.loops).astype(int)
    notable = notable[spread(len(notable), MAX_PICTURES // 4)]
    return np.union1d(notable, spread(count, MAX_PICTURES - len(notable)))


def _small_jpeg(path: Path, size: Size, max_bytes: int) -> np.ndarray:
    pixels = min(_MAX_PIXELS, _PIXELS_PER_BYTE * max_bytes)
    # The decoder shrinks far more cheaply than a resize after it.
    shrink = size[0] / fit_pixels(size, pixels)[0]
    mode = next((mode for by, mode in _REDUCED_MODES.items() if by <= shrink), cv2.IMREAD_COLOR)
    image = np.asarray(cv2.imdecode(np.fromfile(path, np.uint8), mode))
    while True:
        small = cv2.resize(image, fit_pixels(size_of(image), pixels))
        jpeg = cv2.imencode(".jpg", small, (cv2.IMWRITE_JPEG_QUALITY, _JPEG_QUALITY))[1]
        if jpeg.size <= max_bytes:
            return jpeg
        pixels = int(0.9 * pixels * max_bytes / jpeg.size)
