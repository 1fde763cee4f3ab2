"""From keyframe to keyframe: carrying the tracks on, thinning and seeding."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from vidmap_hloc.geometry.matrices import determinant
from vidmap_hloc.models.protocols import Matcher, Picture, Seeder, Warp
from vidmap_hloc.scene.keyframe import TrackSet
from vidmap_hloc.tracking.acceptance import is_usable
from vidmap_hloc.tracking.density import choose_seeds, draw_evenly, even_spacing, thin
from vidmap_hloc.tracking.multi_flow import Anchor, anchors_by_hop, is_rigid, locate
from vidmap_hloc.tracking.options import TrackingOptions

# A lost track is looked for in this many further keyframes.
_MAX_MISSED = 2
_MAX_TRACKS_PER_KEYFRAME = 1 << 16

Candidates = tuple[np.ndarray, np.ndarray]  # points where tracks could start, and their scores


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
    guessed = replace(
        last,
        xy=guess.points,
        covariance=np.zeros_like(last.covariance),
        affine=guess.affines @ last.affine,
        velocity=velocity,
        missed=last.missed + 1,
    )
    anchors = anchors_by_hop(window, options)
    tracks = locate(guessed, list(anchors.values()), picture, view, matcher, options)
    tracks = tracks[is_rigid(tracks, anchors, picture, options) & (tracks.missed <= _MAX_MISSED)]
    spacing = even_spacing(picture.gray.shape, options.max_tracks)
    return tracks[thin(tracks.xy, spacing, np.random.default_rng([picture.index, 0]))]


def choose_per_frame_tracks(
    tracks: TrackSet, picture: Picture, options: TrackingOptions
) -> np.ndarray:
    """The rows of the tracks to follow frame by frame: spread out, and proven where possible."""
    seen = np.flatnonzero(tracks.missed == 0)
    variance = 2 * np.sqrt(np.maximum(determinant(tracks.covariance[seen]), 0))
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
