"""The second pass: lengthens tracks through the keyframes, with a map that says where to look."""

from dataclasses import replace
from typing import Any

import numpy as np

from vidmap_hloc.geometry.matrices import inverse
from vidmap_hloc.models.protocols import Matcher, Picture, Warp
from vidmap_hloc.scene.keyframe import TrackSet
from vidmap_hloc.tracking.acceptance import is_point, is_usable
from vidmap_hloc.tracking.density import even_spacing, thin
from vidmap_hloc.tracking.interpolation import interpolate_field, interpolate_warp, nearby_median
from vidmap_hloc.tracking.long_steps import leap
from vidmap_hloc.tracking.map_guide import MapGuide
from vidmap_hloc.tracking.multi_flow import Anchor, anchors_by_hop, is_rigid, locate
from vidmap_hloc.tracking.options import TrackingOptions

# A track is taken up from at most so many keyframes away.
_MAX_LEAP = 2
# Tracks that two keyframes must share to predict the others.
_MIN_SHARED = 8
# Added tracks are thinned as if the budget were this many times larger.
_MORE_TRACKS = 2


def lengthen(
    window: dict[int, Anchor],
    position: int,
    own: TrackSet,
    picture: Picture,
    view: Any,
    guide: MapGuide,
    matcher: Matcher,
    options: TrackingOptions,
) -> TrackSet:
    """`own` tracks of the keyframe at `position`, and those of the window that it sees too.

    The window holds the keyframes on one side by their positions, the nearest last.
    """
    guessed = own[np.zeros(0, int)]
    for source in list(window)[::-1][:_MAX_LEAP]:
        tracks = window[source].tracks
        is_wanted = ~tracks.is_in(own) & ~tracks.is_in(guessed)
        if warp := _predict(tracks, own, guide.predict(source, position, tracks.xy), options):
            moved = replace(
                tracks,
                xy=warp.points,
                affine=warp.affines @ tracks.affine,
                missed=np.ones(len(tracks), np.int32),
            )
            guessed = guessed.joined(moved[is_wanted & is_usable(warp.points, picture)])
    anchors = anchors_by_hop(list(window.values()), options)
    added = locate(guessed, list(anchors.values()), picture, view, matcher, options).seen
    if len(added) < _MIN_SHARED and len(own.shared_with(anchors[1].tracks)[0]) < _MIN_SHARED:
        # The video is in pieces here.
        carried = leap(list(window.values()), picture, view, matcher, options)
        added = added if carried is None else carried[~carried.is_in(own)]
    if len(added) == 0 or len(own) == 0:
        return own
    added = replace(
        added, velocity=interpolate_field(own.xy, own.velocity, added.xy).astype(np.float32)
    )
    spacing = even_spacing(picture.gray.shape, _MORE_TRACKS * options.max_tracks)
    rng = np.random.default_rng([picture.index, 3])
    added = added[thin(np.concatenate([own.xy, added.xy]), spacing, rng)[len(own) :]]
    tracks = own.joined(added)
    return tracks[is_rigid(tracks, anchors, picture, options) | tracks.is_in(own)]


def _predict(
    source: TrackSet, target: TrackSet, by_map: Warp | None, options: TrackingOptions
) -> Warp | None:
    """Where all of `source` lies in the target. The points that both have correct the map."""
    rows, target_rows = source.shared_with(target)
    usable = is_point(source.covariance[rows], options)
    usable &= is_point(target.covariance[target_rows], options)
    if by_map is not None:
        usable &= np.isfinite(by_map.points[rows]).all(axis=1)
    shared, there = source[rows[usable]], target[target_rows[usable]]
    if len(shared) < _MIN_SHARED:
        return by_map
    if by_map is None:
        return interpolate_warp(
            shared.xy, Warp(there.xy, there.affine @ inverse(shared.affine)), source.xy
        )
    misses = there.xy - by_map.points[rows[usable]]
    return Warp(by_map.points + nearby_median(shared.xy, misses, source.xy), by_map.affines)
