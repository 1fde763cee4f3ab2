"""The order in which frames look most like their neighbours."""

from collections.abc import Iterator

import cv2
import numpy as np

from vidmap_hloc.support.brightness import log_brightness

_THUMBNAIL = 48, 36
_LIGHT_SIGMA = 6.0  # pixels of a thumbnail
_CANDIDATES = 8
_CUTS, _MAX_MOVES = 12, 60  # the longest steps that a move may take out, and how many are made
# A step of the given order is shortened by this share of what its usual step gains over chance. So
# a place that is seen twice does not tear runs apart that are right.
_GIVEN_BONUS = 0.4


def look_of(gray: np.ndarray) -> np.ndarray:
    """A unit vector that changes smoothly as the camera moves, and not with the exposure."""
    small = log_brightness(cv2.resize(gray, _THUMBNAIL, interpolation=cv2.INTER_AREA))
    look = (small - cv2.GaussianBlur(small, (0, 0), _LIGHT_SIGMA)).ravel()
    return look / (np.linalg.norm(look) + 1e-9)


def distances_of(looks: np.ndarray, beyond_nearest: bool = True) -> np.ndarray:
    """(N, N) between unit vectors (N, D), by default less those to the nearest of each."""
    distances = np.sqrt(np.maximum(0, 2 - 2 * looks @ looks.T))
    least = np.where(np.eye(len(looks), dtype=bool), 2, distances).min(axis=1)
    return distances - beyond_nearest * (least + least[:, None]) / 2


def path_length(distances: np.ndarray, order: np.ndarray) -> float:
    return float(distances[order[:-1], order[1:]].sum())


def shortest_order(distances: np.ndarray) -> np.ndarray:
    """A short path through all frames, by joining the nearest ends. Most steps go forwards."""
    count, costs = len(distances), distances.copy()
    given = np.arange(count - 1)
    steps = costs[given, given + 1]
    steps -= _GIVEN_BONUS * (np.median(costs) - np.median(steps))
    costs[given, given + 1] = costs[given + 1, given] = steps
    paths = {frame: [frame] for frame in range(count)}  # each under both its ends
    while len(next(iter(paths.values()))) < count:
        _join_nearest(paths, costs)
    order = _shortened(np.array(next(iter(paths.values()))), costs)
    return order if np.sign(np.diff(order)).sum() >= 0 else order[::-1]


def _shortened(order: np.ndarray, costs: np.ndarray) -> np.ndarray:
    """The last joins had little choice. So pieces are turned round or moved while that helps."""
    # With a frame that costs nothing to reach, the path is a ring.
    costs, ring = np.pad(costs, (0, 1)), np.append(order, len(order))
    for _ in range(_MAX_MOVES):
        steps = costs[ring, np.roll(ring, -1)]
        # Next to the free frame, an end can be opened anywhere.
        cuts = np.union1d(np.argsort(-steps)[:_CUTS], np.flatnonzero(steps == 0)[-2:])
        rivals = [
            rival
            for first in cuts
            for rival in _moves(np.roll(ring, -first - 1), (cuts - first) % len(ring), costs)
        ]
        best = min(rivals, key=lambda rival: costs[rival, np.roll(rival, -1)].sum())
        if costs[best, np.roll(best, -1)].sum() > steps.sum() - 1e-4:
            break
        ring = best
    return np.roll(ring, -int(ring.argmax()))[1:]


def _moves(ring: np.ndarray, lengths: np.ndarray, costs: np.ndarray) -> Iterator[np.ndarray]:
    """Rings with the step from the last to the first frame cut: the best of each kind."""
    # The start turned round.
    added = costs[ring[-1], ring[:-1]] + costs[ring[0], ring[1:]] - costs[ring[:-1], ring[1:]]
    end = 1 + int(added.argmin())
    yield np.concatenate([ring[:end][::-1], ring[end:]])
    # The first frames put elsewhere, either way round.
    for length in {1, *lengths.tolist()} - {0}:
        rest = ring[length:]
        for piece in (ring[:length], ring[:length][::-1]) if len(rest) > 1 else ():
            before, after = rest[:-1], rest[1:]
            added = costs[before, piece[0]] + costs[piece[-1], after] - costs[before, after]
            yield np.insert(rest, 1 + added.argmin(), piece)


def _join_nearest(paths: dict[int, list[int]], costs: np.ndarray) -> None:
    ends = np.array([*paths])
    labels = np.array([path[0] for path in paths.values()])
    among = np.where(labels[:, None] == labels, np.inf, costs[np.ix_(ends, ends)])
    nearest = np.argsort(among, axis=1, kind="stable")[:, :_CANDIDATES]
    pairs = np.column_stack([np.repeat(ends, nearest.shape[1]), ends[nearest.ravel()]])
    lengths = np.take_along_axis(among, nearest, axis=1).ravel()
    for first, second in pairs[np.argsort(lengths, kind="stable")].tolist():
        if first in paths and second in paths and paths[first] is not paths[second]:
            before, after = paths.pop(first), paths.pop(second)
            joined = before[:: 1 if before[-1] == first else -1]
            joined += after[:: 1 if after[0] == second else -1]
            paths[joined[0]] = paths[joined[-1]] = joined
