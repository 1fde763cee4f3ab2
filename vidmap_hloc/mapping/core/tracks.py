"""Tracks: which keypoints observe the same point, and by what provenance."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from glomap_ext.graph import components
from vidmap_hloc.mapping.core.thresholds import sampling
from vidmap_hloc.scene.correspondences import Pair

# A point ties all its images together, so a long standstill would make the system dense.
MAX_VIEWS = 100
_MIN_VIEWS = 2
# Views by which each track's cuts lie after those of the track before. It shares no factor with
# their period, so the cuts spread over all images.
_CUT_STAGGER = 37
# A view of a point is worth so many of an edge.
_EDGES_PER_POINT = 4
# The grid of `well_spread` spans these percentiles of the keypoints.
_GRID_PERCENTILES = 1, 99


@dataclass(frozen=True)
class Tracks:
    """Observations, track after track. A track may be empty, so that points keep their numbers."""

    starts: np.ndarray  # (P + 1,)
    keypoints: np.ndarray  # (M,) rows of the measurements
    is_loop: np.ndarray  # (M,)

    def __len__(self) -> int:
        return len(self.starts) - 1

    @cached_property
    def lengths(self) -> np.ndarray:
        return np.diff(self.starts)

    @cached_property
    def points(self) -> np.ndarray:
        """The track of each observation."""
        return np.repeat(np.arange(len(self), dtype=np.int32), self.lengths)

    def sums(self, values: np.ndarray) -> np.ndarray:
        """Of a value for each observation, over each track."""
        return np.bincount(self.points, values, len(self))

    def where(self, keep: np.ndarray, min_length: int = _MIN_VIEWS) -> "Tracks":
        """Only the observations in `keep`; tracks that get too short are emptied."""
        lengths = self.sums(keep).astype(np.int64)
        lengths[lengths < min_length] = 0
        keep = keep & (lengths > 0)[self.points]
        return Tracks(starts_of(lengths), self.keypoints[keep], self.is_loop[keep])

    def unlabelled(self) -> "Tracks":
        """With the loop observations trusted as the others are."""
        return Tracks(self.starts, self.keypoints, np.zeros_like(self.is_loop))

    def subset(self, chosen: np.ndarray) -> "Tracks":
        """The tracks of a mask, numbered anew."""
        keep = chosen[self.points]
        return Tracks(starts_of(self.lengths[chosen]), self.keypoints[keep], self.is_loop[keep])

    def point_of_keypoint(self, num_keypoints: int) -> np.ndarray:
        """The track that each keypoint belongs to, not counting loop observations; or -1."""
        points = np.full(num_keypoints, -1, np.int32)
        points[self.keypoints[~self.is_loop]] = self.points[~self.is_loop]
        return points


def starts_of(lengths: np.ndarray) -> np.ndarray:
    return np.concatenate([[0], np.cumsum(lengths)]).astype(np.int64)


def ranges(starts: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """The concatenation of arange(start, start + length)."""
    return np.repeat(starts - np.cumsum(lengths) + lengths, lengths) + np.arange(lengths.sum())


def keypoint_links(pairs: Sequence[Pair], offsets: np.ndarray) -> np.ndarray:
    """(L, 2) the matches of the pairs, as rows of the measurements."""
    links = (pair.matches + offsets[[pair.first, pair.second]] for pair in pairs)
    return np.concatenate([np.zeros((0, 2), np.int32), *links], dtype=np.int32, casting="unsafe")


def link_tracks(links: np.ndarray, num_keypoints: int) -> Tracks:
    """Join keypoints by transitivity. Each track is in image order, and of bounded length."""
    labels, members = components(links, num_keypoints)
    sizes = np.bincount(labels)
    keypoints = members[np.repeat(sizes > 1, sizes)]
    return Tracks(_cut_long(starts_of(sizes[sizes > 1])), keypoints, np.zeros(len(keypoints), bool))


def _cut_long(starts: np.ndarray) -> np.ndarray:
    """Cut tracks above `MAX_VIEWS`, each at other images, so that the others bridge the cut."""
    lengths = np.diff(starts)
    long = np.flatnonzero(lengths > MAX_VIEWS)
    period = MAX_VIEWS - _MIN_VIEWS
    firsts = _MIN_VIEWS + (long * _CUT_STAGGER) % period
    counts = (lengths[long] - _MIN_VIEWS - firsts) // period + 1
    cuts = np.repeat(starts[long] + firsts, counts) + period * ranges(0 * counts, counts)
    return np.sort(np.concatenate([starts, cuts]))


def chain_links(tracks: Tracks) -> np.ndarray:
    """Links from which `link_tracks` makes these tracks again; loop observations join too."""
    firsts = tracks.keypoints[tracks.starts[tracks.points]]
    return np.stack([firsts, tracks.keypoints], axis=1)


def attach_loops(tracks: Tracks, links: np.ndarray, num_keypoints: int) -> Tracks:
    """Each end of a loop match becomes a labelled observation of the other end's track."""
    point_of = tracks.point_of_keypoint(num_keypoints)
    points, keypoints = point_of[links].ravel(), links[:, ::-1].ravel()
    new = (points >= 0) & (points != point_of[keypoints])
    keys = np.unique(points[new].astype(np.int64) * num_keypoints + keypoints[new])
    points = np.concatenate([tracks.points, keys // num_keypoints])
    order = np.argsort(points, kind="stable")
    return Tracks(
        starts_of(np.bincount(points, minlength=len(tracks))),
        np.concatenate([tracks.keypoints, keys % num_keypoints], dtype=np.int32)[order],
        np.concatenate([tracks.is_loop, np.ones(len(keys), bool)])[order],
    )


def well_spread(
    tracks: Tracks,
    images: np.ndarray,
    xy: np.ndarray,
    is_edge: np.ndarray,
    per_image: int,
    last_choice: np.ndarray | bool = False,
) -> np.ndarray:
    """A mask of few tracks that still cover every image: the longest in each cell of a grid.

    `images`, `xy` and `is_edge` are those of all keypoints. `last_choice` is a mask of tracks.
    """
    chosen = np.zeros(len(tracks), bool)
    if len(tracks.keypoints) == 0:
        return chosen
    side = max(1, round(per_image**0.5))
    cells = images[tracks.keypoints].astype(np.int64)
    for axis in range(2):
        values = xy[tracks.keypoints, axis]
        low, high = np.percentile(values[sampling(len(values))], _GRID_PERCENTILES)
        bins = np.clip((values - low) * (side / (high - low + 1)), 0, side - 1)
        cells = cells * side + bins.astype(np.int64)
    worths = tracks.sums(np.where(is_edge[tracks.keypoints], 1, _EDGES_PER_POINT)).astype(np.int64)
    priority = (np.where(last_choice, 0, worths) * len(tracks))[tracks.points] + tracks.points
    best = np.full(cells.max() + 1, -1)
    np.maximum.at(best, cells, priority)
    chosen[best[best >= 0] % len(tracks)] = True
    # An image with few tracks needs them all.
    counts = np.bincount(images[tracks.keypoints], chosen[tracks.points])
    chosen[tracks.points[counts[images[tracks.keypoints]] < per_image / 2]] = True
    return chosen


def spanning(tracks: Tracks, images: np.ndarray, count: int, beyond: int = 0) -> np.ndarray:
    """(N,) the tracks that go from each image to a later one, and `beyond` more on both sides."""
    used = tracks.lengths > 0
    first = images[tracks.keypoints[tracks.starts[:-1][used]]] + beyond
    last = images[tracks.keypoints[tracks.starts[1:][used] - 1]] - beyond
    return count_across(first, last, count)


def count_across(first: np.ndarray, last: np.ndarray, count: int) -> np.ndarray:
    """(N,) how many of the ranges of images go from each image on to a later one."""
    first, last = first[first < last], last[first < last]
    return np.cumsum(np.bincount(first, minlength=count) - np.bincount(last, minlength=count))
