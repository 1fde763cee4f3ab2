"""The folders of a rig's cameras on one clock."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from vidmap_hloc.video.frame_times import FrameTimes
from vidmap_hloc.video.options import ASSUMED_FPS

# Of a frame interval. Software stamps each camera's picture of one instant a little differently.
_JITTER = 0.25


def on_one_clock(
    each: Sequence[FrameTimes], fps: float | None, have_offsets: bool
) -> Sequence[FrameTimes]:
    """By their own times, else by the numbers that end their names, else by their order.

    With `have_offsets` the user says when each starts, so own times stay from its first frame.
    """
    if not all(own.origin is not None and own.is_known for own in each):
        return _by_numbers(each, fps)
    if have_offsets:
        return each
    # Clocks that were set by hand differ, unless one computer stamped all pictures.
    stamps = [(own.seconds + own.origin).round(3) for own in each]
    if any(own.is_wall_clock for own in each) and not _are_alike(stamps):
        return _by_numbers(each, fps)
    aligned = [_aligned(own, each[0]) for own in each]
    start = min(own.seconds[0] for own in aligned)
    return [_earlier(own, start) for own in aligned]


def _aligned(own: FrameTimes, first: FrameTimes) -> FrameTimes:
    """Clocks with no time in common start together."""
    lead = (own.origin or 0) - (first.origin or 0)
    if -own.seconds[-1] < lead < first.seconds[-1]:
        own = _earlier(own, -lead)
    if min(len(own.names), len(first.names)) < 2:
        return own
    reach = _JITTER * min(np.median(np.diff(each.seconds)) for each in (own, first))
    places = np.interp(own.seconds, first.seconds, np.arange(len(first.names)))
    nearest = first.seconds[np.rint(places).astype(int)]
    # As between videos, an offset counts in whole frames.
    is_common = (own.seconds > -reach) & (own.seconds < first.seconds[-1] + reach)
    own = _earlier(own, np.median((own.seconds - nearest)[is_common]) if is_common.any() else 0)
    snapped = np.where(np.abs(own.seconds - nearest) < reach, nearest, own.seconds)
    return replace(own, seconds=snapped) if (np.diff(snapped) > 0).all() else own


def _earlier(own: FrameTimes, seconds: float) -> FrameTimes:
    return replace(own, seconds=own.seconds - seconds, origin=(own.origin or 0) + seconds)


def _by_numbers(each: Sequence[FrameTimes], fps: float | None) -> list[FrameTimes]:
    ticks = [_numbers(own.names) for own in each]
    if all(min(own) >= 0 and (np.diff(own) > 0).all() for own in ticks) and _are_alike(ticks):
        roster = np.unique(np.concatenate(ticks))
        ticks = [np.searchsorted(roster, own) for own in ticks]
    else:
        ticks = [np.arange(len(own)) for own in ticks]
    return [
        FrameTimes(own.names, its / (fps or ASSUMED_FPS), fps is not None, warnings=own.warnings)
        for own, its in zip(each, ticks, strict=True)
    ]


def _are_alike(each: Sequence[np.ndarray]) -> bool:
    return all(2 * len(np.intersect1d(own, each[0])) > min(len(own), len(each[0])) for own in each)


def _numbers(names: list[str]) -> np.ndarray:
    """-1 for a name without one."""
    ends = (re.search(r"[0-9]{1,19}$", Path(name).stem) for name in names)
    return np.array([min(int(end[0]), 2**63 - 1) if end else -1 for end in ends])
