"""Which frames of a rig's videos were taken at once."""

from collections.abc import Sequence

import numpy as np

from vidmap_hloc.support.errors import InputError
from vidmap_hloc.tracking.pace import Pace

# Frames are of one instant within this share of a frame, and so many seconds at most.
_TOLERANCE_SHARE, _MAX_TOLERANCE = 0.15, 0.005
# Of the slower video's frames, while both run.
_MIN_PAIRED_SHARE = 0.6


class RigClock:
    """The instants of one rig. Each video adds those that the videos before it lack."""

    def __init__(self) -> None:
        self._times, self._keyframe_times = np.zeros(0), np.zeros(0)
        self._name, self._interval, self._start = "", 0.0, 0.0

    @property
    def _tolerance(self) -> float:
        return min(_TOLERANCE_SHARE * self._interval, _MAX_TOLERANCE)

    def shift(self, offset: float) -> float:
        """What a video's times need to be on this clock: its offset, in whole frames."""
        if not self._interval:
            return 0.0
        return round((offset - self._start) / self._interval) * self._interval

    def pace(self, offset: float) -> Pace | None:
        if not self._interval:
            return None
        return Pace(tuple((self._keyframe_times - self.shift(offset)).tolist()), self._tolerance)

    def add_keyframes(self, times: np.ndarray, offset: float) -> None:
        self._keyframe_times = np.union1d(self._keyframe_times, times + self.shift(offset))

    def add(self, name: str, times: Sequence[float], offset: float) -> np.ndarray:
        """The instant of each frame. They count from 0, in the order in which they were added."""
        own = np.add(times, self.shift(offset))
        if not self._interval:
            self._name, self._interval, self._start = name, _interval(own), offset
            self._times = own
            return np.arange(len(own))
        instants = _nearest(self._times, own)
        is_paired = np.abs(self._times[instants] - own) <= self._tolerance
        is_paired &= _nearest(own, self._times)[instants] == np.arange(len(own))
        self._check(name, own, int(is_paired.sum()))
        instants[~is_paired] = len(self._times) + np.arange(np.count_nonzero(~is_paired))
        self._times = np.append(self._times, own[~is_paired])
        return instants

    def _check(self, name: str, own: np.ndarray, paired: int) -> None:
        first, last = max(own[0], self._times.min()), min(own[-1], self._times.max())
        reach = self._tolerance
        common = min(
            np.count_nonzero((t >= first - reach) & (t <= last + reach)) for t in (own, self._times)
        )
        if common < 2:
            raise InputError(
                f"The clocks of {self._name} and {name} do not fit: they have no time in common. "
                "Check --time-offset."
            )
        if paired < _MIN_PAIRED_SHARE * common:
            raise InputError(
                f"The clocks of {self._name} and {name} do not fit: at {1 / self._interval:.4g} "
                f"and {1 / _interval(own):.4g} frames a second, only {paired} of {common} frames "
                "were taken at once. Give synchronised videos, or leave out --rig."
            )


def _interval(times: np.ndarray) -> float:
    """The usual step. Timestamps may be rounded, and frames dropped."""
    steps = np.diff(times)
    return float(steps[steps < 1.5 * np.median(steps)].mean())


def _nearest(known: np.ndarray, times: np.ndarray) -> np.ndarray:
    order = np.argsort(known)
    return order[np.rint(np.interp(times, known[order], np.arange(len(known)))).astype(int)]
