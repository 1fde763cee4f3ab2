"""Where a video may be cut into stretches, and what the workers tell each other about the cuts.

Workers guess that every cut will be taken. One that tracks past a cut has made the stretch from
there needless, and where that is the rule, they all give up.
"""

import math
from collections.abc import Iterator, Sequence
from concurrent.futures import CancelledError

from vidmap_hloc.pipeline.front_end.inputs import Inputs
from vidmap_hloc.support.workers import shared_integers
from vidmap_hloc.tracking.span import ViewedFrame

# Workers give up once half of them have had a cut refused, and so many are for each that is taken.
_MAX_REFUSED = 3


def propose_cuts(inputs: Inputs, first: int) -> list[int]:
    """A network has the GPU to itself, and a rig's later cameras keep the first one's keyframes."""
    length, count = inputs.options.tracking.stretch_frames, inputs.source.expected_frames or 0
    has_network = (inputs.chosen.matcher, inputs.chosen.detector) != ("patch", "corners")
    if not length or has_network or inputs.pace:
        return []
    # An even number, so that two cores finish together.
    stretches = 2 * (count // (2 * length))
    return [first + k * count // stretches for k in range(1, stretches)]


class Board:
    """Shared by the workers. Stretches are numbered by their `starts`."""

    def __init__(self, starts: Sequence[int], workers: int) -> None:
        self.starts, self.workers = starts, workers
        self._numbers = {start: number for number, start in enumerate(starts)}
        self._counts, self._is_refused, self._is_taken = (
            shared_integers(len(starts)) for _ in range(3)
        )
        self._have_given_up = shared_integers(1)

    def runs(self) -> list[range]:
        """Consecutive stretches share a decoder. Runs shrink, so that the workers end together."""
        runs, start = [], 0
        while start < len(self.starts):
            size = math.ceil((len(self.starts) - start) / (2 * self.workers))
            runs.append(range(start, start + size))
            start += size
        return runs

    def frames_read(self) -> int:
        return int(self._counts.sum())

    def is_needed(self, number: int) -> bool:
        return not (self._is_refused[number] or self._have_given_up[0])

    def give_up(self) -> None:
        self._have_given_up[0] = True

    def take(self, start: int) -> int:
        """Notes that a stretch has ended at this cut. Returns the number of the next."""
        self._is_taken[number := self._numbers[start]] = True
        return number

    def watched(self, frames: Iterator[ViewedFrame], number: int) -> Iterator[ViewedFrame]:
        """The frames of a stretch. Raises `CancelledError` once it is not needed."""
        for viewed in frames:
            if not self.is_needed(number):
                raise CancelledError
            self._counts[number] += 1
            yield viewed
            # The tracker asks for the frame after a cut only if it has refused that.
            if (passed := self._numbers.get(viewed.frame.index)) is not None:
                self._refuse(passed)

    def _refuse(self, number: int) -> None:
        self._is_refused[number] = True
        enough = max(2, self.workers // 2, _MAX_REFUSED * self._is_taken.sum())
        if self._is_refused.sum() >= enough:
            self.give_up()
