"""Which share of a one-thread `vidmap run` more threads could not have shared.

As a script, `serial_share.py FILE ARGUMENTS...` runs `vidmap ARGUMENTS` and writes its `Shares` to
FILE. Writing hloc's files counts as shared, because it runs beside the mapper and ends sooner.
"""

import contextlib
import json
import math
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

REST = "start-up and the rest"


class Shares(NamedTuple):
    seconds: dict[str, float]  # by stage
    sharable: dict[str, float]  # of those
    stretches: int  # of the video

    @property
    def serial(self) -> float:
        return 1 - sum(self.sharable.values()) / sum(self.seconds.values())

    def speed_on(self, cores: int) -> float:
        """By Amdahl's law, against one core. A stretch is tracked on one core."""
        total, tracking = sum(self.seconds.values()), self.sharable["tracking"]
        others = sum(self.sharable.values()) - tracking
        turns = math.ceil(self.stretches / cores)
        return total / (self.serial * total + others / cores + tracking * turns / self.stretches)


def measure_shares(video: Path) -> Shares:
    with tempfile.TemporaryDirectory() as folder:
        record = Path(folder, "shares.json")
        arguments = "run", str(video), "--output", f"{folder}/run", "--threads", "1"
        start = time.perf_counter()
        subprocess.run(
            [sys.executable, __file__, record, *arguments], check=True, capture_output=True
        )
        wall, shares = time.perf_counter() - start, Shares(*json.loads(record.read_text()))
    shares.seconds[REST] = wall - sum(shares.seconds.values())
    return shares


class _Meter:
    """Wraps the functions that share out work in Python, and asks the solver for its own."""

    def __init__(self, native_seconds: Callable[[], float]) -> None:
        self.seconds: dict[str, float] = defaultdict(float)
        self.sharable: dict[str, float] = defaultdict(float)
        self.stretches = 1
        self._native_seconds, self._python_seconds = native_seconds, 0.0

    def _so_far(self) -> float:
        return self._native_seconds() + self._python_seconds

    @contextlib.contextmanager
    def _sharing(self) -> Iterator[None]:
        start, before = time.perf_counter(), self._so_far()
        yield
        counted = self._so_far() - before
        self._python_seconds += time.perf_counter() - start - counted

    def map(self, function: Callable[[Any], Any], items: Any) -> Iterator[Any]:
        for item in items:
            with self._sharing():
                result = function(item)
            yield result

    def tracking(self, track: Callable[..., list]) -> Callable[..., list]:
        def measured(*arguments: object) -> list:
            with self._sharing():
                stretches = track(*arguments)
            self.stretches = len(stretches)
            return stretches

        return measured

    @contextlib.contextmanager
    def beside(self, write: Callable[[Any], None], _workers: int) -> Iterator[None]:
        with self._sharing():
            write(iter)
        yield

    @contextlib.contextmanager
    def stage(self, name: str) -> Iterator[None]:
        start, before = time.perf_counter(), self._so_far()
        yield
        self.seconds[name] += time.perf_counter() - start
        self.sharable[name] += self._so_far() - before


def main() -> None:
    from vidmap_hloc.support.process import tune_process

    tune_process()
    from glomap_ext.native import native
    from vidmap_hloc.cli import vidmap
    from vidmap_hloc.pipeline import passes
    from vidmap_hloc.pipeline.front_end import tracks
    from vidmap_hloc.support import progress, threads, workers

    meter = _Meter(native.sharable_seconds)
    # On one thread, `parallel_map` and `worker_map` come down to `map`.
    for module in threads, workers:
        vars(module)["map"] = meter.map
    tracks.track_stretches = meter.tracking(tracks.track_stretches)
    vars(passes)["beside"] = meter.beside
    progress.Progress.stage = meter.stage  # type: ignore[assignment]
    status = vidmap.main(sys.argv[2:])
    Path(sys.argv[1]).write_text(json.dumps([meter.seconds, meter.sharable, meter.stretches]))
    sys.exit(status)


if __name__ == "__main__":
    main()
