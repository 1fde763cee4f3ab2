"""The bars that pad a picture to another shape: black, or a blurred copy of the picture."""

import numpy as np

_BLACK = 24
_MAX_BAR, _MIN_BLURRED_BAR = 0.42, 0.04  # of the picture
# Rows that are compared on the two sides of a seam, and rows left out on either side of it.
_BAND, _MARGIN = 6, 2
_MAX_BLURRED_DETAIL = 0.4  # of the detail inside the seam


def inside_bars(images: np.ndarray) -> tuple[int, int]:
    """The range of rows between the bars at the top and the bottom of (N, H, W) grey images."""
    brightest = images.max(axis=0)
    top, bottom = _black_height(brightest), _black_height(brightest[::-1])
    if not (top or bottom):
        top = bottom = _blurred_height(images)
    return top, len(brightest) - bottom


def _black_height(brightest: np.ndarray) -> int:
    # A logo may sit in the bar, so most of a row being black is enough.
    is_black = (brightest <= _BLACK).mean(axis=1) > 0.6
    height = int(np.argmin(is_black))
    if not 0 < height < _MAX_BAR * len(brightest):
        return 0
    # A bar ends in a straight step, and a night sky does not.
    step = brightest[height + 1].astype(int) - brightest[max(height - 2, 0)]
    along = step[brightest[len(brightest) // 2] > _BLACK]
    return height + 2 if along.size and (along > _BLACK).mean() > 0.8 else 0


def _blurred_height(images: np.ndarray) -> int:
    """Detail must end abruptly, as far from the top as from the bottom. A sky's does not."""
    # Along the rows, so that the seam itself is no detail.
    detail = np.abs(np.diff(images.astype(np.int16), n=2, axis=2)).mean(axis=(0, 2)) + 1e-3
    heights = np.arange(int(_MIN_BLURRED_BAR * len(detail)), int(_MAX_BAR * len(detail)))
    heights = heights[heights >= _BAND + _MARGIN]
    if not len(heights):
        return 0
    ratios = np.zeros(len(heights))
    for profile in (detail, detail[::-1]):
        bands = np.convolve(profile, np.ones(_BAND) / _BAND, "valid")
        outside = np.maximum.accumulate(bands)[heights - _MARGIN - _BAND]
        ratios = np.maximum(ratios, outside / bands[heights + _MARGIN])
    is_seam = ratios < _MAX_BLURRED_DETAIL
    return int(np.median(heights[is_seam])) + 2 * _MARGIN if is_seam.any() else 0
