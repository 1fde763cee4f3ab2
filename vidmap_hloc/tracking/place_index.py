"""For each place, the earlier places that look most alike, without comparing all with all."""

import numpy as np

# Up to this many places, every pair is compared.
_MAX_EXHAUSTIVE = 2000
_PROBED_CELLS = 12
_TRAINING_PER_CELL, _TRAINING_ROUNDS = 16, 3
_BLOCK = 256  # rows that are widened to float32 at a time


def rank_earlier(
    descriptors: np.ndarray, length: int, among: int | None = None
) -> list[np.ndarray]:
    """Up to `length` each, the best first. `descriptors` (N, D) are unit vectors.

    With `among`, only so many first places are found, and only the others search.

    An inverted file: the places fall into sqrt(N) cells, and each searches the cells nearest to it.
    """
    count = len(descriptors)
    probed = _nearest_cells(descriptors) if count > _MAX_EXHAUSTIVE else np.zeros((count, 1), int)
    best = np.zeros((count, length), np.int32)
    similarities = np.full((count, length), -np.inf, np.float32)
    first = among or 0
    for cell in np.unique(probed[:, 0]):
        searching = first + np.flatnonzero((probed[first:] == cell).any(axis=1))
        for members in _blocks(np.flatnonzero(probed[:among, 0] == cell)):
            of_members = descriptors[members].astype(np.float32).T
            for queries in _blocks(searching[searching > members[0]]):
                found = descriptors[queries].astype(np.float32) @ of_members
                found[members >= queries[:, None]] = -np.inf
                found = np.hstack([similarities[queries], found])
                places = np.hstack([best[queries], np.tile(members, (len(queries), 1))])
                kept = np.argsort(-found, kind="stable")[:, :length]
                similarities[queries] = np.take_along_axis(found, kept, axis=1)
                best[queries] = np.take_along_axis(places, kept, axis=1)
    return [row[known] for row, known in zip(best, similarities > -np.inf, strict=True)]


def _blocks(rows: np.ndarray) -> list[np.ndarray]:
    return [rows[start : start + _BLOCK] for start in range(0, len(rows), _BLOCK)]


def _nearest_cells(descriptors: np.ndarray) -> np.ndarray:
    """(N, _PROBED_CELLS), each place's own first. The cells come from spherical k-means."""
    count = len(descriptors)
    num_cells = round(count**0.5)
    spread = np.linspace(0, count - 1, _TRAINING_PER_CELL * num_cells).astype(int)
    training = descriptors[spread].astype(np.float32)
    centers = training[::_TRAINING_PER_CELL]
    for _ in range(_TRAINING_ROUNDS):
        is_member = (centers @ training.T).argmax(axis=0) == np.arange(num_cells)[:, None]
        centers = is_member.astype(np.float32) @ training
        centers /= np.linalg.norm(centers, axis=1, keepdims=True) + 1e-9
    nearness = (
        descriptors[rows].astype(np.float32) @ centers.T for rows in _blocks(np.arange(count))
    )
    return np.vstack(
        [np.argsort(-block, kind="stable")[:, :_PROBED_CELLS].copy() for block in nearness]
    )
