"""From keyframe to keyframe: multi-flow drift correction, filtering, thinning and seeding."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from glomap_ext.neighbours import nearest
from vidmap_hloc.geometry.epipolar import epipolar_inliers
from vidmap_hloc.geometry.matrices import determinant, inverse, trace
from vidmap_hloc.models.protocols import BatchingMatcher, Matcher, Matches, Picture, Seeder, Warp
from vidmap_hloc.scene.keyframe import TrackSet
from vidmap_hloc.tracking.density import choose_seeds, draw_evenly, even_spacing, thin
from vidmap_hloc.tracking.options import TrackingOptions

# A lost track is looked for in this many further keyframes.
_MAX_MISSED = 2
# A direct match must lie within this many sigmas and pixels of the sequential one.
_AGREEMENT_SIGMAS, _AGREEMENT_PIXELS = 3.0, 1.0
_MIN_POINTS_FOR_EPIPOLAR_TEST = 30
# With this share of epipolar outliers there may be a second motion. An outlier then stays if so
# many of its neighbours are outliers whose flow differs by less than this share of their distance.
_MIN_RIVAL_SHARE = 0.08
_MIN_COMPANY, _NEIGHBOURS, _MAX_FLOW_GRADIENT = 2, 8, 0.4
_MAX_TRACKS_PER_KEYFRAME = 1 << 16

Candidates = tuple[np.ndarray, np.ndarray]  # points where tracks could start, and their scores


@dataclass(frozen=True)
class Anchor:
    """A keyframe of the window."""

    view: Any
    tracks: TrackSet


def is_usable(points: np.ndarray, picture: Picture) -> np.ndarray:
    """Which points are inside the picture and not masked."""
    height, width = picture.gray.shape
    x, y = points.T
    usable = (x >= 0) & (y >= 0) & (x <= width - 1) & (y <= height - 1)
    if picture.mask is not None:
        columns, rows = np.rint(points[usable]).astype(int).T
        usable[usable] = picture.mask[rows, columns]
    return usable


def is_found(matches: Matches, picture: Picture, options: TrackingOptions) -> np.ndarray:
    return (
        (matches.certainty > options.min_certainty)
        & (trace(matches.covariances) < options.max_sigma**2)
        & is_usable(matches.points, picture)
    )


def propagate(
    window: Sequence[Anchor],
    picture: Picture,
    view: Any,
    guess: Warp,
    velocity: np.ndarray,
    matcher: Matcher,
    options: TrackingOptions,
) -> TrackSet:
    """The tracks of the window's last keyframe in a new one, near where `guess` has them."""
    last = window[-1].tracks
    tracks = replace(
        last,
        xy=guess.points.copy(),
        covariance=np.zeros_like(last.covariance),
        affine=guess.affines @ last.affine,
        velocity=velocity,
        missed=last.missed + 1,
    )
    area = determinant(tracks.affine)
    tracks = tracks[is_usable(tracks.xy, picture) & (area > 1e-6) & (area < 1e6)]
    hops = [hop for hop in sorted({1, *options.hops}) if hop <= len(window)]
    anchors = [Anchor(window[-hop].view, window[-hop].tracks.seen) for hop in hops]

    _match_anchors(
        tracks, anchors if options.multi_flow else anchors[:1], picture, view, matcher, options
    )
    tolerance = options.max_epipolar_error * np.hypot(*picture.gray.shape)
    consistent = _is_rigid(tracks, anchors, hops, tolerance)
    precise = trace(tracks.covariance) < options.max_sigma**2
    tracks = tracks[consistent & precise & (tracks.missed <= _MAX_MISSED)]
    spacing = even_spacing(picture.gray.shape, options.max_tracks)
    return tracks[thin(tracks.xy, spacing, np.random.default_rng([picture.index, 0]))]


