"""The frames of a folder of images."""

import functools
import statistics
from collections.abc import Iterator
from pathlib import Path

import cv2
import numpy as np

from vidmap_hloc.formats import frame_limits as limits
from vidmap_hloc.geometry.sizes import Size, resize, size_of, size_text
from vidmap_hloc.scene.sensors import Sensors
from vidmap_hloc.support.errors import InputError
from vidmap_hloc.support.listing import list_some
from vidmap_hloc.support.threads import parallel_map
from vidmap_hloc.video.frame import Frame, IrregularError
from vidmap_hloc.video.frame_times import FrameTimes, time_frames
from vidmap_hloc.video.images import read_image, upright_size
from vidmap_hloc.video.lens_tags import tags_of_image
from vidmap_hloc.video.options import VideoOptions
from vidmap_hloc.video.sideways import find_turns, turned
from vidmap_hloc.video.telemetry import fixes_of_images

_NUM_PROBES = 5


class FrameFolder:
    """A `FrameReader` of images."""

    def __init__(
        self,
        path: Path,
        options: VideoOptions,
        threads: int = 1,
        timestamps: Path | FrameTimes | None = None,
    ) -> None:
        if not isinstance(timestamps, FrameTimes):
            timestamps = time_frames(path, options.fps, timestamps)
        self.times = timestamps
        self.file_names, self._times = self.times.names, self.times.seconds
        self.has_times = self.times.is_known
        self.warnings = list(self.times.warnings)
        self._path = path
        self._threads = threads
        self.turns: dict[int, int] = {}  # see `find_turns`; by index
        self.indices = np.flatnonzero(options.includes(self._times)).tolist()
        if not self.indices:
            raise options.empty_range_error(path, self._times[-1])
        self.expected_frames = len(self.indices)

        # Several images vote, so that one stray thumbnail or dark frame decides nothing.
        probes = self._probe(self._spread(_NUM_PROBES)) or self._probe(self.indices)
        if not probes:
            raise InputError(
                f"No image in {path} can be decoded: they are damaged, or above the limit of "
                f"{limits.SIZE_LIMIT_TEXT}. Check that they open."
            )
        self.size = statistics.mode(size for size, _ in probes)
        limits.check_frame_size(self.size, path)
        self.tags = tags_of_image(path / self.file_names[self.indices[len(self.indices) // 2]])
        # Cameras often store 10, 12 or 14 bits in a 16-bit file without scaling them.
        brightest = max(value for _, value in probes)
        self._white = next((2**n - 1 for n in (8, 10, 12, 14) if brightest < 2**n), 65535)
        if options.turn_sideways:
            sizes = [upright_size(path / self.file_names[index]) for index in self.indices]
            turns = find_turns(sizes, self.size, self._gray_at)
            self.turns = {self.indices[position]: turn for position, turn in turns.items()}

    def _gray_at(self, position: int) -> np.ndarray | None:
        image = self._read(self.indices[position])
        return None if image is None else _gray(image, size_of(image))

    def frames(self, size: Size) -> Iterator[Frame]:
        self.warnings = list(self.times.warnings)
        unreadable, misshapen = [], []
        images = parallel_map(self._read, self.indices, self._threads, ahead=1)
        for index, image in zip(self.indices, images, strict=True):
            name = self.file_names[index]
            if image is None:
                unreadable.append(name)
            elif size_of(image) != self.size:
                misshapen.append(name)
            else:
                yield self._frame(index, image, size)
        if unreadable:
            self.warnings.append(f"Skipped images that do not decode: {list_some(unreadable)}.")
        if misshapen:
            self.warnings.append(
                f"Skipped images that are not {size_text(self.size)} like the others: "
                f"{list_some(misshapen)}."
            )

    def clean_frames(self, size: Size, first: int, threads: int) -> Iterator[Frame]:
        indices = self.indices[self.indices.index(first) :]
        images = parallel_map(self._read, indices, threads, ahead=1)
        for index, image in zip(indices, images, strict=True):
            if image is None or size_of(image) != self.size:
                raise IrregularError
            yield self._frame(index, image, size)

    def _frame(self, index: int, image: np.ndarray, size: Size) -> Frame:
        time, name = float(self._times[index]), self.file_names[index]
        return Frame(index, time, _gray(image, size), functools.partial(_rgb, image), None, name)

    def telemetry(self) -> tuple[Sensors, list[str]]:
        paths = [self._path / self.file_names[index] for index in self.indices]
        return Sensors(fixes_of_images(paths, self._times[self.indices])), []

    def sample(self, count: int, size: Size) -> list[np.ndarray]:
        images = parallel_map(self._read, self._spread(count), self._threads, ahead=1)
        return [_gray(im, size) for im in images if im is not None and size_of(im) == self.size]

    def _spread(self, count: int) -> list[int]:
        positions = np.unique(np.linspace(0, len(self.indices) - 1, count).round().astype(int))
        return [self.indices[position] for position in positions]

    def _probe(self, indices: list[int]) -> list[tuple[Size, float]]:
        """The size and the brightest value of the first few images that decode."""
        probes = []
        for index in indices:
            image = read_image(self._path / self.file_names[index])
            if image is not None:
                probes.append((size_of(image), float(image.max())))
            if len(probes) == _NUM_PROBES:
                break
        return probes

    def _read(self, index: int) -> np.ndarray | None:
        image = read_image(self._path / self.file_names[index])
        if image is not None and index in self.turns:
            image = turned(image, self.turns[index])
        if image is None or image.dtype == np.uint8:
            return image
        if image.dtype.kind == "f":
            return cv2.convertScaleAbs(np.nan_to_num(image).clip(0, 1), alpha=255)
        return cv2.convertScaleAbs(image, alpha=255 / self._white)


def _gray(image: np.ndarray, size: Size) -> np.ndarray:
    return resize(
        image.copy() if image.ndim == 2 else cv2.cvtColor(image, cv2.COLOR_BGR2GRAY), size
    )


def _rgb(image: np.ndarray) -> np.ndarray:
    return cv2.cvtColor(image, cv2.COLOR_GRAY2RGB if image.ndim == 2 else cv2.COLOR_BGR2RGB)
