"""The frames of a video file, streamed."""

import contextlib
import functools
import itertools
import math
from collections.abc import Iterable, Iterator
from pathlib import Path

import av
import numpy as np

from vidmap_hloc.formats import frame_limits as limits
from vidmap_hloc.geometry.sizes import Size, same_aspect
from vidmap_hloc.scene.sensors import Sensors
from vidmap_hloc.support.errors import InputError
from vidmap_hloc.support.listing import list_some
from vidmap_hloc.support.threads import parallel_map, prefetch
from vidmap_hloc.video.clock import Clock
from vidmap_hloc.video.container import (
    check_container,
    open_video_stream,
    read_packets,
    scan_packets,
    states_rate,
    unused_streams,
)
from vidmap_hloc.video.decoding import after_lead_in, combed_share, copied, decode
from vidmap_hloc.video.frame import Frame, IrregularError
from vidmap_hloc.video.lens_tags import tags_of_video
from vidmap_hloc.video.options import ASSUMED_FPS, VideoOptions
from vidmap_hloc.video.pictures import PictureConverter
from vidmap_hloc.video.telemetry import telemetry_of_video

_PACKETS_PER_SAMPLE = 8  # the decoding budget of `sample`
_MAX_SAMPLING_DECODERS = 4  # each reads through the file
_MAX_ENTRIES = 3  # key frames that a seek tries before it starts over
# No interlaced format has more rows. Telecine combs two frames in five.
_MAX_INTERLACED_ROWS, _COMBING_FRAMES, _MIN_COMBED = 1088, 10, 0.4

_Picture = tuple[int, float, av.VideoFrame]  # with its index and its time


