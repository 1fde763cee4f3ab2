"""Tests the stated reading of a GPS log against its rivals: other axes, units and clocks.

One score serves all, in units of chi-square: how much better the path predicts the log's steps
than a steady motion does. Each axis is judged in the log's own unit, so that no reading gains by
shrinking the noise, and readings that cover different stretches of the log can be compared.
"""

import logging
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from vidmap_hloc.geometry import quaternions
from vidmap_hloc.geometry.alignment import nearest_rotation
from vidmap_hloc.geometry.poses import Trajectory
from vidmap_hloc.mapping.sensors.clocks import Clock, ClockSearch
from vidmap_hloc.mapping.sensors.knots import find_lag
from vidmap_hloc.mapping.sensors.lags import sampled
from vidmap_hloc.mapping.sensors.options import GPS
from vidmap_hloc.mapping.sensors.resolution import stated_sigmas
from vidmap_hloc.mapping.sensors.upright import upside_down, usual_up
from vidmap_hloc.scene.findings import Finding, Kind
from vidmap_hloc.scene.sensors import Fixes

_log = logging.getLogger(__name__)

_MIN_STEPS, _ITERATIONS = 3, 6
# Of its error that a fix hands to the next: all, where it drifts, or little, where it scatters.
_SHARES = 1.0, 0.4
_MIN_INDEPENDENT = 0.15
_TAILS = 4  # degrees of freedom of Student's t, which forgives a receiver's jumps
_HEIGHT_UNITS = 1 / 0.3048, 10.0, 100.0, 1000.0  # to the metre


@dataclass(frozen=True)
class _Axes:
    gains: np.ndarray  # (3,) the log's east, north and up over the true ones
    cause: Finding | None = None


_AS_STATED = _Axes(np.ones(3))


@dataclass(frozen=True)
class _Fit:
    """Each (3,), by the log's axes."""

    scores: np.ndarray  # at most 0, which is a path that explains nothing
    independent: np.ndarray  # the share of the errors that is; smooth ones prove little
    upside_down: float = 0.0
    is_close: bool = False

    def lead_over(self, other: "_Fit") -> float:
        leads = other.scores - self.scores
        upright = GPS.upside_down_cost * (other.upside_down - self.upside_down)
        return float(np.minimum(leads, self.independent * leads).sum() + upright)


def misreading(fixes: Fixes, path: Trajectory, lag: float | None) -> list[Finding]:
    """What is wrong with the log, if a rival reading clearly wins. `lag` is that of `find_lag`."""
    stated, rates = _clocks(fixes, path, lag)
    as_stated = [fit for own in stated for fit in _fits(fixes, path, _AS_STATED, own)]
    as_stated = as_stated or [_Fit(np.zeros(3), np.ones(3))]
    best: tuple[float, list[Finding]] = 0.0, []
    for axes in _axes(fixes):
        clocks = dict(rates)
        if axes.cause:
            true = replace(fixes, positions=fixes.positions / axes.gains)
            own = find_lag(true, path.times, path.poses.centers) if lag is None else None
            clocks |= dict.fromkeys(stated if own is None else [Clock(own)], 0.0)
        for clock, cost in clocks.items():
            leads = [
                min(fit.lead_over(other) for other in as_stated)
                for fit in _fits(fixes, path, axes, clock)
                if fit.is_close
            ]
            lead = max(leads, default=0) - cost - GPS.axes_cost * bool(axes.cause)
            causes = [axes.cause] if axes.cause else []
            causes += [Finding(Kind.GPS_OTHER_RATE, values=(clock.rate,))] * (clock in rates)
            _log.debug("GPS with gains %s and %s leads by %.0f", axes.gains, clock, lead)
            best = (lead, causes) if lead > best[0] else best
    return best[1]


def _clocks(
    fixes: Fixes, path: Trajectory, lag: float | None
) -> tuple[list[Clock], dict[Clock, float]]:
    """Those at the video's rate; and those at another, with their costs."""
    stated = [] if lag is None else [Clock(lag)]
    if fixes.is_of_images or not np.ptp(path.times):
        return stated, {}
    search = ClockSearch(
        path.poses.centers, path.times, np.nan_to_num(fixes.positions), fixes.times
    )
    stated += [] if lag is None else [search.at_same_rate(lag, GPS.max_latency)]
    other = search.at_other_rate(lag, GPS.same_rate)
    costs = {other: GPS.rate_cost, search.end_to_end(): GPS.length_cost}
    return stated, {clock: cost for clock, cost in costs.items() if clock}


def _axes(fixes: Fixes) -> Iterator[_Axes]:
    """Up to a turn about the vertical, which no path shows."""
    yield _AS_STATED
    yield _Axes(np.array([-1.0, 1, 1]), Finding(Kind.GPS_MIRRORED))
    if fixes.degrees is not None:
        north, east = np.cos(np.radians(np.median(fixes.degrees, axis=0)))
        if east > 0:  # or the longitude could be no latitude
            yield _Axes(np.array([-north, 1 / east, 1]), Finding(Kind.GPS_SWAPPED))
    if fixes.is_geographic and fixes.has_heights:
        yield _Axes(np.array([1.0, 1, -1]), Finding(Kind.GPS_HEIGHTS_INVERTED))
        for unit in _HEIGHT_UNITS:
            yield _Axes(np.array([1, 1, unit]), Finding(Kind.GPS_HEIGHT_UNIT, values=(unit,)))


