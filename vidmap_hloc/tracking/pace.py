"""The instants at which a video's keyframes must lie, so that a rig's cameras share theirs."""

from bisect import bisect_left, bisect_right
from dataclasses import dataclass


@dataclass(frozen=True)
class Pace:
    times: tuple[float, ...]  # ascending, on the video's own clock
    tolerance: float  # seconds

    def is_due(self, time: float) -> bool:
        return bisect_left(self.times, time - self.tolerance) < bisect_right(
            self.times, time + self.tolerance
        )
