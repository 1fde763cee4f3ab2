"""The weight-free matcher: flow or descriptors give a guess, patch alignment the answer."""

from dataclasses import dataclass, field

import numpy as np

from glomap_ext import patches
from vidmap_hloc.geometry.matrices import inverse
from vidmap_hloc.models.protocols import Matches, Picture, Warp
from vidmap_hloc.models.sift import SiftCache, match_features

# Below this share of points found, flow is taken to have failed.
_MIN_FOLLOWED_SHARE = 0.4
# The pyramid level at which the search for a descriptor match starts.
_ANCHOR_LEVEL = 1


@dataclass(frozen=True)
class PatchView:
    picture: Picture
    pyramid: patches.Pyramid
    # By the index of another picture, what a search from there found here, turned round.
    ways_back: dict[int, tuple[np.ndarray, Warp]] = field(default_factory=dict)


class PatchMatcher:
    """Implements `Matcher`."""

    def __init__(self, sift: SiftCache, threads: int) -> None:
        self._sift = sift
        self._threads = threads

    def view(self, picture: Picture) -> PatchView:
        return PatchView(picture, patches.make_pyramid(picture.gray))

    def follow(
        self,
        keyframe: PatchView,
        previous: PatchView,
        current: PatchView,
        points: np.ndarray,
        before: Matches,
    ) -> Matches:
        search = patches.Search(keyframe.pyramid, current.pyramid, points)
        seen = before.certainty > 0
        matches = Matches(
            *patches.follow_patches(
                search, previous.pyramid, before.points, before.affines, seen, self._threads
            )
        )
        found = np.count_nonzero(matches.certainty)
        if found < _MIN_FOLLOWED_SHARE * np.count_nonzero(seen):
            described = self.match(keyframe, current, points, None)
            if np.count_nonzero(described.certainty) > found:
                return described
        return matches

    def match(
        self, source: PatchView, target: PatchView, points: np.ndarray, guess: Warp | None
    ) -> Matches:
        search = patches.Search(source.pyramid, target.pyramid, points)
        if guess is not None:
            return Matches(
                *patches.match_patches(search, guess.points, guess.affines, self._threads)
            )
        known = source.ways_back.pop(target.picture.index, None)
        anchors, warp = known or self._anchors(source, target)
        matches = Matches(
            *patches.grow_matches(search, anchors, warp.points, warp.affines, self._threads)
        )
        if not known:
            found = matches.certainty > 0
            back = Warp(points[found], inverse(matches.affines[found]))
            target.ways_back[source.picture.index] = matches.points[found], back
        return matches

    def _anchors(self, source: PatchView, target: PatchView) -> tuple[np.ndarray, Warp]:
        """Descriptor matches that patch alignment confirms, with the warp that it finds."""
        features = self._sift(source.picture), self._sift(target.picture)
        anchors, guess = match_features(*features, np.hypot(*source.pyramid[0].shape))
        search = patches.Search(source.pyramid, target.pyramid, anchors)
        aligned = Matches(
            *patches.align_patches(
                *search, guess.points, guess.affines, _ANCHOR_LEVEL, self._threads
            )
        )
        confirmed = aligned.certainty > 0
        return anchors[confirmed], aligned[confirmed]