def _fits(fixes: Fixes, path: Trajectory, axes: _Axes, clock: Clock) -> Iterator[_Fit]:
    """With the cameras upright and, for the stated axes, any way up.

    Wrong axes and cameras on their heads are too much at once: drift would pass for them.
    """
    times = clock.video_times(fixes.times)
    is_usable = (times > path.times[0] - 1e-3) & (times < path.times[-1] + 1e-3)
    rows = np.flatnonzero(
        is_usable & (np.isfinite(fixes.positions[:, 2]) | (not fixes.has_heights))
    )
    if (count := min(GPS.knots + 1, len(rows), len(path.times))) <= _MIN_STEPS:
        return
    rows = rows[np.linspace(0, len(rows) - 1, count).round().astype(int)]
    logged = np.nan_to_num(fixes.positions[rows]) * [1, 1, fixes.has_heights]
    columns = logged, sampled(path.poses.centers, path.times, times[rows]), times[rows, None]
    # No receiver's steps are better than its slowest drift. Pictures are taken a second apart.
    seconds = np.median(np.diff(rows if fixes.is_of_images else times[rows]))
    least = np.median(stated_sigmas(fixes[rows]), axis=0) ** 2
    least *= 2 * -np.expm1(-seconds / max(GPS.drift_seconds))
    whitened = [[_innovations(own, share) for own in columns] for share in _SHARES]
    unsteady = [_less_steady(own, spans) for own, _, spans in whitened]
    steady_costs = np.min([_student(own, least)[0] for own in unsteady], axis=0)
    allowed = GPS.max_misfit * (unsteady[0] ** 2).mean(axis=0) + GPS.max_sigmas**2 * least
    for is_upright in (True,) if axes.cause else (True, False):
        rotation, errors = min(
            (
                _align(seen, own, axes.gains, least, usual_up(path.poses), is_upright)
                for own, seen, _ in whitened
            ),
            key=lambda own: _student(own[1], least)[0].sum(),
        )
        costs, variances = _student(errors, least)
        tame = np.clip(errors / np.sqrt(variances), -2, 2)
        alike = (tame[1:] * tame[:-1]).mean(axis=0) / np.maximum((tame**2).mean(axis=0), 1)
        yield _Fit(
            np.minimum(costs - steady_costs, 0),
            np.clip((1 - alike) / (1 + alike), _MIN_INDEPENDENT, 1),
            upside_down(usual_up(path.poses), rotation[2]) * fixes.is_geographic,
            bool(((variances - allowed) / axes.gains**2).sum() < 0),
        )


def _innovations(values: np.ndarray, share: float) -> np.ndarray:
    """What is new in each row, if it keeps this share of the one before. No offset remains."""
    new = values[1:] - share * values[:-1]
    return new - new.mean(axis=0) * (share < 1)


def _less_steady(logged: np.ndarray, spans: np.ndarray) -> np.ndarray:
    """Less the median velocity, in which long spans count most."""
    weights = np.abs(spans[:, 0])
    rates = logged / np.where(spans == 0, np.inf, spans)
    return logged - spans * np.quantile(rates, 0.5, axis=0, weights=weights, method="inverted_cdf")


def _align(
    seen: np.ndarray,
    logged: np.ndarray,
    gains: np.ndarray,
    least: np.ndarray,
    usual: np.ndarray,
    is_upright: bool,
) -> tuple[np.ndarray, np.ndarray]:
    """The rotation and the errors of `gains * (scale * rotation @ seen) - logged`, by Gauss-Newton.

    The cameras' `usual` up is a prior, which a line needs.
    """
    true, up = logged / gains, usual / (np.linalg.norm(usual) or 1)
    products = true.T @ seen
    products[2] += (10 if is_upright else 1e-6) * np.linalg.norm(products) * up
    rotation = nearest_rotation(products)
    # Heights may be in any unit, so they do not set the first scale.
    sizes = [np.linalg.norm(own[:, :2], axis=1).mean() for own in (true, seen @ rotation.T)]
    scale = sizes[0] / (sizes[1] or 1)
    for _ in range(_ITERATIONS):
        steps = scale * seen @ rotation.T
        errors = gains * steps - logged
        weights = (_TAILS + 1) / (_TAILS * _student(errors, least)[1] + errors**2)
        jacobian = gains * np.concatenate([np.cross(np.eye(3)[:, None], steps), steps[None]])
        of_up = np.vstack([np.cross(np.eye(3), rotation @ up), np.zeros(3)]) / GPS.held_up_sigma
        normal = np.einsum("aki,ki,bki->ab", jacobian, weights, jacobian) + of_up @ of_up.T
        gradient = np.einsum("aki,ki->a", jacobian, weights * errors)
        gradient += of_up @ (rotation @ up - [0, 0, 1]) / GPS.held_up_sigma
        step = -np.linalg.solve(normal + 1e-6 * np.eye(4), gradient)
        step /= max(1, 2 * np.abs(step).max())
        turned = quaternions.from_vectors(step[None, :3])[0] @ rotation
        if is_upright and upside_down(usual, turned[2]):
            break
        rotation, scale = turned, scale * np.exp(step[3])
    return rotation, gains * scale * (seen @ rotation.T) - logged


def _student(errors: np.ndarray, least: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Of each axis: minus twice the log likelihood, and the fitted variance, `least` or more."""
    squares = errors**2
    variances = least + np.median(squares, axis=0)
    for _ in range(3):
        variances = least + (_TAILS + 1) * (squares / (_TAILS + squares / variances)).mean(axis=0)
    costs = np.log(variances) + (_TAILS + 1) * np.log1p(squares / (_TAILS * variances))
    return costs.sum(axis=0), variances
