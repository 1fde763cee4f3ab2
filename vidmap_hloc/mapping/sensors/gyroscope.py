"""The gyroscope against the camera's turns: its clock, its bias and its mount, if it fits."""

import logging
from dataclasses import dataclass, replace

import numpy as np

from vidmap_hloc.geometry import quaternions
from vidmap_hloc.geometry.alignment import nearest_rotation
from vidmap_hloc.geometry.poses import Trajectory
from vidmap_hloc.mapping.sensors.clocks import ClockSearch
from vidmap_hloc.mapping.sensors.lags import lag_profile, rates_of, sampled
from vidmap_hloc.mapping.sensors.options import IMU
from vidmap_hloc.scene.findings import Kind
from vidmap_hloc.scene.sensors import ImuLog

_log = logging.getLogger(__name__)

_ITERATIONS = 3
_MIN_PAIRS = 5
_LAG_STEP = 0.02  # seconds
_MAX_GAIN_ERROR = 0.1
_UNKNOWN = np.pi  # the sigma of a mount about which nothing is known
_QUARTER_TURNS = quaternions.from_vectors(np.outer(np.arange(4) * np.pi / 2, [0, 0, 1]))


@dataclass(frozen=True)
class Gyroscope:
    log: ImuLog  # on the video's clock, and without the bias of its rates
    lag: float
    imu_from_cam: np.ndarray
    information: np.ndarray  # (3, 3) of that rotation, about the IMU's axes
    # Root mean square angles over the span that was fitted.
    misfit: float
    seen: float
    felt: float
    is_stabilised: bool = False
    defies_mount: bool = False  # that which was given
    is_mirrored: bool = False  # its axes were left-handed, and `log` has its rates negated
    # Turns about one or two axes fit in either handedness. The forces then decide.
    rival: "Gyroscope | None" = None


