"""Pictures of a folder that were taken with the camera on its side."""

from collections.abc import Callable, Sequence

import cv2
import numpy as np

from vidmap_hloc.geometry.sizes import Size, fit_pixels, resize, size_of

_PIXELS = 96 * 72


def find_turns(
    sizes: Sequence[Size | None], usual: Size, gray_of: Callable[[int], np.ndarray | None]
) -> dict[int, int]:
    """By position, the quarter turns anticlockwise (1 or -1) that make a picture like the rest.

    Of the two, it takes the one that looks more like its neighbour on the way from a usual one.
    """
    is_sideways = [size == usual[::-1] != usual for size in sizes]
    if not any(is_sideways) or usual not in sizes:
        return {}
    turns: dict[int, int] = {}
    small, first = fit_pixels(usual, _PIXELS), sizes.index(usual)
    for positions in range(first, len(sizes)), range(first, -1, -1):
        last = first
        for position in positions:
            if is_sideways[position]:
                before, own = gray_of(last), gray_of(position)
                if before is None or own is None:
                    continue
                before = resize(turned(before, turns.get(last, 0)), small)
                likeness = {k: _likeness(before, resize(turned(own, k), small)) for k in (1, -1)}
                turns[position] = max(likeness, key=likeness.__getitem__)
            if is_sideways[position] or sizes[position] == usual:
                last = position
    return turns


def turned(image: np.ndarray, quarters: int) -> np.ndarray:
    return np.ascontiguousarray(np.rot90(image, quarters))


def _likeness(first: np.ndarray, second: np.ndarray) -> float:
    """The best correlation of the middle of one with any part of the other."""
    width, height = (side // 4 for side in size_of(first))
    middle = second[height : len(second) - height, width : second.shape[1] - width]
    return float(cv2.matchTemplate(first, middle, cv2.TM_CCOEFF_NORMED).max())
