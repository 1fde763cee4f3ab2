"""Tracks a video in stretches, side by side where there are threads for that.

Cuts are proposed at even steps of frames. The tracker ends a stretch at the first one where its
tracks can be joined to fresh ones, so a stretch depends on nothing but its first frame. What the
workers leave, one tracker does with all threads. If the video proves irregular, one careful pass
takes over.
"""

import contextlib
import zlib
from bisect import bisect_left
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError
from dataclasses import dataclass, replace
from itertools import chain
from pathlib import Path

from vidmap_hloc.formats.keyframe_store import KeyframeStore
from vidmap_hloc.pipeline.cache import StageCache
from vidmap_hloc.pipeline.front_end.cuts import Board, propose_cuts
from vidmap_hloc.pipeline.front_end.inputs import Inputs
from vidmap_hloc.scene.keyframe import Keyframe
from vidmap_hloc.support.progress import Progress
from vidmap_hloc.support.threads import Background, prefetch
from vidmap_hloc.support.workers import worker_map
from vidmap_hloc.tracking.span import ViewedFrame
from vidmap_hloc.tracking.tracker import Tracker
from vidmap_hloc.video.frame import Frame, IrregularError

FrameRecord = tuple[int, float, str | None]  # index, time, file name


@dataclass(frozen=True)
class Stretch:
    folder: Path  # of its keyframes' tracks
    checksum: int  # of its first frame
    end: tuple[int, int] | None  # the index and the checksum of the next stretch's first frame
    frames: list[FrameRecord]  # up to that


def track_stretches(
    inputs: Inputs, folder: Path, images: Path, progress: Progress
) -> list[Stretch]:
    """In order. Goes on after what `folder` already holds."""
    tracking = _Tracking(inputs, folder, images)
    if inputs.threads > 1 and inputs.source.indices:
        inputs.source.expect_clean_frames()
        counter = progress.counter("Tracking", inputs.source.expected_frames)
        with contextlib.suppress(IrregularError), counter as show:
            return tracking.chained(tracking.side_by_side(show), show)
    return tracking.in_turn(progress)


def _checksum(frame: Frame) -> int:
    return zlib.crc32(frame.gray.data)


class _Tracking:
    def __init__(self, inputs: Inputs, folder: Path, images: Path) -> None:
        self._inputs, self._folder, self._images = inputs, folder, images

    def in_turn(self, progress: Progress) -> list[Stretch]:
        source, threads = self._inputs.source, self._inputs.threads
        frames = iter(progress(self._viewed(source, threads), "Tracking", source.expected_frames))
        stretches: list[Stretch] = []
        first = next(frames, None)
        cuts = propose_cuts(self._inputs, first.frame.index) if first else []
        while first:
            stretch, first = self._track(first, frames, cuts, threads)
            stretches.append(stretch)
        return stretches

    def chained(self, by_start: dict[int, Stretch], show: Callable[[int], object]) -> list[Stretch]:
        """Tracks those that are missing: a stretch of no use may have passed over their cuts."""
        source, threads = self._inputs.source, self._inputs.threads
        cuts, stretches = propose_cuts(self._inputs, source.indices[0]), list[Stretch]()
        end: tuple[int, int | None] | None = source.indices[0], None

        def shown(frames: Iterator[ViewedFrame]) -> Iterator[ViewedFrame]:
            for viewed in frames:
                show(bisect_left(source.indices, viewed.frame.index))
                yield viewed

        while end:
            start, checksum = end
            if not (stretch := by_start.get(start)):
                frames = self._viewed(source.clean_frames(start, threads), threads)
                with contextlib.closing(frames):
                    stretch, _ = self._track(next(frames), shown(frames), cuts, threads)
            if checksum not in (None, stretch.checksum):
                raise IrregularError
            stretches.append(stretch)
            end = stretch.end
        return stretches

    def side_by_side(self, show: Callable[[int], object]) -> dict[int, Stretch]:
        """By their first frames. Some may be missing, and some of no use."""
        source = self._inputs.source
        starts = [source.indices[0], *propose_cuts(self._inputs, source.indices[0])]
        if len(starts) == 1:
            return {}
        board = Board(starts, min(self._inputs.threads, len(starts)))
        each = worker_map(
            lambda run: self._track_run(run, board),
            board.runs(),
            board.workers,
            ahead=len(starts),
            on_wait=lambda: show(board.frames_read()),
            on_exit=board.give_up,
        )
        return {start: stretch for found in each for start, stretch in found.items()}

    def _track_run(self, run: range, board: Board) -> dict[int, Stretch]:
        source, threads = self._inputs.source, self._inputs.threads // board.workers
        found: dict[int, Stretch] = {}
        number, first = run.start, None
        with contextlib.suppress(IrregularError), contextlib.ExitStack() as readers:
            while number in run:
                if not board.is_needed(number):
                    number, first = number + 1, None
                    continue
                start = board.starts[number]
                if first is None:
                    readers.close()
                    frames = self._viewed(source.clean_frames(start, threads), threads)
                    readers.callback(frames.close)
                    first = next(frames)
                with contextlib.suppress(CancelledError):
                    later = board.watched(frames, number)
                    found[start], first = self._track(first, later, board.starts, threads)
                    number = board.take(first.frame.index) if first else run.stop
        return found

    def _viewed(self, frames: Iterable[Frame], threads: int) -> Generator[ViewedFrame, None, None]:
        inputs, matcher = self._inputs, self._inputs.models.matcher(threads)

        def view(frame: Frame) -> ViewedFrame:
            if inputs.movers:
                usable = inputs.movers(frame.index, inputs.source.working_size)
                frame = replace(frame, mask=usable if frame.mask is None else usable & frame.mask)
            return ViewedFrame(frame, matcher.view(frame))

        return prefetch(map(view, frames), threads)

    def _track(
        self, first: ViewedFrame, later: Iterable[ViewedFrame], cuts: Sequence[int], threads: int
    ) -> tuple[Stretch, ViewedFrame | None]:
        """Also the first frame of the next stretch. Goes on after the keyframes already stored."""
        inputs, options, start = self._inputs, self._inputs.options.tracking, first.frame.index
        checksum, ends = _checksum(first.frame), {cut for cut in cuts if cut > start}
        folder = StageCache(self._folder / str(start), checksum).folder
        store = KeyframeStore(folder, inputs.source.working_size, self._images)
        # At a cut, the tracker must decide again whether the stretch ends.
        stored = len(store) - (bool(store) and store.indices[-1] in ends)
        resumed = [store.keyframe(k) for k in range(stored)[-options.window :]]
        window = [keyframe.index for keyframe in resumed]
        done = max(window, default=-1)
        read: list[FrameRecord] = []

        def needed() -> Iterator[ViewedFrame]:
            for viewed in chain([first], later):
                frame = viewed.frame
                read.append((frame.index, frame.time, frame.file_name))
                if frame.index > done or frame.index in window:
                    yield viewed

        def emit(keyframe: Keyframe, frame: Frame) -> None:
            if keyframe.index > done:
                storing.start(lambda: store.add(keyframe, frame.rgb(), frame.mask))

        matcher, seeder = inputs.models.matcher(threads), inputs.models.seeder()
        for_seeds = threads if inputs.chosen.detector == "corners" else 1
        with Background(threads) as storing, Background(for_seeds) as seeding:
            tracker = Tracker(matcher, seeder, options, emit, seeding, inputs.pace)
            last = tracker.run(needed(), resumed, ends)
        if last is None:
            return Stretch(folder, checksum, None, read), None
        return Stretch(folder, checksum, (last.frame.index, _checksum(last.frame)), read[:-1]), last
