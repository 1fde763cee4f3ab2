"""The rate of a log's clock, by how its motion matches the camera's, whatever its axes and unit.

Both motions are running sums: positions, or angles turned.
"""

from dataclasses import dataclass

import numpy as np

from vidmap_hloc.mapping.sensors.lags import sampled

_NUM_STEPS, _MIN_STEPS = 40, 12
_RATES = np.geomspace(1 / 256, 256, 555)  # 2% apart
_SAME_LENGTH = 0.15  # of the log of two durations' ratio
_REWEIGHTINGS, _TINY = 2, 1e-18
_GRID, _ZOOMS = np.linspace(-1, 1, 9), 4


@dataclass(frozen=True)
class Clock:
    """The log's time is `offset + rate * time`."""

    offset: float
    rate: float = 1.0
    misfit: float = 1.0  # the share of the variance of the log's steps that is left unexplained
    gain: float = 1.0  # the log's steps over the camera's

    def video_times(self, log_times: np.ndarray) -> np.ndarray:
        return (log_times - self.offset) / self.rate


@dataclass(frozen=True)
class ClockSearch:
    own: np.ndarray  # (N, 3)
    times: np.ndarray
    logged: np.ndarray  # (T, 3)
    log_times: np.ndarray

    def at_same_rate(self, lag: float, latency: float) -> Clock:
        """The best within about `latency` of `lag`."""
        return self._refined(Clock(lag), latency, np.column_stack([_GRID, _GRID]))

    def at_other_rate(self, lag: float | None, tolerance: float) -> Clock | None:
        """None if the best rate is within `tolerance` of the video's.

        The clocks agree at zero, at either end, or midway at `lag`. With a free lag as well, some
        stretch of a long log would match by chance.
        """
        ends, middle = self.times[[0, -1]], self.times[[0, -1]].mean()
        anchors = [(0.0, 0.0), *zip(ends, self.log_times[[0, -1]], strict=True)]
        anchors += [] if lag is None else [(middle, middle + lag)]
        coarse = self._best(np.vstack([at + np.outer(_RATES, ends - own) for own, at in anchors]))
        moves = np.stack(np.meshgrid(_GRID, _GRID), axis=-1).reshape(-1, 2)
        best = self._refined(coarse, 2 * np.ptp(ends) / _NUM_STEPS, moves)
        return best if best.misfit < 1 and abs(best.rate - 1) > tolerance else None

    def end_to_end(self) -> Clock | None:
        """That which makes the log as long as the video. None if it nearly is."""
        rate = np.ptp(self.log_times) / np.ptp(self.times)
        is_alike = abs(np.log(rate)) < _SAME_LENGTH
        return None if is_alike else Clock(self.log_times[0] - rate * self.times[0], rate)

    def _refined(self, clock: Clock, reach: float, moves: np.ndarray) -> Clock:
        """`moves` (M, 2) of the video's two ends, on ever finer grids."""
        for zoom in range(_ZOOMS):
            ends = self.times[[0, -1]] + reach / 3**zoom * moves
            found = self._best(clock.offset + clock.rate * ends)
            clock = found if found.misfit < 1 else clock
        return clock

    def _best(self, ends: np.ndarray) -> Clock:
        """Of clocks (C, 2), each given by the log's times at the video's two ends."""
        at = np.linspace(ends[:, 0], ends[:, 1], _NUM_STEPS + 1, axis=1)
        is_known = (at[:, :-1] >= self.log_times[0]) & (at[:, 1:] <= self.log_times[-1])
        rows = np.searchsorted(self.log_times, at)
        # A step within one interval of the log says nothing new.
        counts = (is_known & (np.diff(rows) > 0)).sum(axis=1)
        if not (is_tested := (counts >= _MIN_STEPS) & (ends[:, 1] > ends[:, 0])).any():
            return Clock(0.0)
        ends, at, is_known, counts = (own[is_tested] for own in (ends, at, is_known, counts))
        grid = np.linspace(self.times[0], self.times[-1], _NUM_STEPS + 1)
        path = sampled(self.own, self.times, grid)
        logged = sampled(self.logged, self.log_times, at.ravel()).reshape(*at.shape, 3)
        misfits, gains = _match(np.diff(path, axis=0), np.diff(logged, axis=1), is_known)
        best = np.argmin(counts * np.log(misfits))
        rate = (ends[best, 1] - ends[best, 0]) / np.ptp(self.times)
        return Clock(ends[best, 0] - rate * self.times[0], rate, misfits[best], gains[best])


def _match(
    seen: np.ndarray, felt: np.ndarray, is_known: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The misfits and gains of steps (C, K, 3), each after its best turn or mirror of (K, 3).

    A steady motion matches at any rate, so it is taken off. Cauchy weights forgive jumps.
    """
    known = is_known / is_known.sum(axis=1, keepdims=True)
    weights = known

    def total(first: np.ndarray, second: np.ndarray) -> np.ndarray:
        return np.einsum("ck,cki,cki->c", weights, first, second) + _TINY

    for _ in range(_REWEIGHTINGS + 1):
        ours, theirs = (own - weights[:, None] @ own for own in (seen, felt))
        left, values, right = np.linalg.svd((weights[..., None] * ours).mT @ theirs)
        gains = values.sum(axis=1) / total(ours, ours)
        errors = ours @ (gains[:, None, None] * left @ right) - theirs
        misfits = total(errors, errors) / total(theirs, theirs)
        squares = np.einsum("cki,cki->ck", errors, errors) + _TINY
        usual = np.exp((known * np.log(squares)).sum(axis=1, keepdims=True))
        weights = known / (1 + squares / (9 * usual))
        weights /= weights.sum(axis=1, keepdims=True)
    return misfits, gains
