"""The weight-free matcher: flow or descriptors give a guess, patch alignment the answer."""

from dataclasses import dataclass, field

import cv2
import numpy as np

from glomap_ext.neighbours import nearest
from glomap_ext.patches import align_patches
from vidmap_hloc.matrices import inverse
from vidmap_hloc.models.flow import advect, dense_flow, flow_image, interpolate_warp
from vidmap_hloc.models.protocols import Matches, Picture, Warp
from vidmap_hloc.models.sift import SiftCache, match_features

_LEVELS = 5
_MIN_ANCHORS = 8
_REACH = 0.1  # of the diagonal
_GROWTH_ROUNDS = 3
_MIN_NEW_GUESS = 2.0  # pixels
_NEGLIGIBLE_SHARE = 0.05
_ROUGH_FLOW_PIXELS, _FINE_FLOW_PIXELS = 5_000, 40_000
# Below these shares of points found, the rough flow and then all flow are taken to have failed.
_MIN_ROUGH_SHARE = 0.8
_MIN_FOLLOWED_SHARE = 0.4
# Pyramid levels at which the search starts, for a close and for a rough guess.
_NEAR, _FAR = 1, 2


@dataclass(frozen=True)
class PatchView:
    picture: Picture
    pyramid: list[np.ndarray]
    for_flow: np.ndarray
    # From the frame before, if that was viewed last. Views are made ahead, on another thread.
    flow: np.ndarray | None
    # By the index of another picture, what a search from there found here, turned round.
    ways_back: dict[int, tuple[np.ndarray, Warp]] = field(default_factory=dict)


class PatchMatcher:
    """Implements `Matcher`."""

    def __init__(self, sift: SiftCache, threads: int) -> None:
        self._sift = sift
        self._threads = threads
        self._last: tuple[int, np.ndarray] | None = None

    def view(self, picture: Picture) -> PatchView:
        sharp = np.left_shift(picture.gray, 8, dtype=np.uint16)
        # The blur takes out compression noise, and what bilinear sampling would alias.
        pyramid = [cv2.GaussianBlur(sharp, (3, 3), 0), cv2.pyrDown(sharp)]
        while len(pyramid) < _LEVELS and min(pyramid[-1].shape) >= 32:
            pyramid.append(cv2.pyrDown(pyramid[-1]))
        small = flow_image(picture.gray, _ROUGH_FLOW_PIXELS)
        last, self._last = self._last, (picture.index, small)
        flow = dense_flow(last[1], small) if last and last[0] == picture.index - 1 else None
        return PatchView(picture, pyramid, small, flow)

    def follow(
        self,
        keyframe: PatchView,
        previous: PatchView,
        current: PatchView,
        points: np.ndarray,
        before: Matches,
    ) -> Matches:
        shape, expected = current.pyramid[0].shape, before.certainty > 0
        flow = current.flow
        if flow is None or previous.picture.index != current.picture.index - 1:
            flow = dense_flow(previous.for_flow, current.for_flow)
        guess = advect(before, flow, shape)
        matches = self._align(keyframe, current, points, guess, _NEAR)
        if np.count_nonzero(matches.certainty) < _MIN_ROUGH_SHARE * expected.sum():
            images = (
                flow_image(view.picture.gray, _FINE_FLOW_PIXELS) for view in (previous, current)
            )
            missed = np.flatnonzero(matches.certainty == 0)
            guess = advect(before[missed], dense_flow(*images), shape)
            self._retry(keyframe, current, points, matches, missed, guess)
        self._spread(keyframe, current, points, matches, expected)
        if np.count_nonzero(matches.certainty) < _MIN_FOLLOWED_SHARE * expected.sum():
            described = self.match(keyframe, current, points, None)
            if np.count_nonzero(described.certainty) > np.count_nonzero(matches.certainty):
                return described
        return matches

    def match(
        self, source: PatchView, target: PatchView, points: np.ndarray, guess: Warp | None
    ) -> Matches:
        if guess is not None:
            matches = self._align(source, target, points, guess, _NEAR)
            self._spread(source, target, points, matches, np.ones(len(points), bool))
            return matches
        nowhere = Warp.identity(points.copy())
        matches = Matches(
            nowhere.points, nowhere.affines, nowhere.affines.copy(), np.zeros(len(points), "f4")
        )
        known = source.ways_back.pop(target.picture.index, None)
        anchors, at_anchors = known or self._anchors(source, target)
        if len(anchors) < _MIN_ANCHORS:
            return matches
        # Grow outwards from the anchors, so that no time goes on what the target does not show.
        reach = _REACH * np.hypot(*source.pyramid[0].shape)
        untried = np.ones(len(points), bool)
        for _ in range(_GROWTH_ROUNDS):
            near = untried & (nearest(anchors, points, 1)[0][:, 0] < reach)
            guess = interpolate_warp(anchors, at_anchors, points[near])
            self._retry(source, target, points, matches, np.flatnonzero(near), guess)
            found = matches.certainty > 0
            if found.sum() < _MIN_ANCHORS or not found[near].any():
                break
            anchors, at_anchors, untried = points[found], matches[found], untried & ~near
        self._spread(source, target, points, matches, np.ones(len(points), bool))
        if not known:
            found = matches.certainty > 0
            back = Warp(points[found], inverse(matches.affines[found]))
            target.ways_back[source.picture.index] = matches.points[found], back
        return matches

    def _anchors(self, source: PatchView, target: PatchView) -> tuple[np.ndarray, Warp]:
        """Descriptor matches that patch alignment confirms, with the warp that it finds."""
        features = self._sift(source.picture), self._sift(target.picture)
        anchors, guess = match_features(*features, np.hypot(*source.pyramid[0].shape))
        aligned = self._align(source, target, anchors, guess, _NEAR)
        confirmed = aligned.certainty > 0
        return anchors[confirmed], aligned[confirmed]

    def _align(
        self, source: PatchView, target: PatchView, points: np.ndarray, guess: Warp, level: int
    ) -> Matches:
        return Matches(
            *align_patches(
                source.pyramid,
                target.pyramid,
                points,
                guess.points,
                guess.affines,
                level,
                self._threads,
            )
        )

    def _spread(
        self,
        source: PatchView,
        target: PatchView,
        points: np.ndarray,
        matches: Matches,
        wanted: np.ndarray,
    ) -> None:
        """Look again, in place, for wanted points that were missed, where their neighbours went."""
        found = matches.certainty > 0
        missed = np.flatnonzero(wanted & ~found)
        if found.sum() < _MIN_ANCHORS or len(missed) <= _NEGLIGIBLE_SHARE * len(points):
            return
        reach = _REACH * np.hypot(*source.pyramid[0].shape)
        missed = missed[nearest(points[found], points[missed], 1)[0][:, 0] < reach]
        guess = interpolate_warp(points[found], matches[found], points[missed])
        # A search from the same place would fail in the same way.
        new = np.linalg.norm(guess.points - matches.points[missed], axis=1) > _MIN_NEW_GUESS
        self._retry(source, target, points, matches, missed[new], guess[new])

    def _retry(
        self,
        source: PatchView,
        target: PatchView,
        points: np.ndarray,
        matches: Matches,
        missed: np.ndarray,
        guess: Warp,
    ) -> None:
        second_try = self._align(source, target, points[missed], guess, _FAR)
        for name, column in vars(second_try).items():
            getattr(matches, name)[missed] = column
