"""Strictly increasing times from timestamps that may be missing, repeated or reset."""


class Clock:
    def __init__(self, frame_interval: float) -> None:
        self.num_repaired = 0
        self._interval = frame_interval
        self._offset: float | None = None
        self._latest: float | None = None

    def tick(self, stamp: float | None) -> float:
        """The next frame's time, in seconds from the first frame."""
        expected = 0.0 if self._latest is None else self._latest + self._interval
        if stamp is None:
            time = expected
            # After real timestamps a gap is routine: decoders drain their last frames so.
            self.num_repaired += self._offset is None
        else:
            if self._offset is None:
                self._offset = expected - stamp
            time = stamp + self._offset
            if self._latest is not None and time < self._latest + 1e-6:
                self.num_repaired += 1
                if time < self._latest - 2 * self._interval:  # recordings joined end to end
                    self._offset, time = expected - stamp, expected
                else:  # half a step leaves room for the next true timestamp
                    time = self._latest + self._interval / 2
        self._latest = time
        return time
