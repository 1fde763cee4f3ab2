"""The JPEG files of keyframes and exports."""

import cv2
import numpy as np

_QUALITY = 95


def encode_jpeg(bgr: np.ndarray) -> bytes:
    return cv2.imencode(".jpg", bgr, (cv2.IMWRITE_JPEG_QUALITY, _QUALITY))[1].tobytes()
