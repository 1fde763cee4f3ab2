"""Loop closure: retrieval, matching at existing keypoints, verification."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import chain

import numpy as np

from vidmap_hloc.geometry.matrices import trace
from vidmap_hloc.models.protocols import Matcher, Picture, Retrieval
from vidmap_hloc.scene.keyframe import LoopMatches, TrackSet
from vidmap_hloc.support.progress import Progress
from vidmap_hloc.support.sequences import LazySequence
from vidmap_hloc.support.workers import worker_map
from vidmap_hloc.tracking.acceptance import are_rigid, is_found, is_point, is_usable, wrapped
from vidmap_hloc.tracking.map_guide import MapGuide
from vidmap_hloc.tracking.options import LoopOptions, TrackingOptions
from vidmap_hloc.tracking.place_index import rank_earlier

# A keyframe that shares more of its tracks with the last query adds no new place.
_QUERY_OVERLAP = 0.6
# Keyframes that share more than this are well joined already.
_SEQUENTIAL_OVERLAP = 0.1
_MIN_INLIER_SHARE = 0.6
_MAX_FAILURES = 3
# Retrieved places that are not tried: those joined already, and neighbours of an accepted one.
_MAX_SKIPPED = 56
# Consecutive queries retrieve much the same places, whose pictures are then decoded once.
_CACHED_VIEWS = 8


def find_loops(
    pictures: Sequence[Picture],
    tracks: Sequence[TrackSet],
    matcher: Matcher,
    retrieval: Retrieval,
    tracking: TrackingOptions,
    options: LoopOptions,
    threads: int,
    progress: Progress,
) -> Iterator[LoopMatches]:
    """`pictures` and `tracks` (the seen ones) are those of the keyframes, and load on access."""
    places = distinct_places(tracks, tracking)
    if len(places) < 2:
        return
    described = LazySequence(len(places), lambda place: pictures[places[place]])
    rankings = rank_earlier(retrieval(described), options.candidates + _MAX_SKIPPED)
    closer = _LoopCloser(pictures, tracks, matcher, tracking, options)

    def close(query: int) -> list[LoopMatches]:
        return closer.close(places, query, rankings[query])

    results = worker_map(close, range(1, len(places)), threads)
    found = chain.from_iterable(progress(results, "Closing loops", len(places) - 1))
    yield from without_repeats(found, tracks)


def find_loops_by_map(
    pictures: Sequence[Picture],
    tracks: Sequence[TrackSet],
    known: Sequence[LoopMatches],
    guide: MapGuide,
    chosen: np.ndarray,
    matcher: Matcher,
    tracking: TrackingOptions,
    options: LoopOptions,
    threads: int,
    progress: Progress,
) -> Iterator[LoopMatches]:
    """The `known` loops, and those of the `chosen` keyframes that a map foresees.

    It needs no descriptors, of which dark and plain places have few.
    """
    places = distinct_places(tracks, tracking)
    closer = _LoopCloser(pictures, tracks, matcher, tracking, options, guide)
    is_chosen = chosen[places]
    closed = {(loop.source, loop.target) for loop in known}

    def close(query: int) -> list[LoopMatches]:
        late = places[query]
        ranking = guide.nearest_views(late, np.array(places[:query]))
        ranking = ranking[is_chosen[query] | is_chosen[ranking]]
        return closer.close(places, query, (k for k in ranking if (late, places[k]) not in closed))

    results = worker_map(close, range(1, len(places)), threads)
    found = chain.from_iterable(progress(results, "Closing loops", len(places) - 1))
    yield from without_repeats(chain(known, found), tracks)


def _overlap(first: TrackSet, second: TrackSet, tracking: TrackingOptions) -> float:
    """The share of points in common. Edges last long, and tie two keyframes only loosely."""
    ours, theirs = (is_point(tracks.covariance, tracking) for tracks in (first, second))
    rows, other_rows = first.shared_with(second)
    return (ours[rows] & theirs[other_rows]).sum() / max(1, min(ours.sum(), theirs.sum()))


def distinct_places(tracks: Sequence[TrackSet], tracking: TrackingOptions) -> list[int]:
    places: list[int] = []
    last = None
    for position, current in enumerate(tracks):
        is_new = last is None or _overlap(last, current, tracking) < _QUERY_OVERLAP
        if is_new or position == len(tracks) - 1:
            places.append(position)
            last = current
    return places


def offered_rows(
    tracks: TrackSet,
    neighbours: list[TrackSet],
    is_wanted: np.ndarray,
    tracking: TrackingOptions,
    options: LoopOptions,
) -> np.ndarray:
    """The keypoints that are worth looking for in another keyframe."""
    # Only a track that goes on to a neighbouring keyframe has a point to offer.
    support = sum((tracks.is_in(other) for other in neighbours), np.zeros(len(tracks), int))
    # A lone keyframe has no such track. Its matches only confirm those of the other side.
    is_offered = (support > 0) | (not support.any())
    # An edge could be found anywhere along itself.
    rows = np.flatnonzero(is_offered & is_point(tracks.covariance, tracking) & is_wanted)
    if len(rows) > (budget := 2 * options.max_matches):
        rows = np.sort(rows[np.argsort(-support[rows], kind="stable")[:budget]])
    return rows


class _LoopCloser:
    def __init__(
        self,
        pictures: Sequence[Picture],
        tracks: Sequence[TrackSet],
        matcher: Matcher,
        tracking: TrackingOptions,
        options: LoopOptions,
        guide: MapGuide | None = None,
    ) -> None:
        def view(position: int) -> tuple[Picture, object]:
            picture = pictures[position]
            return picture, matcher.view(picture)

        self._guide = guide
        self._viewed = LazySequence(len(pictures), view, _CACHED_VIEWS)
        self._tracks = tracks
        self._matcher = matcher
        self._tracking = tracking
        self._options = options

    def close(self, places: list[int], query: int, ranking: Iterable[int]) -> list[LoopMatches]:
        """The verified matches of one place with the earlier ones, tried best first."""
        late = places[query]
        late_tracks = self._tracks[late]
        pictures: dict[int, Picture] = {}
        views: dict[int, object] = {}
        loops: list[LoopMatches] = []
        accepted: list[int] = []
        failures = 0
        for candidate in ranking:
            if (
                len(accepted) == self._options.max_pairs
                or len(accepted) + failures == self._options.candidates
                or failures == _MAX_FAILURES + len(accepted)
            ):
                break
            early = places[candidate]
            if any(abs(candidate - other) <= 1 for other in accepted):
                continue
            if _overlap(self._tracks[early], late_tracks, self._tracking) > _SEQUENTIAL_OVERLAP:
                continue
            for position in {early, late} - views.keys():
                pictures[position], views[position] = self._viewed[position]
            forward = self._find_again(early, late, views, pictures[late])
            backward = forward and self._find_again(late, early, views, pictures[early])
            if forward and backward:
                accepted.append(candidate)
                loops += [forward, backward]
            else:
                failures += 1
        return loops

    def _find_again(
        self, source: int, target: int, views: dict[int, object], picture: Picture
    ) -> LoopMatches | None:
        tracks = self._tracks[source]
        neighbours = [
            self._tracks[k] for k in (source - 1, source + 1) if 0 <= k < len(self._tracks)
        ]
        is_new = ~tracks.is_in(self._tracks[target])
        rows = offered_rows(tracks, neighbours, is_new, self._tracking, self._options)
        guess = self._guide.predict(source, target, tracks.xy[rows]) if self._guide else None
        if guess:
            in_view = is_usable(guess.points, picture) & np.isfinite(guess.affines).all(axis=(1, 2))
            rows, guess = rows[in_view], guess[in_view]
        matches = self._matcher.match(views[source], views[target], tracks.xy[rows], guess)
        is_located = is_point(matches.covariances, self._tracking)
        found = np.flatnonzero(is_found(matches, picture, self._tracking) & is_located)
        tolerance = self._tracking.max_epipolar_error * np.hypot(*picture.gray.shape)
        rigid = are_rigid(tracks.xy[rows[found]], matches.points[found], 2 * tolerance, picture)
        if rigid.sum() < max(self._options.min_matches, _MIN_INLIER_SHARE * len(found)):
            return None
        found = found[rigid]
        covariance = tracks.covariance[rows] + matches.covariances
        best = np.argsort(trace(covariance[found]), kind="stable")[: self._options.max_matches]
        found = np.sort(found[best])
        xy = wrapped(matches.points[found], picture)
        return LoopMatches(source, target, rows[found], xy, covariance[found])


def without_repeats(
    loops: Iterable[LoopMatches], tracks: Sequence[TrackSet]
) -> Iterator[LoopMatches]:
    """A track is observed once in a keyframe, however many pairs found it there."""
    observed: dict[int, np.ndarray] = {}
    for loop in loops:
        ids = tracks[loop.source].ids[loop.keypoints]
        before = observed.get(loop.target, ids[:0])
        new = ~np.isin(ids, before)
        observed[loop.target] = np.concatenate([before, ids[new]])
        if new.any():
            yield LoopMatches(
                loop.source, loop.target, loop.keypoints[new], loop.xy[new], loop.covariance[new]
            )
