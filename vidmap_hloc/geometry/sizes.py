"""Image sizes, always (width, height), and resampling between them."""

import math

import cv2
import numpy as np

Size = tuple[int, int]


def size_of(image: np.ndarray) -> Size:
    return image.shape[1], image.shape[0]


def size_text(size: Size) -> str:
    return f"{size[0]}x{size[1]}"


def same_aspect(a: Size, b: Size, tolerance: float = 0.0) -> bool:
    """Whether one is the other rescaled, up to a pixel of rounding or a relative tolerance."""
    return abs(math.log(a[0] * b[1] / (a[1] * b[0]))) <= max(tolerance, 1.01 / min(*a, *b))


def is_sideways(a: Size, b: Size, tolerance: float = 0.0) -> bool:
    return not same_aspect(a, b, tolerance) and same_aspect((a[1], a[0]), b, tolerance)


def fit_pixels(size: Size, max_pixels: int) -> Size:
    """`size` shrunk to at most `max_pixels`; never enlarged."""
    scale = min(1.0, math.sqrt(max_pixels / (size[0] * size[1])))
    return max(1, int(size[0] * scale)), max(1, int(size[1] * scale))


def resize(image: np.ndarray, size: Size, exactly: bool = False) -> np.ndarray:
    """Average over areas along an axis that shrinks; interpolate along one that grows."""
    shrunk = min(size[0], image.shape[1]), min(size[1], image.shape[0])
    # Exact halving is twenty times as fast as averaging by any other factor.
    while all(
        side % 2 == 0 and side >= 2 * end for side, end in zip(size_of(image), shrunk, strict=True)
    ):
        image = cv2.resize(image, None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA)
    factors = np.divide(size_of(image), shrunk)
    if factors.min() > 1 and factors.max() < 2 and not exactly:
        # This blurs about as much as averaging does, in a quarter of the time.
        sides = (factors**2 - 1) / 24
        across, down = np.sqrt(0.5 / np.log((1 - 2 * sides) / sides))
        image = cv2.resize(cv2.GaussianBlur(image, (3, 3), across, sigmaY=down), shrunk)
    elif shrunk != size_of(image):
        image = cv2.resize(image, shrunk, interpolation=cv2.INTER_AREA)
    if size != shrunk:
        image = cv2.resize(image, size, interpolation=cv2.INTER_LINEAR)
    return image


def resize_mask(usable: np.ndarray, size: Size) -> np.ndarray:
    """A pixel stays usable only if all that it covers is."""
    return resize(usable.astype(np.uint8) * 255, size, exactly=True) == 255


def cells_at(
    xy: np.ndarray, size: tuple[int, int], shape: tuple[int, ...]
) -> tuple[np.ndarray, np.ndarray]:
    """The rows and columns, in an array of `shape` that covers a picture, of COLMAP pixels."""
    grid = np.array(shape[1::-1])
    columns, rows = np.clip(xy * (grid / size), 0, grid - 1).astype(int).T
    return rows, columns
