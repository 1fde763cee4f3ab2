"""Finds tracks in a keyframe straight from several others, and tests them against each."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from glomap_ext.neighbours import nearest
from vidmap_hloc.geometry.matrices import determinant, inverse
from vidmap_hloc.models.protocols import BatchingMatcher, Matcher, Picture, Warp
from vidmap_hloc.scene.keyframe import TrackSet
from vidmap_hloc.tracking.acceptance import (
    are_rigid,
    is_found,
    is_point,
    is_precise,
    is_usable,
    wrapped,
)
from vidmap_hloc.tracking.options import TrackingOptions

# A match from an older keyframe must lie within this many sigmas and pixels of the nearest one's.
_AGREEMENT_SIGMAS, _AGREEMENT_PIXELS = 3.0, 1.0
# If that one missed, it must lie this near the guess, for each keyframe that the guess has crossed.
# It could else be the next tile of a pattern. So must any match of an edge.
_GUESS_PIXELS = 3.0
_MIN_AREA, _MAX_AREA = 1e-6, 1e6  # of a patch, against its first
_MIN_POINTS_FOR_EPIPOLAR_TEST = 30
# With this share of epipolar outliers there may be a second motion. An outlier then stays if so
# many of its neighbours are outliers whose flow differs by less than this share of their distance.
_MIN_RIVAL_SHARE = 0.08
_MIN_COMPANY, _NEIGHBOURS, _MAX_FLOW_GRADIENT = 2, 8, 0.4


@dataclass(frozen=True)
class Anchor:
    """A keyframe of the window."""

    view: Any
    tracks: TrackSet


def anchors_by_hop(window: Sequence[Anchor], options: TrackingOptions) -> dict[int, Anchor]:
    """The keyframes to match from, the nearest first, with the tracks that they see."""
    hops = [hop for hop in sorted({1, *options.hops}) if hop <= len(window)]
    return {hop: Anchor(window[-hop].view, window[-hop].tracks.seen) for hop in hops}


def locate(
    guessed: TrackSet,
    anchors: Sequence[Anchor],
    picture: Picture,
    view: Any,
    matcher: Matcher,
    options: TrackingOptions,
) -> TrackSet:
    """Gives each track the least uncertain match that agrees with its nearest one.

    A track's `missed` becomes 0 if it is found. One that is found too vaguely ends.
    """
    area = determinant(guessed.affine)
    tracks = guessed[is_usable(guessed.xy, picture) & (area > _MIN_AREA) & (area < _MAX_AREA)]
    nearest_anchor = anchors[0]
    anchors = anchors if options.multi_flow else anchors[:1]
    anchors = [anchor for anchor in anchors if tracks.is_in(anchor.tracks).any()]
    if anchors and isinstance(matcher, BatchingMatcher):
        matcher.prepare([anchor.view for anchor in anchors], view)
    nearest_xy = tracks.xy.copy()
    for anchor in anchors:
        rows, anchor_rows = tracks.shared_with(anchor.tracks)
        source = anchor.tracks[anchor_rows]
        guess = Warp(tracks.xy[rows], tracks.affine[rows] @ inverse(source.affine))
        matches = matcher.match(anchor.view, view, source.xy, guess)
        covariance = matches.covariances_with(source.covariance)
        is_first = tracks.missed[rows] > 0
        taken = is_found(matches, picture, options)
        pixels = np.where(is_first, _GUESS_PIXELS * tracks.missed[rows], _AGREEMENT_PIXELS)
        agrees = _is_within(matches.points - nearest_xy[rows], covariance, pixels)
        if anchor is nearest_anchor:
            taken &= agrees | is_point(matches.covariances, options)
        else:
            taken &= agrees & (
                is_first | (determinant(covariance) < determinant(tracks.covariance[rows]))
            )
        nearest_xy[rows[taken & is_first]] = matches.points[taken & is_first]
        rows = rows[taken]
        tracks.xy[rows] = matches.points[taken]
        tracks.covariance[rows] = covariance[taken]
        tracks.affine[rows] = matches.affines[taken] @ source.affine[taken]
        tracks.missed[rows] = 0
    tracks.xy[:] = wrapped(tracks.xy, picture)
    return tracks[(tracks.missed > 0) | is_precise(tracks.covariance, options)]


def _is_within(offsets: np.ndarray, covariances: np.ndarray, pixels: np.ndarray) -> np.ndarray:
    allowed = _AGREEMENT_SIGMAS**2 * covariances + pixels[:, None, None] ** 2 * np.eye(2)
    return np.einsum("ni,nij,nj->n", offsets, inverse(allowed), offsets) < 1


def is_rigid(
    tracks: TrackSet, anchors: dict[int, Anchor], picture: Picture, options: TrackingOptions
) -> np.ndarray:
    """Which tracks pass the epipolar test with each anchor. An edge meets any line, and passes."""
    tolerance = options.max_epipolar_error * np.hypot(*picture.gray.shape)
    is_tested = (tracks.missed == 0) & is_point(tracks.covariance, options)
    rigid = np.ones(len(tracks), bool)
    for hop, anchor in anchors.items():
        rows, anchor_rows = tracks.shared_with(anchor.tracks)
        tested = (
            is_tested[rows] & rigid[rows] & is_point(anchor.tracks.covariance, options)[anchor_rows]
        )
        rows, anchor_rows = rows[tested], anchor_rows[tested]
        if len(rows) >= _MIN_POINTS_FOR_EPIPOLAR_TEST:
            # Lens distortion, still unknown, bends the lines more over a longer hop.
            limit = tolerance * np.sqrt(hop)
            before, now = anchor.tracks.xy[anchor_rows], tracks.xy[rows]
            inliers = are_rigid(before, now, limit, picture)
            rigid[rows] = inliers | _outliers_in_company(before, now, inliers, limit)
    return rigid


def _outliers_in_company(
    before: np.ndarray, now: np.ndarray, inliers: np.ndarray, tolerance: float
) -> np.ndarray:
    """The outliers that move as other outliers around them do.

    The dominant motion may be a subject's: only the mapper can tell which one is the scene's.
    """
    kept, outliers = np.zeros(len(now), bool), np.flatnonzero(~inliers)
    if len(outliers) > _MIN_RIVAL_SHARE * len(now):
        distances, around = (found[:, 1:] for found in nearest(now, now[outliers], 1 + _NEIGHBOURS))
        flow = now - before
        difference = np.linalg.norm(flow[around] - flow[outliers, None], axis=2)
        alike = ~inliers[around] & (difference < tolerance + _MAX_FLOW_GRADIENT * distances)
        kept[outliers] = alike.sum(axis=1) >= _MIN_COMPANY
    return kept
