"""From a log of fixes to positions for some images: on the video's clock, and without its jumps."""

import logging

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from vidmap_hloc.geometry.alignment import robust_sim3
from vidmap_hloc.mapping.core.gps_priors import Knots
from vidmap_hloc.mapping.core.structure import group_medians
from vidmap_hloc.mapping.sensors.lags import lag_profile, rates_of, sampled
from vidmap_hloc.mapping.sensors.options import GPS
from vidmap_hloc.mapping.sensors.resolution import stated_sigmas
from vidmap_hloc.scene.sensors import Fixes

_log = logging.getLogger(__name__)

MIN_KNOTS = 3
_LAG_STEP, _VELOCITY_SPAN = 0.1, 1.0  # seconds


def find_lag(fixes: Fixes, times: np.ndarray, centers: np.ndarray) -> float | None:
    """The log's time less the video's. None if it has a clock of its own and fits nowhere."""
    if fixes.is_of_images:
        return 0.0
    velocities = rates_of(np.nan_to_num(fixes.positions), fixes.times, _VELOCITY_SPAN, GPS.max_gap)

    def steady(at: np.ndarray) -> np.ndarray:
        found = velocities(at)
        odd = np.linalg.norm(found - _running_median(at, np.nan_to_num(found), 3), axis=1)
        # Both flanks of a jump are hidden.
        is_odd = np.convolve(odd > GPS.jump_sigmas * GPS.usual_sigma, np.ones(21))[10:-10] > 0
        return np.where(is_odd[:, None], np.nan, found)

    own = rates_of(centers, times, _VELOCITY_SPAN, np.inf)
    profile = lag_profile(own, times, steady, fixes.times, _LAG_STEP, centred=False)
    lag, misfit = profile.best()
    rival = profile.best(np.abs(profile.lags - lag) > GPS.lag_reach)[1]
    is_clear = misfit < min(GPS.max_misfit, GPS.lag_gain * rival)
    _log.debug("GPS lag %.1f: misfit %.4f, elsewhere %.4f", lag, misfit, rival)
    duration, length = np.ptp(times), np.ptp(fixes.times)
    if fixes.times[0] < times[-1] and times[0] < fixes.times[-1]:
        assumed = 0.0
    elif abs(length - duration) < GPS.max_latency + np.median(np.diff(fixes.times)):
        assumed = fixes.times[0] - times[0]
    else:
        return lag if is_clear else None
    offsets = np.abs(profile.lags - assumed)
    as_assumed = profile.best(offsets < _LAG_STEP)[1]
    late, as_late = profile.best(offsets < GPS.max_latency)
    if is_clear and as_late > GPS.max_misfit:
        # Agile motion passes for jumps, and what is hidden cannot contradict the log's own times.
        whole = lag_profile(own, times, velocities, fixes.times, _LAG_STEP, centred=False)
        if whole.best(offsets < GPS.max_latency)[1] > GPS.max_misfit:
            return lag
    return late if as_late < min(GPS.max_misfit, GPS.lag_gain * as_assumed) else assumed


def make_knots(
    fixes: Fixes, images: np.ndarray, times: np.ndarray, centers: np.ndarray
) -> Knots | None:
    """`fixes` lie within the `times` of these images of one video. None if they are too few."""
    if len(fixes.times) < MIN_KNOTS:
        return None
    # Pictures are taken to be a second apart.
    seconds = np.arange(len(fixes.times), dtype=float) if fixes.is_of_images else fixes.times
    has_heights, is_level = np.isfinite(fixes.positions[:, 2]), fixes.has_heights
    positions = np.nan_to_num(fixes.positions) * [1, 1, is_level]
    sigmas, path = stated_sigmas(fixes), sampled(centers, times, fixes.times)
    # That of the loosest axis, where heights are no looser than usual until they say so.
    usual = np.median(sigmas, axis=0) / [1, 1, GPS.height_factor if is_level else np.inf]
    least_jump = GPS.jump_sigmas * usual.max()
    extent = np.linalg.norm(np.ptp(np.quantile(positions, [0.1, 0.9], axis=0), axis=0))
    fit = robust_sim3(path, positions, max(least_jump, GPS.drift_share * extent))
    errors = positions - fit.apply(path)
    kept = ~_off_by_jumps(errors, fit.apply(path), seconds, least_jump)
    kept &= has_heights | (not is_level)
    span = np.clip(np.ptp(seconds) / GPS.knots, *GPS.knot_seconds)
    moments = np.unique(
        ((seconds - seconds[0]) / span + 1e-6)[kept].astype(int), return_inverse=True
    )[1]
    middles = np.bincount(moments, fixes.times[kept]) / np.bincount(moments)
    nearest = np.rint(np.interp(middles, times, np.arange(len(times)))).astype(int)
    rows, groups = np.unique(nearest[moments], return_inverse=True)
    _log.debug("%d of %d fixes in %d knots", kept.sum(), len(kept), len(rows))
    if len(rows) < MIN_KNOTS:
        return None
    # The path is right over a moment, so the fixes of one can move along it to an image.
    columns = *errors.T, seconds
    *shift, when = (np.bincount(groups, own[kept]) / np.bincount(groups) for own in columns)
    return Knots(
        images[rows],
        fit.apply(centers[rows]) + np.column_stack(shift),
        np.diff(when, prepend=-np.inf),
        np.column_stack([group_medians(groups, own, len(rows), 0.0) for own in sigmas[kept].T]),
        np.full(len(rows), is_level and fixes.is_geographic),
    )


def _off_by_jumps(
    errors: np.ndarray, path: np.ndarray, seconds: np.ndarray, least: float
) -> np.ndarray:
    """Fixes that lie off those around them, near a step that neither noise nor drift explains."""
    steps, travelled = (np.linalg.norm(np.diff(own, axis=0), axis=1) for own in (errors, path))
    limit = max(least, GPS.jump_sigmas * np.median(steps))
    jumps = np.append(0, np.cumsum(steps > limit + GPS.max_speed_error * travelled))
    reach = GPS.jump_seconds
    is_near = np.interp(seconds + reach, seconds, jumps) > np.interp(
        seconds - reach, seconds, jumps
    )
    return is_near & (
        np.linalg.norm(errors - _running_median(seconds, errors, reach), axis=1) > limit
    )


def _running_median(times: np.ndarray, values: np.ndarray, reach: int) -> np.ndarray:
    """Of a sample for each second, within `reach` of them."""
    rows = np.unique(np.floor(times - times[0] + 1e-6), return_index=True)[1]
    if len(rows) < 2:
        return np.broadcast_to(np.median(values, axis=0), values.shape)
    padded = np.pad(values[rows], ((reach, reach), (0, 0)), mode="symmetric")
    medians = np.median(sliding_window_view(padded, 2 * reach + 1, axis=0), axis=-1)
    return sampled(medians, times[rows], times)
