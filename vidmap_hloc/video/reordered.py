"""The frames of an input in another order, read from copies."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from vidmap_hloc.formats.keyframe_store import StoredPicture
from vidmap_hloc.geometry.sizes import Size
from vidmap_hloc.support.threads import parallel_map
from vidmap_hloc.video.frame import Frame, FrameReader


@dataclass(frozen=True)
class FrameCopy:
    index: int
    time: float
    file_name: str | None
    path: Path  # a JPEG file


class ReorderedFrames:
    """A `FrameReader`. A frame takes the index and the time of the place at which it now comes."""

    def __init__(self, reader: FrameReader, copies: Sequence[FrameCopy], threads: int) -> None:
        self.size, self.tags, self.file_names = reader.size, reader.tags, reader.file_names
        self.has_times, self.warnings = reader.has_times, list(reader.warnings)
        self.telemetry, self.sample = reader.telemetry, reader.sample
        self.indices = sorted(own.index for own in copies)
        self.expected_frames = len(copies)
        self._times = sorted(own.time for own in copies)
        self._copies, self._threads = copies, threads

    def frames(self, size: Size) -> Iterator[Frame]:
        return self.clean_frames(size, self.indices[0], self._threads)

    def clean_frames(self, size: Size, first: int, threads: int) -> Iterator[Frame]:
        def read(place: int) -> Frame:
            own = self._copies[place]
            stored = StoredPicture(own.index, own.path, size)
            index, time = self.indices[place], self._times[place]
            return Frame(index, time, stored.gray, stored.rgb, None, own.file_name)

        places = range(self.indices.index(first), len(self.indices))
        yield from parallel_map(read, places, threads, ahead=1)