def _match_anchors(
    tracks: TrackSet,
    anchors: Sequence[Anchor],
    picture: Picture,
    view: Any,
    matcher: Matcher,
    options: TrackingOptions,
) -> None:
    """Give each track, in place, the least uncertain match that agrees with its nearest one."""
    if isinstance(matcher, BatchingMatcher):
        matcher.prepare([anchor.view for anchor in anchors], view)
    nearest_xy = tracks.xy.copy()
    for anchor in anchors:
        rows, anchor_rows = tracks.shared_with(anchor.tracks)
        source = anchor.tracks[anchor_rows]
        guess = Warp(tracks.xy[rows], tracks.affine[rows] @ inverse(source.affine))
        matches = matcher.match(anchor.view, view, source.xy, guess)
        # The copy is contiguous, which makes the product three times as fast.
        carried = matches.affines @ source.covariance @ matches.affines.transpose(0, 2, 1).copy()
        covariance = carried + matches.covariances
        variance = trace(covariance)
        is_first = tracks.missed[rows] > 0
        distance = np.linalg.norm(matches.points - nearest_xy[rows], axis=1)
        agrees = distance < _AGREEMENT_SIGMAS * np.sqrt(variance) + _AGREEMENT_PIXELS
        better = agrees & (variance < trace(tracks.covariance[rows]))
        taken = is_found(matches, picture, options) & (is_first | better)
        nearest_xy[rows[taken & is_first]] = matches.points[taken & is_first]
        rows = rows[taken]
        tracks.xy[rows] = matches.points[taken]
        tracks.covariance[rows] = covariance[taken]
        tracks.affine[rows] = matches.affines[taken] @ source.affine[taken]
        tracks.missed[rows] = 0


def _is_rigid(
    tracks: TrackSet, anchors: Sequence[Anchor], hops: Sequence[int], tolerance: float
) -> np.ndarray:
    rigid = np.ones(len(tracks), bool)
    for anchor, hop in zip(anchors, hops, strict=True):
        rows, anchor_rows = tracks.shared_with(anchor.tracks)
        tested = (tracks.missed[rows] == 0) & rigid[rows]
        rows, anchor_rows = rows[tested], anchor_rows[tested]
        if len(rows) >= _MIN_POINTS_FOR_EPIPOLAR_TEST:
            # Lens distortion, still unknown, bends the lines more over a longer hop.
            limit = tolerance * np.sqrt(hop)
            before, now = anchor.tracks.xy[anchor_rows], tracks.xy[rows]
            inliers = epipolar_inliers(before, now, limit)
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


def choose_guides(tracks: TrackSet, picture: Picture, options: TrackingOptions) -> np.ndarray:
    """The rows of the tracks to follow frame by frame: spread out, and proven where possible."""
    seen = np.flatnonzero(tracks.missed == 0)
    variance = trace(tracks.covariance[seen])
    scores = np.where(variance > 0, 1 / (0.1 + variance), 1.0)
    spacing = even_spacing(picture.gray.shape, options.max_guides) / 2
    rng = np.random.default_rng([picture.index, 2])
    return seen[
        draw_evenly(
            tracks.xy[seen],
            scores,
            tracks.xy[:0],
            options.max_guides,
            spacing,
            picture.gray.shape,
            rng,
        )
    ]


def find_seeds(picture: Picture, seeder: Seeder, options: TrackingOptions) -> Candidates:
    points, scores = seeder(picture, 3 * options.max_tracks)
    usable = is_usable(points, picture)
    return points[usable], scores[usable]


def replenish(
    tracks: TrackSet | None, picture: Picture, candidates: Candidates, options: TrackingOptions
) -> TrackSet:
    """Start new tracks up to the budget. Their velocity is NaN until the next frame gives it."""
    existing = np.zeros((0, 2), np.float32) if tracks is None else tracks.seen.xy
    seeds = choose_seeds(
        *candidates,
        existing,
        options.max_tracks,
        picture.gray.shape,
        np.random.default_rng([picture.index, 1]),
    ).astype(np.float32)
    born = TrackSet(
        ids=picture.index * _MAX_TRACKS_PER_KEYFRAME + np.arange(len(seeds), dtype=np.int64),
        xy=seeds,
        covariance=np.zeros((len(seeds), 2, 2), np.float32),
        affine=Warp.identity(seeds).affines,
        velocity=np.full((len(seeds), 2), np.nan, np.float32),
        missed=np.zeros(len(seeds), np.int32),
    )
    return born if tracks is None else tracks + born
