"""Works out from the order of images which pairs are sequential and which close loops."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from vidmap_hloc.scene.correspondences import Pair

# In a video, most images match the next one nearly as well as they match any.
_MIN_RELATIVE_STRENGTH = 0.4
_MIN_STRONG_SHARE = 0.6


@dataclass(frozen=True)
class Sequences:
    """Runs of images that may each be a video."""

    labels: np.ndarray  # (N,) rising from 0
    is_ordered: np.ndarray  # (N,) the matches of the image's run bear its order out


def find_sequences(
    names: Sequence[str], pairs: Sequence[Pair], rig_cameras: np.ndarray | None = None
) -> Sequences:
    """`rig_cameras` (N,) tells apart the cameras of a rig, which may share a folder."""
    labels = _folder_runs(names)
    if rig_cameras is not None:
        labels = np.cumsum(np.append(False, (np.diff(labels) != 0) | (np.diff(rig_cameras) != 0)))
    first, second, strengths = (
        np.array([(pair.first, pair.second, len(pair.matches)) for pair in pairs], np.int64)
        .reshape(-1, 3)
        .T
    )
    inside = labels[first] == labels[second]
    first, second, strengths = first[inside], second[inside], strengths[inside]
    best = np.zeros(len(names))
    np.maximum.at(best, np.concatenate([first, second]), np.tile(strengths, 2))
    # Images that match nothing, such as black frames, say nothing about the order.
    ranks = np.cumsum(best > 0)
    is_strong = (ranks[second] - ranks[first] == 1) & (
        strengths >= _MIN_RELATIVE_STRENGTH * np.minimum(best[first], best[second])
    )
    steps = np.bincount(labels, best > 0) - 1
    strong_steps = np.bincount(labels[first], is_strong, len(steps))
    is_ordered = (steps > 0) & (strong_steps >= _MIN_STRONG_SHARE * steps)
    return Sequences(labels, is_ordered[labels])


def label_pairs(pairs: Sequence[Pair], sequences: Sequences, window: int) -> list[Pair]:
    """An image without an order has no chain to vet loops with, so its pairs are sequential."""
    labels, is_ordered = sequences.labels.tolist(), sequences.is_ordered.tolist()

    def is_loop(pair: Pair) -> bool:
        is_near = labels[pair.first] == labels[pair.second] and pair.second - pair.first <= window
        return is_ordered[pair.first] and is_ordered[pair.second] and not is_near

    return [replace(pair, is_loop=is_loop(pair)) for pair in pairs]


def _folder_runs(names: Sequence[str]) -> np.ndarray:
    folders = np.array([name.replace("\\", "/").rpartition("/")[0] for name in names])
    labels = np.cumsum(np.append(False, folders[1:] != folders[:-1]))
    # A list that returns to a folder orders all its images, as one of a rig's cameras does.
    return labels if labels[-1] + 1 == len(set(folders)) else np.zeros_like(labels)
