"""The runs behind the rows of speed.py. Each is made once, however many rows use it."""

import sys
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import harness
import solvers
from harness import Run, Sequence
from made_videos import FPS, rendered_room
from peer import PeerRun, run_peer
from serial_share import Shares

THREADS = 2
_MAX_STARTS = 8


@dataclass(frozen=True)
class Sizes:
    room_frames: int = 120
    peer_frames: int | None = None
    solver_problem: tuple[int, int] = solvers.KEYFRAMES, solvers.TRACKS_PER_IMAGE
    flight_seconds: int = 3600
    uhd_frames: int = 60 * FPS
    rounds: int = 2  # of measurements that are compared with each other
    start_frames: int = 8000  # that the runs from several starts may read in all

    def starts(self, frames: int) -> int:
        return min(max(1, self.start_frames // frames), _MAX_STARTS)


TINY = Sizes(30, 10, (40, 100), 30, 10, 1, 1)


class Row(NamedTuple):
    benchmark: str
    measured: object
    against: object
    result: str


class Best(NamedTuple):
    """The quickest run of each kind on one sequence."""

    two: Run
    one: Run  # on one thread
    release: Run | None


@dataclass
class Bench:
    work: Path
    sizes: Sizes
    given: list[Sequence]
    release: Path | None  # a Python that has it installed
    without_peer: list[str]
    shares: dict[str, Shares] = field(default_factory=dict)
    runs: dict[str, Best] = field(default_factory=dict)
    peers: dict[str, PeerRun] = field(default_factory=dict)

    @property
    def sequences(self) -> list[Sequence]:
        return self.given or [rendered_room(self.work, self.sizes.room_frames)]

    @property
    def with_peer(self) -> list[Sequence]:
        return [sequence for sequence in self.sequences if sequence.name not in self.without_peer]

    def run(self, sequence: Sequence, threads: int = THREADS, python: Path | None = None) -> Run:
        folder = self.work / "runs" / f"{sequence.name}_on_{threads}{'_of_release' * bool(python)}"
        return harness.run_vidmap(
            sequence.video, folder, threads=threads, python=python or sys.executable
        )

    def best(self, sequence: Sequence) -> Best:
        """The kinds take turns, so that a slow minute of the machine harms none alone."""
        if sequence.name not in self.runs:
            kinds = [(THREADS, None), (1, None), *[(THREADS, self.release)] * bool(self.release)]
            rounds = [[self.run(sequence, *k) for k in kinds] for _ in range(self.sizes.rounds)]
            two, one, *release = (
                min(runs, key=lambda run: run.usage.wall) for runs in zip(*rounds, strict=True)
            )
            self.runs[sequence.name] = Best(two, one, next(iter(release), None))
        return self.runs[sequence.name]

    def peer(self, sequence: Sequence) -> PeerRun:
        if sequence.name not in self.peers:
            frames = self.sizes.peer_frames
            self.peers[sequence.name] = run_peer(sequence, self.work, frames, THREADS)
        return self.peers[sequence.name]
