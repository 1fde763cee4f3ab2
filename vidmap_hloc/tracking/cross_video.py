"""Matches between videos: of one instant where a rig's cameras overlap, and else by retrieval."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain, combinations

import numpy as np

from vidmap_hloc.models.protocols import Matcher, Picture, Retrieval
from vidmap_hloc.scene.keyframe import LoopMatches, TrackSet
from vidmap_hloc.support.progress import Progress
from vidmap_hloc.support.sequences import LazySequence
from vidmap_hloc.support.threads import parallel_map
from vidmap_hloc.tracking.acceptance import is_found, is_point, wrapped
from vidmap_hloc.tracking.loops import distinct_places, offered_rows, without_repeats
from vidmap_hloc.tracking.options import LoopOptions, TrackingOptions
from vidmap_hloc.tracking.place_index import rank_earlier

# Chapters of one recording share only their ends, so these keyframes are all places.
_END_PLACES = 3
# Two cameras overlap if this share of so many instants match.
_PROBES, _MIN_OVERLAP = 6, 0.3
# For each place. Where the videos meet for long, fewer pairs a place will do.
_MAX_PAIRS, _MAX_FAILURES = 2, 2
_ID_BITS = 40
# Pixels added to each match's sigma. It carries the errors of two lenses, which a track's own
# observations share and so mostly cancel.
_LENS_SIGMA = 0.5


@dataclass(frozen=True)
class CrossVideoMatches:
    """`pictures` and `tracks` are those of the keyframes of all videos, and load on access."""

    pictures: Sequence[Picture]
    tracks: Sequence[TrackSet]
    videos: np.ndarray  # (N,)
    frames: np.ndarray  # (N,) alike for the images of one instant of a rig
    matcher: Matcher
    tracking: TrackingOptions
    options: LoopOptions
    threads: int

    def find(self, retrieval: Retrieval, progress: Progress) -> Iterator[LoopMatches]:
        places, count = self._places(), self.videos[-1] + 1
        found: list[LoopMatches] = []
        is_tied = np.eye(count, dtype=bool)
        for first, second in combinations(range(count), 2):
            if at_once := self._at_once(first, second, places, progress):
                found += at_once
                is_tied[first, second] = is_tied[second, first] = True
        if not is_tied.all():
            found += self._retrieved(places, is_tied, retrieval, progress)

        def with_unique_ids(image: int) -> TrackSet:
            own = self.tracks[image]
            return replace(
                own, ids=own.ids.astype(np.int64) + (int(self.videos[image]) << _ID_BITS)
            )

        return without_repeats(found, LazySequence(len(self.tracks), with_unique_ids))

    def _places(self) -> np.ndarray:
        places = []
        for video in range(self.videos[-1] + 1):
            own = np.flatnonzero(self.videos == video)
            tracks = LazySequence(len(own), lambda k, own=own: self.tracks[own[k]])  # type: ignore[misc]
            places += [
                own[distinct_places(tracks, self.tracking)],
                own[:_END_PLACES],
                own[-_END_PLACES:],
            ]
        return np.unique(np.concatenate(places))

    def _at_once(
        self, first: int, second: int, places: np.ndarray, progress: Progress
    ) -> list[LoopMatches]:
        ours, theirs = (np.flatnonzero(self.videos == video) for video in (first, second))
        _, rows, others = np.intersect1d(
            self.frames[ours], self.frames[theirs], return_indices=True
        )
        pairs = np.column_stack([ours[rows], theirs[others]])
        pairs = pairs[np.isin(pairs[:, 0], places)]
        is_probe = np.arange(len(pairs)) % (1 + len(pairs) // _PROBES) == 0

        def match(chosen: np.ndarray) -> Iterator[list[LoopMatches]]:
            return parallel_map(
                lambda pair: self._match(pair[0], pair[1], {}), chosen.tolist(), self.threads
            )

        probes = list(match(pairs[is_probe]))
        if sum(map(bool, probes)) <= _MIN_OVERLAP * len(probes):
            return []
        rest = progress(match(pairs[~is_probe]), "Matching cameras", len(pairs) - len(probes))
        return list(chain.from_iterable([*probes, *rest]))

    def _retrieved(
        self, places: np.ndarray, is_tied: np.ndarray, retrieval: Retrieval, progress: Progress
    ) -> list[LoopMatches]:
        """Each place looks in each earlier video, so that no video hides another."""
        videos = self.videos[places]
        descriptors = retrieval(LazySequence(len(places), lambda k: self.pictures[places[k]]))
        queries = []
        for first, second in zip(*np.nonzero(np.triu(~is_tied)), strict=True):
            both = np.flatnonzero((videos == first) | (videos == second))
            earlier = int(np.count_nonzero(videos == first))
            rankings = rank_earlier(descriptors[both], _MAX_PAIRS + _MAX_FAILURES, among=earlier)
            images = places[both]
            queries += [(images[k], images[rankings[k]]) for k in range(earlier, len(both))]

        def close(query: tuple[int, np.ndarray]) -> list[LoopMatches]:
            found: list[LoopMatches] = []
            views: dict[int, tuple[Picture, object]] = {}
            for tried, candidate in enumerate(query[1].tolist()):
                if len(found) == 2 * _MAX_PAIRS or tried - len(found) // 2 == _MAX_FAILURES:
                    break
                found += self._match(candidate, int(query[0]), views)
            return found

        results = parallel_map(close, queries, self.threads)
        return list(chain.from_iterable(progress(results, "Joining videos", len(queries))))

    def _match(
        self, early: int, late: int, views: dict[int, tuple[Picture, object]]
    ) -> list[LoopMatches]:
        """Both ways, or nothing. The lenses differ, so the test of geometry is the mapper's."""
        for image in {early, late} - views.keys():
            picture = self.pictures[image]
            views[image] = picture, self.matcher.view(picture)
        both = []
        for source, target in (early, late), (late, early):
            tracks, picture = self.tracks[source], views[target][0]
            beside = [k for k in (source - 1, source + 1) if 0 <= k < len(self.videos)]
            neighbours = [self.tracks[k] for k in beside if self.videos[k] == self.videos[source]]
            rows = offered_rows(
                tracks, neighbours, np.ones(len(tracks), bool), self.tracking, self.options
            )
            matches = self.matcher.match(views[source][1], views[target][1], tracks.xy[rows], None)
            found = is_found(matches, picture, self.tracking) & is_point(
                matches.covariances, self.tracking
            )
            if found.sum() < self.options.min_matches:
                return []
            covariance = matches.covariances_with(tracks.covariance[rows])[found]
            covariance += np.float32(_LENS_SIGMA**2) * np.eye(2, dtype=np.float32)
            xy = wrapped(matches.points[found], picture)
            both.append(LoopMatches(source, target, rows[found], xy, covariance))
        return both
