"""Pictures with and without the stretch of their sides."""

import cv2
import numpy as np

from vidmap_hloc.geometry.lenses import Lens


def unstretched_image(image: np.ndarray, lens: Lens) -> np.ndarray:
    """Of the same size, so with black sides."""
    return _with_columns(image, lens.stretched(_top_row(image)), cv2.BORDER_CONSTANT)


def stretched_image(image: np.ndarray, lens: Lens) -> np.ndarray:
    return _with_columns(image, lens.unstretched(_top_row(image)), cv2.BORDER_REPLICATE)


def _top_row(image: np.ndarray) -> np.ndarray:
    return np.column_stack([np.arange(image.shape[1]), np.zeros(image.shape[1])]) + 0.5


def _with_columns(image: np.ndarray, sources: np.ndarray, border: int) -> np.ndarray:
    x, y = np.meshgrid(np.float32(sources[:, 0] - 0.5), np.arange(len(image), dtype=np.float32))
    return cv2.remap(image, x, y, cv2.INTER_CUBIC, borderMode=border)
