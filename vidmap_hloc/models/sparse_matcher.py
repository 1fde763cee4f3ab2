"""Answers the tracker from matches between detected keypoints."""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import numpy as np

from glomap_ext.neighbours import nearest
from vidmap_hloc.geometry.sizes import size_of
from vidmap_hloc.models.protocols import Matcher, Matches, Picture, Warp

# Pixels: how closely a detector repeats a point. An assumption, not a measurement.
_SIGMA = 0.5
# Loop closure detects on the stored keyframe, whose compression shifts keypoints a little.
_MAX_SHIFT = 1.5


class Keypoints(NamedTuple):
    xy: np.ndarray  # (N, 2) working pixels
    scores: np.ndarray  # (N,)
    descriptors: np.ndarray  # (N, D)


class KeypointMatcher(Protocol):
    def __call__(
        self, source: Keypoints, target: Keypoints, size: tuple[int, int]
    ) -> tuple[np.ndarray, np.ndarray]:
        """For each source keypoint, its row in the target or -1, and a score from 0 to 1."""


class SparseView(NamedTuple):
    picture: Picture
    for_following: Any


class SparseMatcher:
    """Implements `Matcher`. Tracks are chains of keypoints; `follower` sees the frames between."""

    def __init__(
        self, detect: Callable[[Picture], Keypoints], pair: KeypointMatcher, follower: Matcher
    ) -> None:
        self._detect = detect
        self._pair = pair
        self._follower = follower

    def view(self, picture: Picture) -> SparseView:
        return SparseView(picture, self._follower.view(picture))

    def follow(
        self,
        keyframe: SparseView,
        previous: SparseView,
        current: SparseView,
        points: np.ndarray,
        before: Matches,
    ) -> Matches:
        return self._follower.follow(
            keyframe.for_following, previous.for_following, current.for_following, points, before
        )

    def match(
        self, source: SparseView, target: SparseView, points: np.ndarray, guess: Warp | None
    ) -> Matches:
        start = Warp.identity(points)
        found = (points if guess is None else guess.points).astype(np.float32)
        certainty = np.zeros(len(points), np.float32)
        variance = np.full(len(points), _SIGMA**2, np.float32)
        ours, theirs = self._detect(source.picture), self._detect(target.picture)
        shift, closest = map(np.ravel, nearest(ours.xy, points, 1))
        rows = np.flatnonzero(shift < _MAX_SHIFT)
        if len(rows) and len(theirs.xy):
            # Only the keypoints that are asked about: an old keyframe has few tracks left.
            asked, which = np.unique(closest[rows], return_inverse=True)
            subset = Keypoints(*(column[asked] for column in ours))
            partners, scores = self._pair(subset, theirs, size_of(target.picture.gray))
            matched = partners[which] >= 0
            rows, which = rows[matched], which[matched]
            found[rows] = theirs.xy[partners[which]]
            certainty[rows] = scores[which]
            variance[rows] += shift[rows] ** 2
        return Matches(found, start.affines, variance[:, None, None] * start.affines, certainty)
