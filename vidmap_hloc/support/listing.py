"""Lists short enough for a message of one line."""

from collections.abc import Sequence

import numpy as np

_MAX_LISTED_RANGES = 8


def list_some(items: list[int] | list[str], limit: int = 5) -> str:
    """The first few items, for a warning that must stay on one line."""
    rest = f" and {len(items) - limit} more" if len(items) > limit else ""
    return ", ".join(map(str, items[:limit])) + rest


def frame_ranges(indices: np.ndarray) -> list[list[int]]:
    """Ascending indices as [first, last] runs."""
    runs = np.split(indices, 1 + np.flatnonzero(np.diff(indices) > 1))
    return [[int(run[0]), int(run[-1])] for run in runs if len(run)]


def frames_in(ranges: list[list[int]]) -> np.ndarray:
    """The inverse of `frame_ranges`."""
    return np.concatenate([np.zeros(0, int), *(np.arange(a, b + 1) for a, b in ranges)])


def list_frames(indices: np.ndarray) -> str:
    ranges = frame_ranges(indices)
    listed = [str(a) if a == b else f"{a}-{b}" for a, b in ranges[:_MAX_LISTED_RANGES]]
    return "frames " + ", ".join(listed) + (" and more" if len(ranges) > len(listed) else "")


def list_names(indices: np.ndarray, names: Sequence[str]) -> str:
    """The `names` at ascending indices, with each run as its first and its last."""
    runs = frame_ranges(indices)
    return list_some([names[a] if a == b else f"{names[a]} to {names[b]}" for a, b in runs])
