"""The weight-free matcher: flow or descriptors give a guess, patch alignment the answer."""

from dataclasses import dataclass, field, replace

import numpy as np

from glomap_ext import patches
from glomap_ext.limits import MAX_POINT_VARIANCE, MIN_ANCHORS
from vidmap_hloc.geometry.matrices import inverse, trace
from vidmap_hloc.models.contrast import quartered, signal_floor
from vidmap_hloc.models.even_light import even_pyramid, evenly_lit
from vidmap_hloc.models.protocols import Matches, Picture, Warp
from vidmap_hloc.models.sift import Sift, match_features
from vidmap_hloc.models.wide_baseline import AffineFeatures, affine_features, match_affine_features
from vidmap_hloc.support.lazy import lazy

# Below this share of points found, flow is taken to have failed.
_MIN_FOLLOWED_SHARE = 0.4
# The pyramid level at which the search for a descriptor match starts.
_ANCHOR_LEVEL = 1


@dataclass(frozen=True)
class PatchView:
    given: Picture
    even_light: bool = False
    # By the index of another picture, what a search from there found here, turned round.
    ways_back: dict[int, tuple[np.ndarray, Warp]] = field(default_factory=dict)

    @lazy
    def picture(self) -> Picture:
        return evenly_lit(self.given) if self.even_light else self.given

    @lazy
    def pyramid(self) -> patches.Pyramid:
        return (even_pyramid if self.even_light else patches.make_pyramid)(self.picture.gray)

    @lazy
    def floor(self) -> float:
        return signal_floor(quartered(self.picture.gray))

    @lazy
    def affine_features(self) -> AffineFeatures:
        return affine_features(self.picture)


def _are_points(matches: Matches) -> np.ndarray:
    return (matches.certainty > 0) & (trace(matches.covariances) < MAX_POINT_VARIANCE)


class PatchMatcher:
    """Implements `Matcher` and `WideMatcher`."""

    def __init__(self, sift: Sift, threads: int, even_light: bool = False) -> None:
        self._even_light = even_light
        self._sift = sift
        self._threads = threads

    def view(self, picture: Picture) -> PatchView:
        view = PatchView(picture, self._even_light)
        if self._threads > 1:
            _ = view.pyramid  # here, on the thread that reads ahead
        return view

    def follow(
        self,
        keyframe: PatchView,
        previous: PatchView,
        current: PatchView,
        points: np.ndarray,
        before: Matches,
    ) -> Matches:
        search = patches.Search(keyframe.pyramid, current.pyramid, points, keyframe.floor)
        seen = before.certainty > 0
        matches = Matches(
            *patches.follow_patches(
                search, previous.pyramid, before.points, before.affines, seen, self._threads
            )
        )
        found = _are_points(matches).sum()
        if found < _MIN_FOLLOWED_SHARE * _are_points(before).sum():
            described = self.match(keyframe, current, points, None)
            if _are_points(described).sum() > found:
                return replace(described, certainty=described.certainty * _are_points(described))
        return matches

    def match(
        self, source: PatchView, target: PatchView, points: np.ndarray, guess: Warp | None
    ) -> Matches:
        if guess is not None:
            search = patches.Search(source.pyramid, target.pyramid, points, source.floor)
            return Matches(
                *patches.match_patches(search, guess.points, guess.affines, self._threads)
            )
        known = source.ways_back.pop(target.given.index, None)
        anchors, warp = known or self._anchors(source, target)
        matches = self._grow(source, target, points, anchors, warp)
        if not known:
            found = matches.certainty > 0
            back = Warp(points[found], inverse(matches.affines[found]))
            target.ways_back[source.given.index] = matches.points[found], back
        return matches

    def match_widely(self, source: PatchView, target: PatchView, points: np.ndarray) -> Matches:
        def confirm(anchors: np.ndarray, guess: Warp) -> tuple[np.ndarray, Warp]:
            # No neighbour has vouched for these matches, and any edge looks like any other.
            aligned = self._align(source, target, anchors, guess)
            return anchors[_are_points(aligned)], aligned[_are_points(aligned)]

        features = source.affine_features, target.affine_features
        anchors, warp = match_affine_features(
            *features, confirm, np.hypot(*source.pyramid[0].shape)
        )
        return self._grow(source, target, points, anchors, warp)

    def _grow(
        self,
        source: PatchView,
        target: PatchView,
        points: np.ndarray,
        anchors: np.ndarray,
        warp: Warp,
    ) -> Matches:
        if len(anchors) < MIN_ANCHORS:
            same = Warp.identity(points.astype(np.float32))
            return Matches(same.points, same.affines, 0 * same.affines, 0 * same.points[:, 0])
        search = patches.Search(source.pyramid, target.pyramid, points)
        return Matches(
            *patches.grow_matches(search, anchors, warp.points, warp.affines, self._threads)
        )

    def _anchors(self, source: PatchView, target: PatchView) -> tuple[np.ndarray, Warp]:
        """Descriptor matches that patch alignment confirms, with the warp that it finds."""
        features = self._sift(source.given), self._sift(target.given)
        anchors, guess = match_features(*features, np.hypot(*target.given.gray.shape))
        # Most candidates for a loop end here, before the source's picture is even decoded.
        if len(anchors) < MIN_ANCHORS:
            return anchors, guess
        aligned = self._align(source, target, anchors, guess)
        confirmed = aligned.certainty > 0
        return anchors[confirmed], aligned[confirmed]

    def _align(
        self, source: PatchView, target: PatchView, points: np.ndarray, guess: Warp
    ) -> Matches:
        return Matches(
            *patches.align_patches(
                source.pyramid,
                target.pyramid,
                points,
                guess.points,
                guess.affines,
                _ANCHOR_LEVEL,
                self._threads,
            )
        )
