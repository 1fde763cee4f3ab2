"""From the rows of any source to the fixes that can be used."""

from dataclasses import replace

import numpy as np

from vidmap_hloc.formats.tables.rows import Rows
from vidmap_hloc.scene.sensors import Fixes

MIN_FIXES = 3
# A receiver's horizontal error, for each unit of its dilution of precision.
METRES_PER_DOP = 2.0
_MAX_HEIGHT, _MAX_TIME = 1e5, 1e11


def kept_fixes(places: np.ndarray, rows: Rows, vertical: np.ndarray | None = None) -> Fixes | None:
    """From rows of time, latitude, longitude, height and sigma, and the heights' own sigmas."""
    times, latitudes, longitudes, heights, sigmas = places.T
    is_valid = (np.abs(latitudes) <= 90) & (np.abs(longitudes) <= 360)
    # Receivers write 0, 0 for no fix.
    rows.drop(~is_valid | ((latitudes == 0) & (longitudes == 0)), "no fix")
    chosen = rows.in_time_order(np.where(np.abs(times) < _MAX_TIME, times, np.nan))
    if len(chosen) < MIN_FIXES:
        return None
    # A column of zeros stands for no heights.
    heights = np.where((np.abs(heights) < _MAX_HEIGHT) & heights[chosen].any(), heights, np.nan)
    fixes = Fixes(times, np.column_stack([latitudes, longitudes, heights]), _stated(sigmas))
    if vertical is not None:
        by_axis = np.column_stack([sigmas, sigmas, vertical])
        fixes = replace(fixes, axis_sigmas=_stated(by_axis))
    return fixes[chosen]


def fixes_of(places: np.ndarray, is_of_images: bool = False) -> Fixes | None:
    """As `kept_fixes`, for a source without lines to report."""
    places = np.reshape(places, (-1, 5))
    fixes = kept_fixes(places, Rows("", "", range(len(places))))
    return fixes and replace(fixes, is_of_images=is_of_images)


def _stated(sigmas: np.ndarray) -> np.ndarray:
    return np.where((sigmas > 0) & (sigmas < _MAX_HEIGHT), sigmas, np.nan)


def seem_radians(coordinates: np.ndarray) -> bool:
    """As degrees, these latitudes and longitudes would all be far out in the Gulf of Guinea."""
    known = np.abs(coordinates[np.isfinite(coordinates).all(axis=1)])
    return bool(known.any() and (known <= [np.pi / 2, np.pi]).all())
