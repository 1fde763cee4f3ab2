"""Logs whose positions move in stairs: rounded to few digits, or repeated until the next fix.

A robust fit takes the rare steps of a stair for outliers, and so finds too small a scale.
"""

from dataclasses import replace

import numpy as np

from vidmap_hloc.mapping.sensors.options import GPS
from vidmap_hloc.scene.sensors import Fixes

_METRES_PER_DEGREE = 111_200
# Degrees, coarsest first: the decimal places of a degree, of a minute and of a second.
_STEPS = np.sort(np.outer([1, 1 / 60, 1 / 3600], 10.0 ** -np.arange(8)), axis=None)[::-1]
_OFF_GRID = 0.02  # of a step; minutes and seconds may have been rounded again as degrees
_MIN_RUNS = 3


def without_stairs(fixes: Fixes) -> tuple[Fixes, float]:
    """And the step of their coordinates in metres, or 0 if it is small beside their sigma."""
    sigmas = stated_sigmas(fixes)
    step = 0.0 if fixes.degrees is None else _step(fixes.degrees)
    if fixes.degrees is None or step * _METRES_PER_DEGREE < GPS.fine_step * np.median(sigmas):
        return _without_repeats(fixes), 0.0
    latitudes, longitudes = fixes.degrees.T
    metres = _METRES_PER_DEGREE * np.array([np.cos(np.radians(np.median(latitudes))), 1, 0])
    shifts = [_to_ramp(own, fixes.times) for own in (longitudes, latitudes)] + [0 * latitudes]
    ramps = replace(
        fixes,
        positions=fixes.positions + metres * np.clip(shifts, -step / 2, step / 2).T,
        axis_sigmas=np.hypot(sigmas, metres * step / 2),
    )
    return _without_repeats(ramps), step * _METRES_PER_DEGREE


def stated_sigmas(fixes: Fixes) -> np.ndarray:
    """(G, 3) as the log gives them, or as is usual."""
    across = np.maximum(np.nan_to_num(fixes.sigmas, nan=GPS.usual_sigma), GPS.min_sigma)
    sigmas = np.outer(across, [1, 1, GPS.height_factor if fixes.is_geographic else 1])
    if fixes.axis_sigmas is not None:
        by_axis = np.maximum(fixes.axis_sigmas, GPS.min_sigma)
        sigmas = np.where(np.isnan(by_axis), sigmas, by_axis)
    if not fixes.has_heights:
        sigmas[:, 2] = GPS.no_height_factor * across
    return sigmas


def _step(degrees: np.ndarray) -> float:
    """The coarsest grid that holds all coordinates; 0 if there is none."""
    values = np.unique(degrees)
    moved = np.ptp(degrees, axis=0).max() or np.inf
    for step in _STEPS[(1 + _OFF_GRID) * moved > _STEPS]:
        if np.abs(values / step - np.rint(values / step)).max() < _OFF_GRID:
            return float(step)
    return 0.0


def _run_starts(values: np.ndarray) -> np.ndarray:
    """The rows of (N, D) that differ from the one before."""
    return np.flatnonzero(np.diff(values, axis=0, prepend=np.nan).any(axis=1))


def _to_ramp(values: np.ndarray, times: np.ndarray) -> np.ndarray:
    """From each value to a curve through the stairs' edges, where a coordinate is known best."""
    from scipy.interpolate import CubicSpline  # few runs need it

    if len(edges := _run_starts(values[:, None])[1:]) < 2:
        return np.zeros(len(values))
    at, crossed = ((own[edges - 1] + own[edges]) / 2 for own in (times, values))
    return CubicSpline(at, crossed, bc_type="natural")(times) - values


def _without_repeats(fixes: Fixes) -> Fixes:
    """Only if repeating is the rule. Otherwise the receiver stood still."""
    # A barometer may give a new height in each row, which moves a local position by microns.
    starts = _run_starts(fixes.positions[:, :2].round(3))
    is_held = len(starts) >= _MIN_RUNS and np.median(np.diff(starts)) > 1
    return fixes[starts] if is_held else fixes