class VideoFile:
    """A `FrameReader`. Each pass opens the file anew."""

    def __init__(self, path: Path, options: VideoOptions, threads: int = 1) -> None:
        self.file_names: list[str] = []
        self._path = path
        self._options = options
        self._threads = threads
        check_container(path)
        self._packets = scan_packets(path)
        with open_video_stream(path) as stream:
            errors: list[av.FFmpegError] = []
            first = next(decode(stream, read_packets(stream), errors), None)
            if first is None:
                raise InputError(
                    f"No frame of {path} can be decoded: it is damaged, or above the limit of "
                    f"{limits.SIZE_LIMIT_TEXT}. Check that it plays."
                )
            self._converter = PictureConverter(stream, first, options.deinterlace)
            self.tags = tags_of_video(path, stream, first, self._converter.size)
            self._notes = unused_streams(stream)
            self.warnings = list(self._notes)
            self._given_rate = None if states_rate(stream) else options.fps
            self.has_times = states_rate(stream) or options.fps is not None
            rate = self._given_rate or stream.guessed_rate or stream.average_rate or ASSUMED_FPS
            self._interval = 1 / float(rate)
            self._time_base = float(stream.time_base or 0)
            self._is_avi = stream.container.format.name == "avi"
            self._is_h264 = stream.codec_context.name == "h264"
        self.size = self._converter.size
        limits.check_frame_size(self.size, path)

        # Where each frame has a known timestamp, a lost frame does not shift later indices.
        self._stamps: np.ndarray | None = None
        if self._packets.stamps is not None and first.pts is not None:
            stamps = np.sort(self._packets.stamps[self._packets.is_shown])
            if first.pts in stamps:
                self._stamps = stamps if errors else stamps[stamps >= first.pts]
        if self._stamps is None:
            self._packet_times = np.arange(len(self._packets.is_key)) * self._interval
        else:
            self._packet_times = (self._packets.stamps - self._stamps[0]) * self._time_base
        self._chosen = np.flatnonzero(options.includes(self._packet_times))
        self.expected_frames = len(self._chosen)
        if self._stamps is not None and not self.expected_frames:
            raise options.empty_range_error(path, float(self._packet_times.max()))
        self.indices: list[int] = []
        if self._stamps is not None and not errors and not self._packets.is_truncated:
            self.indices = self._stamped_indices(self._stamps).tolist()
        if options.deinterlace == "auto" and not first.interlaced_frame and self._is_combed():
            self._converter.deinterlace = "always"
            self._notes.append("The video is interlaced, though not tagged so. One field is used.")
            self.warnings = list(self._notes)

    def _is_combed(self) -> bool:
        """At the start of the range or in its middle, since only motion shows it."""
        if self._converter.stored_size[1] > _MAX_INTERLACED_ROWS:
            return False
        for first in self.indices[:: 1 + len(self.indices) // 2] or [0]:
            with self._decoding(first) as (pictures, _):
                if combed_share([*itertools.islice(pictures, _COMBING_FRAMES)]) >= _MIN_COMBED:
                    return True
        return False

    def telemetry(self) -> tuple[Sensors, list[str]]:
        return telemetry_of_video(self._path)

    def frames(self, size: Size) -> Iterator[Frame]:
        return self._converted(self._pictures(), size, self._threads)

    def clean_frames(self, size: Size, first: int, threads: int) -> Iterator[Frame]:
        return self._converted(self._clean_pictures(first, threads), size, threads)

    def _converted(self, pictures: Iterator[_Picture], size: Size, threads: int) -> Iterator[Frame]:
        # Shrinking takes about as long as decoding, so the two then get a thread each.
        for index, time, picture in prefetch(pictures, 1 if size == self.size else threads, 2):
            rgb = functools.partial(self._converter.rgb, picture)
            yield Frame(index, time, self._converter.gray(picture, size), rgb)

    def _clean_pictures(self, first: int, threads: int) -> Iterator[_Picture]:
        assert self._stamps is not None
        expected = first
        with self._decoding(first, frame_threads=threads) as (pictures, errors):
            for index, time, picture in self._number_by_stamp(pictures, self._stamps):
                if picture.is_corrupt or index > expected or not self._fits(picture):
                    raise IrregularError
                if index == expected:
                    if errors:
                        raise IrregularError
                    yield index, time, picture
                    if index == self.indices[-1]:
                        return
                    expected += 1
        raise IrregularError

    @contextlib.contextmanager
    def _decoding(
        self, first: int, frame_threads: int | None = None
    ) -> Iterator[tuple[Iterator[av.VideoFrame], list[av.FFmpegError]]]:
        """Pictures from the frame `first` or earlier, and the errors so far.

        With intra refresh, the first whole picture comes some frames after a key frame.
        """
        stamp = 0 if self._stamps is None else int(self._stamps[first])
        for entry, lead_in in self._entries(first):
            errors: list[av.FFmpegError] = []
            with open_video_stream(self._path, frame_threads) as stream:
                packets = itertools.islice(read_packets(stream), entry, None)
                pictures = decode(stream, after_lead_in(packets, lead_in, errors), errors)
                pictures = pictures if frame_threads else copied(pictures)
                head = list(itertools.islice(pictures, 1))
                if not entry or any(own.pts is not None and own.pts <= stamp for own in head):
                    yield itertools.chain(head, pictures), errors
                    return

    def _entries(self, first: int) -> list[tuple[int, int]]:
        """Packets to decode from, the latest first, and how many from there only lead in."""
        stamps = self._packets.stamps
        if self._stamps is None or stamps is None or first == 0:
            return [(0, 0)]
        keys = np.flatnonzero(self._packets.is_key & (stamps <= self._stamps[first]))[::-1].tolist()
        entries = [(key, 0) for key in keys[:_MAX_ENTRIES]]
        # In an open group of pictures, H.264 misses the group before and takes that for damage.
        if self._is_h264 and len(keys) > 1 and stamps[keys[0] :].min() < stamps[keys[0]]:
            entries[:2] = [(keys[1], keys[0] - keys[1])]
        return [*entries, (0, 0)]

    def _fits(self, picture: av.VideoFrame) -> bool:
        return same_aspect((picture.width, picture.height), self._converter.stored_size)

    def _pictures(self) -> Iterator[_Picture]:
        self.warnings = list(self._notes)
        clock = Clock(self._interval)
        used, damaged, misshapen = [], [], []
        time = 0.0
        first = 0 if self._stamps is None else min(self._stamped_indices(self._stamps), default=0)
        with self._decoding(first) as (pictures, errors):
            for index, time, picture in self._numbered(pictures, clock):
                if self._options.is_past_end(time):
                    break
                if not self._options.includes(time):
                    continue
                if not self._fits(picture):
                    misshapen.append(index)
                    continue
                if picture.is_corrupt:
                    damaged.append(index)
                used.append(index)
                yield index, time, picture
        if not used:
            raise self._options.empty_range_error(self._path, time)
        self._report_damage(sorted({*damaged, *self._lost(used + misshapen)}), len(errors))
        if misshapen:
            self.warnings.append(
                f"Skipped frames whose shape differs from the first: {list_some(misshapen)}."
            )
        if clock.num_repaired:
            self.warnings.append(
                f"{clock.num_repaired} timestamps are missing or out of order; "
                f"their times assume {1 / self._interval:.4g} frames a second."
            )

    def sample(self, count: int, size: Size) -> list[np.ndarray]:
        """Decodes short runs that begin at the codec's key frames, spread over the range."""
        if not self.expected_frames:
            return []
        first, last = self._chosen[0], self._chosen[-1]
        keys = np.flatnonzero(self._packets.is_key[: last + 1])
        keys = keys[keys >= keys[keys <= first].max(initial=0)] if len(keys) else np.array([0])
        keys = keys[np.unique(np.linspace(0, len(keys) - 1, count).round().astype(int))]
        per_run = count // len(keys)
        runs = np.column_stack([keys, [*keys[1:], last + 1]])

        def sample_runs(own: np.ndarray) -> list[np.ndarray]:
            images: list[np.ndarray] = []
            with open_video_stream(self._path) as stream:
                packets, position = read_packets(stream), 0
                for key, next_key in own:
                    begin = max(key, first)
                    stop = min(next_key, begin + 1 + (per_run - 1) * _PACKETS_PER_SAMPLE)
                    wanted = np.linspace(begin - key, stop - 1 - key, per_run).round()
                    run = itertools.islice(packets, key - position, stop - position)
                    is_sound = True  # what follows damage depends on the runs before
                    for number, picture in enumerate(decode(stream, run, [])):
                        is_sound &= not picture.is_corrupt
                        if number in wanted and is_sound:
                            images.append(self._converter.gray(picture, size))
                    stream.codec_context.flush_buffers()
                    position = stop
            return images

        shares = np.array_split(runs, min(self._threads, len(runs), _MAX_SAMPLING_DECODERS))
        return [*itertools.chain(*parallel_map(sample_runs, shares, self._threads))]

    def _numbered(self, pictures: Iterable[av.VideoFrame], clock: Clock) -> Iterator[_Picture]:
        if self._stamps is None:
            return self._number_by_counting(pictures, clock)
        return self._number_by_stamp(pictures, self._stamps)

    def _number_by_stamp(
        self, pictures: Iterable[av.VideoFrame], stamps: np.ndarray
    ) -> Iterator[_Picture]:
        latest = -1
        for picture in pictures:
            stamp = -math.inf if picture.pts is None else picture.pts
            index = int(np.searchsorted(stamps, stamp, side="right")) - 1
            if index > latest:  # damage can make a decoder emit a picture late
                latest = index
                yield index, float(stamps[index] - stamps[0]) * self._time_base, picture

    def _number_by_counting(
        self, pictures: Iterable[av.VideoFrame], clock: Clock
    ) -> Iterator[_Picture]:
        previous = None
        for index, picture in enumerate(pictures):
            if previous is None or not self._is_repeat(picture, previous):
                yield index, clock.tick(self._stated_time(index, picture)), picture
            previous = picture

    def _stated_time(self, index: int, picture: av.VideoFrame) -> float | None:
        if self._given_rate:
            return index / self._given_rate
        # AVI has no presentation times, and FFmpeg's guesses come out of order.
        stamp = picture.dts if self._is_avi else picture.best_effort_timestamp
        return None if stamp is None or not self.has_times else stamp * self._time_base

    def _is_repeat(self, picture: av.VideoFrame, previous: av.VideoFrame) -> bool:
        """The same picture at the same time. At a later time it is a frame of its own."""
        return (
            picture.pts is not None
            and picture.pts == previous.pts
            and np.array_equal(self._converter.rgb(picture), self._converter.rgb(previous))
        )

    def _lost(self, decoded: list[int]) -> list[int]:
        if self._stamps is None:
            return []
        return np.setdiff1d(self._stamped_indices(self._stamps), decoded).tolist()

    def _stamped_indices(self, stamps: np.ndarray) -> np.ndarray:
        return np.flatnonzero(self._options.includes((stamps - stamps[0]) * self._time_base))

    def _report_damage(self, frames: list[int], num_errors: int) -> None:
        if self._packets.is_truncated:
            self.warnings.append(
                f"The video is truncated at {self._packet_times.max():.2f} s; "
                "the frames before that are used."
            )
        if frames or num_errors:
            where = f"frames {list_some(frames)}" if frames else f"{num_errors} packets"
            self.warnings.append(f"The video is damaged at {where}; what decodes is used.")
