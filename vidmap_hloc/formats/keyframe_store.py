"""Tracked keyframes on disk, so that memory stays flat and a stopped run can go on."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields
from pathlib import Path

import cv2
import numpy as np

from vidmap_hloc.formats.array_file import load_record, record_starts, save_records
from vidmap_hloc.formats.atomic import atomic_path
from vidmap_hloc.formats.jpeg import decode_jpeg, encode_jpeg
from vidmap_hloc.formats.run_folder import image_name
from vidmap_hloc.geometry.sizes import resize, size_of
from vidmap_hloc.scene.correspondences import FollowingFrames
from vidmap_hloc.scene.keyframe import Keyframe, LoopMatches, TrackSet
from vidmap_hloc.support.lazy import lazy
from vidmap_hloc.support.sequences import LazySequence

# A picture with so many times the working size's pixels is slow to decode, and gets a small copy.
_MIN_EXCESS = 4
_SMALL = ".small"


@dataclass(frozen=True)
class StoredPicture:
    """A keyframe's image; implements `Picture`."""

    index: int
    path: Path
    working_size: tuple[int, int]
    is_panorama: bool = False

    @lazy
    def gray(self) -> np.ndarray:
        return resize(self._decode(True, math.prod(self.working_size)), self.working_size)

    @lazy
    def mask(self) -> np.ndarray | None:
        path = self.path.with_suffix(".mask")
        if not path.exists():
            return None
        return np.unpackbits(load_record(path)[0], axis=1, count=self.working_size[0]).astype(bool)

    def rgb(self, min_pixels: float = math.inf) -> np.ndarray:
        """At full size, unless fewer pixels will do."""
        return cv2.cvtColor(self._decode(False, min_pixels), cv2.COLOR_BGR2RGB)

    def _decode(self, is_gray: bool, min_pixels: float) -> np.ndarray:
        small = self.path.with_suffix(_SMALL)
        path = small if min_pixels <= math.prod(self.working_size) and small.exists() else self.path
        return decode_jpeg(path.read_bytes(), is_gray, min_pixels)


class KeyframeStore:
    """A keyframe counts as stored once its tracks are, which are written last."""

    def __init__(
        self,
        folder: Path,
        working_size: tuple[int, int],
        image_folder: Path | None = None,
        is_panorama: bool = False,
    ) -> None:
        self._folder, self._image_folder = folder, image_folder or folder
        self._working_size, self._is_panorama = working_size, is_panorama
        self.indices = sorted(int(p.stem) for p in folder.glob("*.tracks") if p.stem.isdecimal())

    def __len__(self) -> int:
        return len(self.indices)

    def with_tracks_in(self, folder: Path) -> "KeyframeStore":
        """A store for other tracks in the same images."""
        return KeyframeStore(folder, self._working_size, self._image_folder, self._is_panorama)

    def add(self, keyframe: Keyframe, rgb: np.ndarray, mask: np.ndarray | None) -> None:
        path = self._image_folder / image_name(keyframe.index)
        copies = {path: cv2.cvtColor(rgb, cv2.COLOR_RGB2BGR)}
        if math.prod(size_of(rgb)) >= _MIN_EXCESS * math.prod(self._working_size):
            copies[path.with_suffix(_SMALL)] = resize(copies[path], self._working_size)
        for target, bgr in copies.items():
            with atomic_path(target) as temporary:
                temporary.write_bytes(encode_jpeg(bgr))
        if mask is not None:
            save_records(path.with_suffix(".mask"), [[np.packbits(mask, axis=1)]])
        self.add_tracks(keyframe)

    def add_tracks(self, keyframe: Keyframe) -> None:
        columns = [
            *vars(keyframe.tracks).values(),
            keyframe.time,
            *vars(keyframe.following).values(),
        ]
        save_records(self._tracks_path(keyframe.index), [columns])
        place = bisect_left(self.indices, keyframe.index)
        self.indices[place : bisect_right(self.indices, keyframe.index)] = [keyframe.index]

    def _tracks_path(self, index: int) -> Path:
        return (self._folder / image_name(index)).with_suffix(".tracks")

    def image_path(self, position: int) -> Path:
        return self._image_folder / image_name(self.indices[position])

    def keyframe(self, position: int) -> Keyframe:
        arrays = load_record(self._tracks_path(self.indices[position]))
        split = len(fields(TrackSet))
        tracks, following = TrackSet(*arrays[:split]), FollowingFrames(*arrays[split + 1 :])
        return Keyframe(self.indices[position], float(arrays[split]), tracks, following)

    def seen_tracks(self) -> Sequence[TrackSet]:
        def load(position: int) -> TrackSet:
            path = self._tracks_path(self.indices[position])
            return TrackSet(*load_record(path)[: len(fields(TrackSet))]).seen

        return LazySequence(len(self), load, cached=256)

    def pictures(self) -> Sequence[StoredPicture]:
        def load(position: int) -> StoredPicture:
            path = self.image_path(position)
            return StoredPicture(
                self.indices[position], path, self._working_size, self._is_panorama
            )

        return LazySequence(len(self), load)


def save_loops(path: Path, loops: Iterable[LoopMatches]) -> None:
    save_records(path, (vars(loop).values() for loop in loops))


def load_loops(path: Path) -> Sequence[LoopMatches]:
    """They load on access."""
    starts = list(record_starts(path))

    def load(position: int) -> LoopMatches:
        source, target, *columns = load_record(path, starts[position])
        return LoopMatches(int(source), int(target), *columns)

    return LazySequence(len(starts), load)
