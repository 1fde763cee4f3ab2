"""Telling an equirectangular picture from others."""

from collections.abc import Callable

import numpy as np

from vidmap_hloc.geometry.sizes import Size

_MAX_ASPECT_ERROR = 0.02
# The two sides join if they differ at most so many times as much as the columns beside them do,
# and at most this share as much as two columns that are a tenth of the picture apart.
_MAX_STEP, _MAX_SHARE = 3.0, 0.5
_MIN_DIFFERENCE = 1.0  # grey levels between those two; bars have none
# Two fisheye circles side by side also join, but leave this share of the sides black.
_BLACK, _MAX_BLACK_SIDES = 12, 0.3


def looks_like_panorama(size: Size, samples: Callable[[], list[np.ndarray]]) -> bool:
    """A 2:1 picture whose sides join. `samples` gives grey frames."""
    if abs(size[0] / (2 * size[1]) - 1) > _MAX_ASPECT_ERROR or not (frames := samples()):
        return False
    columns = np.stack(frames).transpose(2, 0, 1)

    def difference(first: int, second: int) -> float:
        return float(np.abs(columns[first].astype(int) - columns[second]).mean())

    inside = len(columns) // 20
    seam, beside = difference(0, -1), (difference(0, 1) + difference(-1, -2)) / 2
    apart = difference(inside, -1 - inside)
    is_black = columns[[0, len(columns) // 4]].max(axis=1) < _BLACK
    return bool(
        seam < min(_MAX_STEP * beside, _MAX_SHARE * apart)
        and apart > _MIN_DIFFERENCE
        and (is_black[0] & ~is_black[1]).mean() < _MAX_BLACK_SIDES
    )
