"""The JPEG files of keyframes and exports."""

import math
import struct

import cv2
import numpy as np

_QUALITY = 95
_START_OF_FRAME = b"\xff\xc0"  # at this quality, no table before it has such bytes
_MODES = {
    1: (cv2.IMREAD_COLOR, cv2.IMREAD_GRAYSCALE),
    2: (cv2.IMREAD_REDUCED_COLOR_2, cv2.IMREAD_REDUCED_GRAYSCALE_2),
    4: (cv2.IMREAD_REDUCED_COLOR_4, cv2.IMREAD_REDUCED_GRAYSCALE_4),
}


def encode_jpeg(bgr: np.ndarray) -> bytes:
    return cv2.imencode(".jpg", bgr, (cv2.IMWRITE_JPEG_QUALITY, _QUALITY))[1].tobytes()


def decode_jpeg(data: bytes, is_gray: bool, min_pixels: float = math.inf) -> np.ndarray:
    """One of `encode_jpeg`'s. It is halved while `min_pixels` remain, which is far quicker."""
    height, width = struct.unpack_from(">HH", data, data.index(_START_OF_FRAME) + 5)
    step = max(
        step
        for step in _MODES
        if step == 1
        or (height % step == width % step == 0 and height * width >= min_pixels * step**2)
    )
    return np.asarray(cv2.imdecode(np.frombuffer(data, np.uint8), _MODES[step][is_gray]))
