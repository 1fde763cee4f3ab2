"""How faint a texture may be and still count. Before a bare wall, the plaster is all there is."""

import cv2
import numpy as np

# A picture is bare if half of it has mean squared slopes below this in some direction, at a quarter
# of its size. The floor then falls with their square, down to what 8 bits can show.
_BARE_SLOPES, _MIN_FLOOR = 0.5, 1 / 64
_PATCH_SIDE = 12
# A darker picture is judged as if it were this bright. What is faint there is noise, not plaster.
_MID_GREY = 100


def quartered(gray: np.ndarray) -> np.ndarray:
    """As floats, because faint texture is finer than a grey level."""
    return cv2.pyrDown(cv2.pyrDown(gray.astype(np.float32)))


def signal_floor(quarter: np.ndarray) -> float:
    """The factor on the squared grey levels below which a picture shows nothing; usually 1."""
    # OpenCV's slopes of floats are twice the true ones.
    slopes = np.median(cv2.cornerMinEigenVal(quarter, _PATCH_SIDE)[::4, ::4]) / 4
    slopes *= max(1, _MID_GREY / (1 + np.median(quarter[::4, ::4]))) ** 2
    return float(np.clip((slopes / _BARE_SLOPES) ** 2, _MIN_FLOOR, 1))
