"""Pictures without their light, for footage in which that moves: flicker, or a carried lamp.

A patch may change its gain and its offset, but not across itself. Where the light does, it pulls
the patch along, and on a plain wall it is all that a patch sees.
"""

import cv2
import numpy as np

from glomap_ext import patches
from vidmap_hloc.models.protocols import MadePicture, Picture
from vidmap_hloc.support.brightness import log_brightness

# Pixels. What changes more slowly is light, and what changes faster than the second is noise.
_LIGHT_SIGMA, _NOISE_SIGMA = 5.0, 1.2
_CONTRAST = 1.25
# Detail counts by how far it exceeds this share of the light's change over one sigma. That takes
# off the soft rim of a beam or a shadow, and leaves most of a sharp edge.
_SOFT_SHARE = 0.18
# From this level of a pyramid on, no detail is left.
_FIRST_BLANK_LEVEL, _ENERGY_GAIN = 3, 4


def evenly_lit(picture: Picture) -> Picture:
    gray = without_light(picture.gray)
    return MadePicture(picture.index, gray, picture.rgb, picture.mask, picture.is_panorama)


def without_light(gray: np.ndarray) -> np.ndarray:
    """The detail around mid-grey, in the picture's own grey levels, so that noise stays as is."""
    log = log_brightness(gray)
    light = _smoothed(log)
    detail = log - light
    detail -= _smoothed(detail)  # what the light's curvature has left
    x, y = (cv2.Sobel(light, -1, k, 1 - k, scale=_LIGHT_SIGMA / 8) for k in (0, 1))
    energy = _smoothed(cv2.GaussianBlur(detail, (0, 0), _NOISE_SIGMA) ** 2)
    sharpness = np.maximum(0, 1 - _SOFT_SHARE**2 * _smoothed(x * x + y * y) / (energy + 1e-9))
    return (128.5 + _CONTRAST * sharpness * detail * np.exp(light)).clip(0, 255).astype(np.uint8)


def even_pyramid(gray: np.ndarray) -> patches.Pyramid:
    """Of a picture without light. Its upper levels show where the detail is, for flow to follow."""
    levels = list(patches.make_pyramid(gray))
    if len(levels) > _FIRST_BLANK_LEVEL:
        energy = cv2.pyrDown(np.abs(levels[1].astype(np.float32) - 128 * 256))
        for level in range(_FIRST_BLANK_LEVEL, len(levels)):
            energy = cv2.pyrDown(energy)
            levels[level] = np.minimum(_ENERGY_GAIN * energy, 65535).astype(np.uint16)
    return levels


def _smoothed(image: np.ndarray) -> np.ndarray:
    """At half the size, which is quicker. Going down and up again each add a variance of 1."""
    half = cv2.GaussianBlur(cv2.pyrDown(image), (0, 0), np.sqrt(_LIGHT_SIGMA**2 - 2) / 2)
    return cv2.pyrUp(half, dstsize=image.shape[::-1])
