"""A video or a folder of frames as one stream of upright, masked frames."""

import copy
import dataclasses
import functools
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import numpy as np

from vidmap_hloc.geometry.sizes import Size, fit_pixels, resize_mask
from vidmap_hloc.support.errors import InputError
from vidmap_hloc.support.listing import list_frames
from vidmap_hloc.video import auto_mask
from vidmap_hloc.video.frame import Frame, FrameReader, IrregularError
from vidmap_hloc.video.frame_folder import FrameFolder
from vidmap_hloc.video.frame_times import FrameTimes
from vidmap_hloc.video.images import is_one_picture
from vidmap_hloc.video.lens_tags import EQUIRECTANGULAR
from vidmap_hloc.video.masks import UserMasks
from vidmap_hloc.video.options import VideoOptions
from vidmap_hloc.video.panorama import looks_like_panorama
from vidmap_hloc.video.reordered import FrameCopy, ReorderedFrames
from vidmap_hloc.video.still_room import find_still_room
from vidmap_hloc.video.video_file import VideoFile

__all__ = ["Frame", "FrameSource", "open_frames"]

_REORDERED = (
    "The frames are out of order, so they were tracked in the order in which they look alike. "
    "report.html numbers them in that order; `frame_order` in report.json gives it."
)


class FrameSource:
    """Frames in time order. It can be iterated again, and from any one thread at a time."""

    def __init__(
        self, reader: FrameReader, options: VideoOptions, mask: Path | None, turntable: bool
    ) -> None:
        self.size: Size = reader.size
        self.working_size: Size = fit_pixels(reader.size, options.max_pixels)
        self.expected_frames: int | None = reader.expected_frames or None
        self.indices = reader.indices
        self.has_times = reader.has_times
        self.folder_times = reader.times if isinstance(reader, FrameFolder) else None
        # By index, the quarter turns anticlockwise that a folder's sideways pictures were given.
        self.turns = reader.turns if isinstance(reader, FrameFolder) else {}
        # If the frames were reordered: for each of `indices`, the frame's own in the input.
        self.order: dict[int, int] | None = None
        self._reader = reader
        self.tagged_focal = reader.tags.focal
        self.telemetry = reader.telemetry
        sample_size = fit_pixels(self.size, auto_mask.SAMPLE_PIXELS)
        samples = functools.cache(lambda: reader.sample(auto_mask.NUM_SAMPLES, sample_size))
        self.is_panorama = _is_panorama(reader, options, samples)
        self._user_masks = None
        if mask is not None:
            self._user_masks = UserMasks(
                mask, self.size, self.working_size, reader.file_names, self.turns
            )
        self._auto_mask: np.ndarray | None = None
        self._auto_mask_warnings: list[str] = []
        if options.auto_mask:
            self._find_auto_mask(samples(), turntable)

    @property
    def warnings(self) -> list[str]:
        """Complete once the iteration has ended."""
        of_masks = self._user_masks.warnings if self._user_masks else []
        warnings = [*self._auto_mask_warnings, *self._reader.warnings, *of_masks]
        if self.turns:
            warnings.append(
                f"The camera is on its side in {list_frames(np.array(sorted(self.turns)))}. "
                "The model and images/ hold them turned; the trajectory is of them as they are."
            )
        return warnings + [_REORDERED] * bool(self.order)

    def __iter__(self) -> Iterator[Frame]:
        return map(self._masked, self._reader.frames(self.working_size))

    def reordered(self, copies: Sequence[FrameCopy], threads: int) -> "FrameSource":
        source = copy.copy(self)
        source._reader = ReorderedFrames(self._reader, copies, threads)
        source.indices, source.expected_frames = source._reader.indices, len(copies)
        source.order = dict(zip(source.indices, (own.index for own in copies), strict=True))
        return source

    def own_index(self, index: int) -> int:
        """As masks, depth files and the results count a frame."""
        return self.order[index] if self.order else index

    def expect_clean_frames(self) -> None:
        """Completes the warnings for passes of `clean_frames`, which may run in other processes."""
        if self._user_masks:
            self._user_masks.note_missing(self.indices, self._reader.file_names)

    def clean_frames(self, first: int, threads: int) -> Iterator[Frame]:
        """From one of `indices` on. Raises IrregularError at anything that needs a new warning."""
        known = self.warnings
        for frame in map(
            self._masked, self._reader.clean_frames(self.working_size, first, threads)
        ):
            if self._user_masks and self.warnings != known:
                raise IrregularError
            yield frame

    def _masked(self, frame: Frame) -> Frame:
        return dataclasses.replace(frame, mask=self._mask_for(frame), is_panorama=self.is_panorama)

    def _mask_for(self, frame: Frame) -> np.ndarray | None:
        mask = None
        if self._user_masks is not None:
            mask = self._user_masks.for_frame(self.own_index(frame.index), frame.file_name)
        if mask is None:
            return self._auto_mask
        return mask if self._auto_mask is None else mask & self._auto_mask

    def _find_auto_mask(self, samples: list[np.ndarray], turntable: bool) -> None:
        find = auto_mask.find_carrier if self.is_panorama else auto_mask.find_fixed_regions
        regions = (find_still_room if turntable else find)(samples)
        if not regions:
            return
        self._auto_mask = resize_mask(~np.any([*regions.values()], axis=0), self.working_size)
        self._auto_mask.flags.writeable = False
        self._auto_mask_warnings = [
            f"Masked {kind} ({region.mean():.1%} of the picture). "
            "If that is part of the scene, set video.auto_mask=false."
            for kind, region in regions.items()
        ]


def _is_panorama(
    reader: FrameReader, options: VideoOptions, samples: Callable[[], list[np.ndarray]]
) -> bool:
    if options.projection != "auto":
        return options.projection == EQUIRECTANGULAR
    if (tagged := reader.tags.projection) not in (None, EQUIRECTANGULAR):
        raise InputError(
            f"The video is tagged as {tagged}. Convert it to one equirectangular picture, as "
            "FFmpeg's v360 filter does. If the tag is wrong, set video.projection."
        )
    return tagged is not None or looks_like_panorama(reader.size, samples)


def open_frames(
    path: Path,
    options: VideoOptions,
    mask: Path | None = None,
    threads: int = 1,
    turntable: bool = False,
    timestamps: Path | FrameTimes | None = None,
) -> FrameSource:
    """Open a video file or a folder of frames; `mask` is one image or a folder of them.

    `timestamps` is a file of a folder's times, or those times.
    """
    try:
        reader = _open_reader(Path(path), options, threads, timestamps)
        return FrameSource(reader, options, mask and Path(mask), turntable)
    except OSError as error:
        raise InputError(
            f"Cannot read {error.filename or path}: {error.strerror}. Check the path."
        ) from None


def _open_reader(
    path: Path, options: VideoOptions, threads: int, timestamps: Path | FrameTimes | None
) -> FrameReader:
    if path.is_dir():
        return FrameFolder(path, options, threads, timestamps)
    if not path.exists():
        raise InputError(f"{path} does not exist. Give a local video file or a folder of frames.")
    if not path.is_file():
        raise InputError(f"{path} is a pipe or a device. Save the video to a file first.")
    if path.stat().st_size == 0:
        raise InputError(f"{path} is empty. Check that the copy or the recording finished.")
    if is_one_picture(path):
        raise InputError(
            f"{path} is a still, and one picture is not enough. "
            "Give a video, or the folder that holds the frames."
        )
    if timestamps:
        raise InputError(
            f"--timestamps is for a folder of frames, but {path} is a file. Leave it out, or "
            "with several inputs give - for this one."
        )
    return VideoFile(path, options, threads)