def integrate(times: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The running integral of (T, ...) by trapezoids."""
    steps = np.diff(times).reshape(-1, *[1] * (values.ndim - 1)) * (values[1:] + values[:-1]) / 2
    return np.concatenate([np.zeros_like(values[:1]), np.cumsum(steps, axis=0)])


def orientations(log: ImuLog) -> np.ndarray:
    """(T, 3, 3) from the IMU's frame at each time to that at its first."""
    turns = np.diff(integrate(log.times, log.rates), axis=0, prepend=np.zeros((1, 3)))
    products, reach = quaternions.from_vectors(turns), 1
    while reach < len(products):
        products[reach:] = products[:-reach] @ products[reach:]
        reach *= 2
    return products


def covers(log: ImuLog, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """Whether it ran without a gap through each of these intervals."""
    gaps = np.append(0, np.cumsum(np.diff(log.times) > IMU.max_gap))
    return np.interp(starts, log.times, gaps, left=-1) == np.interp(ends, log.times, gaps, right=-2)


def fit_gyroscope(path: Trajectory, log: ImuLog) -> Gyroscope | Kind:
    """`path` holds the frames to believe. A `Kind` says why the log is of no use."""
    if log.is_built_in:  # its axes and its clock are the camera's
        return _fit_as_read(path, log)
    if other_rate(path, log):
        return Kind.IMU_OTHER_RATE
    stated = _fit_as_read(path, log)
    mirrored = _fit_as_read(path, replace(log, rates=-log.rates))
    if isinstance(mirrored, Kind):
        return stated
    mirrored = replace(mirrored, is_mirrored=True)
    if isinstance(stated, Kind):
        # A second try must fit better, or it would let in more logs of other videos.
        return mirrored if mirrored.misfit < IMU.max_misfit / 2 * mirrored.seen else stated
    if _is_clearly_better(mirrored, stated):
        return mirrored
    return stated if _is_clearly_better(stated, mirrored) else replace(stated, rival=mirrored)


def other_rate(path: Trajectory, log: ImuLog) -> float | None:
    """The log's seconds in one of the video's, if that is clearly not one."""
    search = ClockSearch(_turned(path), path.times, integrate(log.times, log.rates), log.times)
    lag = _coarse_lag(path, log)
    if (other := search.at_other_rate(lag, IMU.same_rate)) is None:
        return None
    stated = search.at_same_rate(lag, IMU.max_latency)
    is_clear = other.misfit < min(IMU.max_rate_misfit, IMU.lag_gain * stated.misfit)
    # The angles are right if it is the video's clock that is off, and scaled if it is the log's.
    is_same_turn = min(abs(other.gain - 1), abs(other.gain / other.rate - 1)) < _MAX_GAIN_ERROR
    return other.rate if is_clear and is_same_turn else None


def _is_clearly_better(one: Gyroscope, other: Gyroscope) -> bool:
    if one.is_stabilised != other.is_stabilised:
        return other.is_stabilised
    return 2 * one.misfit + IMU.harmless_angle < other.misfit


def _fit_as_read(path: Trajectory, log: ImuLog) -> Gyroscope | Kind:
    lag = _coarse_lag(path, log)
    reach = IMU.max_bridge + IMU.max_latency
    log = log[slice(*np.searchsorted(log.times, path.times[[0, -1]] + lag + [-reach, reach]))]
    if len(log.times) < _MIN_PAIRS or (quick := _fit(path, log, lag, IMU.quick_span)) is None:
        return Kind.IMU_CLOCK
    if quick.misfit < IMU.max_misfit * max(quick.seen, quick.felt) + IMU.harmless_angle:
        return quick
    slower = _fit(path, replace(log, rates=np.radians(log.rates)), lag, IMU.quick_span)
    if slower and slower.misfit < IMU.max_misfit * slower.seen:
        return Kind.IMU_IN_DEGREES
    # A stabiliser follows the slow turns and takes out the quick ones.
    slow = _fit(path, log, lag, IMU.slow_span)
    if slow and log.is_built_in and slow.misfit < IMU.max_stabilised_angle:
        return replace(slow, is_stabilised=True)
    is_long = np.ptp(path.times) > IMU.min_slow_spans * IMU.slow_span
    if slow and is_long and slow.misfit < IMU.max_misfit * slow.seen and quick.seen < quick.felt:
        return replace(slow, is_stabilised=True)
    return Kind.IMU_CONTRADICTS


def _turned(path: Trajectory) -> np.ndarray:
    """(N, 3) the running integral of the camera's rates."""
    turns = _turns(path.poses.world_from_cam[:-1], path.poses.world_from_cam[1:])
    return np.vstack([np.zeros(3), np.cumsum(turns, axis=0)])


def _coarse_lag(path: Trajectory, log: ImuLog) -> float:
    step = np.median(np.diff(path.times))
    span = max(IMU.quick_span / 2, step)
    seen = rates_of(_turned(path), path.times, span, 3 * span)
    felt = rates_of(integrate(log.times, log.rates), log.times, span, IMU.max_gap)
    profile = lag_profile(seen, path.times, felt, log.times, _LAG_STEP, centred=True)
    late, as_late = profile.best(np.abs(profile.lags) < IMU.max_latency)
    lag, misfit = profile.best()
    is_apart = log.times[0] > path.times[-1] or log.times[-1] < path.times[0]
    is_clear = misfit < min(IMU.max_misfit**2, IMU.lag_gain * as_late)
    if not log.is_built_in and (is_apart or is_clear):
        return lag
    return late if as_late < IMU.max_lag_misfit else 0.0


def _rms(vectors: np.ndarray) -> float:
    return float(np.sqrt(3 * np.mean(vectors**2)))


def _turns(before: np.ndarray, after: np.ndarray) -> np.ndarray:
    """(N, 3) in the frame that turns."""
    return quaternions.to_vectors(before.mT @ after)


def _fit(path: Trajectory, log: ImuLog, lag: float, span: float) -> Gyroscope | None:
    """With the mount that is given or built in, unless a free one fits clearly better."""
    log, times = replace(log, times=log.times - lag), path.times
    ends = np.minimum(np.searchsorted(times, times + 0.9 * span), len(times) - 1)
    spans = times[ends] - times
    is_pair = (spans > span / 2) & (spans < max(2 * span, 1.5 * np.median(spans)))
    starts = np.flatnonzero(is_pair & covers(log, times, times[ends]))
    if len(starts) < _MIN_PAIRS:
        return None
    world_from_cam = path.poses.world_from_cam
    seen = _turns(world_from_cam[starts], world_from_cam[ends[starts]])
    pairs = _Pairs(times[starts], times[ends[starts]], seen, lag)
    felt = pairs.felt(log)
    free = nearest_rotation((felt - felt.mean(axis=0)).T @ (seen - seen.mean(axis=0)))
    best = pairs.solve(log, free, _UNKNOWN)
    if log.mount is not None:
        mount, sigma = log.mount.world_from_cam[0], IMU.given_mount_sigma
        if log.is_built_in:  # a picture is turned so that gravity points down in it
            turned = mount @ _QUARTER_TURNS
            mount = turned[np.argmin(turned[:, :, 1] @ log.forces.mean(axis=0))]
            sigma = IMU.built_in_mount_sigma
        held = pairs.solve(log, mount, sigma)
        is_defied = held.misfit > 2 * best.misfit + IMU.harmless_angle
        best = replace(best, defies_mount=not log.is_built_in) if is_defied else held
    _log.debug(
        "gyroscope over %.1f s: lag %.4f; degrees seen, felt and left %s; mount %s",
        span,
        best.lag,
        np.degrees([best.seen, best.felt, best.misfit]).round(3),
        best.imu_from_cam.round(3).tolist(),
    )
    return best


@dataclass(frozen=True)
class _Pairs:
    starts: np.ndarray
    ends: np.ndarray
    seen: np.ndarray  # (K, 3) the camera's turn from each start to its end
    lag: float  # that the log has been moved by

    def felt(self, log: ImuLog) -> np.ndarray:
        each = orientations(log)
        return _turns(sampled(each, log.times, self.starts), sampled(each, log.times, self.ends))

    def solve(self, given: ImuLog, mount: np.ndarray, sigma: float) -> Gyroscope:
        """Gauss-Newton for a turn of the mount, the bias and the lag, each with a prior."""
        spans = self.ends - self.starts
        prior = np.repeat([sigma, IMU.rate_bias_sigma, IMU.lag_sigma], [3, 3, 1]) ** -2.0
        # Spans overlap, and neighbours err alike.
        share = min(1, (self.ends[-1] - self.starts[0]) / spans.sum()) / IMU.correlation
        unknowns, log, rotation = np.zeros(7), given, mount
        for _ in range(_ITERATIONS + 1):
            result, felt = (log, unknowns[6], rotation), self.felt(log)
            residuals = (seen := self.seen @ rotation.T) - felt
            change = sampled(log.rates, log.times, self.ends) - sampled(
                log.rates, log.times, self.starts
            )
            by_bias = np.eye(3)[:, None] * spans[:, None]
            jacobian = np.concatenate([np.cross(np.eye(3)[:, None], seen), by_bias, -change[None]])
            lengths = np.linalg.norm(residuals, axis=1)
            noise = max(float(np.median(lengths)) / 1.5, IMU.min_angle)
            weights = share / (noise**2 + (lengths / 4) ** 2)
            normal = np.einsum("aki,k,bki->ab", jacobian, weights, jacobian) + np.diag(prior)
            gradient = np.einsum("aki,k,ki->a", jacobian, weights, residuals) + prior * unknowns
            covariance = np.linalg.inv(normal)
            step = -covariance @ gradient
            unknowns = unknowns + step
            rotation = quaternions.from_vectors(step[None, :3])[0] @ rotation
            log = replace(given, times=given.times - unknowns[6], rates=given.rates - unknowns[3:6])
        information = np.linalg.inv(covariance[:3, :3])
        return Gyroscope(
            result[0],
            self.lag + result[1],
            result[2],
            information,
            _rms(residuals),
            _rms(seen),
            _rms(felt),
        )
