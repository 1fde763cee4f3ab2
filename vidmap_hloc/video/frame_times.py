"""Which pictures of a folder are its frames, in what order, and at what times."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from vidmap_hloc.formats.stamps import SECOND, Stamps, stamps_in_names
from vidmap_hloc.support.errors import InputError
from vidmap_hloc.support.listing import list_some
from vidmap_hloc.support.natural_order import natural_key
from vidmap_hloc.video.container import VIDEO_SUFFIXES
from vidmap_hloc.video.exif_times import stamps_in_exif
from vidmap_hloc.video.images import IMAGE_SUFFIXES, UNREAD_IMAGE_SUFFIXES, list_files
from vidmap_hloc.video.options import ASSUMED_FPS

_FORMATS = "PNG, JPEG, TIFF, BMP, WebP or PNM images"
# The share of the frames that need a time to themselves, for the times to count as known.
_MIN_DISTINCT = 0.9
# Seconds. No two time zones in use are closer, so a shorter log that holds the frames is in theirs.
_ZONE_STEP = 1800.0
_COVER_SLACK = 2.0


@dataclass(frozen=True, eq=False)
class FrameTimes:
    names: list[str]  # in time order
    seconds: np.ndarray  # rising, from the first frame; on a rig, from the first of any camera
    is_known: bool  # not assumed or estimated
    origin: float | None = None  # what their own clock shows at 0; None if a rate spaces them
    is_wall_clock: bool = False  # see `Stamps`
    warnings: tuple[str, ...] = ()
    is_natural: bool = False  # all of the folder's pictures in natural order, at a steady rate

    @staticmethod
    def at_rate(names: Sequence[str], fps: float | None) -> "FrameTimes":
        return FrameTimes([*names], np.arange(len(names)) / (fps or ASSUMED_FPS), fps is not None)

    @property
    def are_stills(self) -> bool:
        """Photos taken one by one, between which the camera may do anything."""
        return self.is_wall_clock and bool(np.median(np.diff(self.seconds)) >= 1)

    def listing(self) -> dict[str, float] | None:
        """For the report, unless the natural order and a rate give the same."""
        if self.is_natural:
            return None
        return dict(zip(self.names, self.seconds.round(9).tolist(), strict=True))

    def origin_in(self, log_times: np.ndarray) -> float:
        """What a log's clock shows at 0, if it is the frames' own clock; else 0."""
        if self.origin is None:
            return 0.0

        def overlap(origin: float) -> float:
            first, last = origin + self.seconds[[0, -1]]
            return min(last, log_times[-1]) - max(first, log_times[0])

        shared = overlap(self.origin)
        if self.is_wall_clock:
            is_covered = shared > np.ptp(self.seconds) - _COVER_SLACK
            shared *= is_covered and np.ptp(log_times) < _ZONE_STEP
        return self.origin if shared > 0 and shared >= overlap(0.0) - 1e-6 else 0.0


def time_frames(folder: Path, fps: float | None, timestamps: Path | None = None) -> FrameTimes:
    """By the first of: a file of `timestamps`, `fps`, the names, EXIF, and an assumed rate."""
    names = natural = frame_names(folder)
    warnings = _unread(folder)
    own = None
    if stamps := stamps_in_names(names):
        if strays := [name for name in names if name not in stamps.nanoseconds]:
            warnings.append(f"Skipped images that are not named by a time: {list_some(strays)}.")
        own = _stamped([name for name in names if name in stamps.nanoseconds], stamps)
        names = own.names
    if timestamps:
        times = _listed(timestamps, names)
    elif fps:
        times = FrameTimes.at_rate(names, fps)
        if own and own.is_known and np.abs(own.seconds - times.seconds).max() > 0.5 / fps:
            warnings.append(
                "The times in the frames' names do not fit --fps, which was used. "
                "Leave it out to use them."
            )
    elif own and own.is_known:
        times = own
    elif stamps := stamps_in_exif(folder, names):
        times = _stamped(names, stamps)
        if times.names != names:
            warnings.append(
                "The frames are in the order of their EXIF times, which is not that of their "
                "names. To keep the names' order, give --fps."
            )
    else:
        times = own or FrameTimes.at_rate(names, None)
    is_natural = times.origin is None and times.names == natural
    return replace(times, warnings=tuple(warnings), is_natural=is_natural)


def frame_names(folder: Path) -> list[str]:
    """In natural order."""
    names = set(list_files(folder, IMAGE_SUFFIXES))
    if not names:
        remedy = "Give the folder that directly holds the frames, or a video file."
        raise InputError(f"{folder} holds no {_FORMATS}. {' '.join([*_unread(folder), remedy])}")
    # `a.jpg.png` beside `a.jpg` is its mask.
    return sorted((name for name in names if Path(name).stem not in names), key=natural_key)


def _unread(folder: Path) -> list[str]:
    names = sorted(list_files(folder, UNREAD_IMAGE_SUFFIXES | VIDEO_SUFFIXES), key=natural_key)
    text = (
        f"Skipped files that are not {_FORMATS}: {list_some(names)}. Convert any that are frames."
    )
    return [text] * bool(names)


def _listed(path: Path, names: list[str]) -> FrameTimes:
    from vidmap_hloc.formats.timestamps import read_timestamps  # few runs need tables

    times = read_timestamps(path, names)
    order = np.argsort(times)
    origin = float(times[order[0]])
    return FrameTimes([names[k] for k in order], times[order] - origin, True, origin)


def _stamped(names: list[str], stamps: Stamps) -> FrameTimes:
    """A picture without a time stays after the one before it by name."""
    has_time = np.array([name in stamps.nanoseconds for name in names])
    known = np.array([stamps.nanoseconds[name] for name in names if name in stamps.nanoseconds])
    times = known[np.maximum(np.cumsum(has_time) - 1, 0)]
    order = np.argsort(times, kind="stable")
    seconds = _spread((times[order] - times.min()) / SECOND)
    return FrameTimes(
        [names[k] for k in order],
        seconds - seconds[0],
        is_known=len(np.unique(known)) >= _MIN_DISTINCT * len(names),
        origin=float(times.min() / SECOND + seconds[0]),
        is_wall_clock=stamps.is_wall_clock,
    )


def _spread(seconds: np.ndarray) -> np.ndarray:
    """Frames that share a time are spaced evenly up to the next, over a second at most."""
    distinct, groups, counts = np.unique(seconds, return_inverse=True, return_counts=True)
    gaps = np.diff(distinct).clip(max=1)
    lengths, slots = np.append(gaps, gaps[-1]), counts.copy()
    places = np.arange(len(seconds)) - np.searchsorted(seconds, seconds)
    # The recording fills only a part of its first and its last second.
    if np.median(counts) > 1:
        slots[[0, -1]] = np.maximum(counts[[0, -1]], counts[[1, -2]])
        places[: counts[0]] += slots[0] - counts[0]
    return seconds + places * (lengths / slots)[groups]
