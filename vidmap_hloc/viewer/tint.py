"""How pictures show what a run left out."""

import cv2
import numpy as np

_COLOR = 255, 93, 108  # as in the page's legend


def tinted(rgb: np.ndarray, mask: np.ndarray) -> np.ndarray:
    """`mask` covers the picture, at any size; 0 = left out."""
    is_left_out = cv2.resize(mask, rgb.shape[1::-1]) <= 127
    half = rgb // 2 + np.array(_COLOR, np.uint8) // 2
    return np.where(is_left_out[..., None], half, rgb)
