"""Carries tracks into a frame that flow could not reach."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from vidmap_hloc.models.protocols import Matcher, Picture, WideMatcher
from vidmap_hloc.scene.keyframe import TrackSet
from vidmap_hloc.tracking.acceptance import are_rigid, is_found, is_point
from vidmap_hloc.tracking.multi_flow import Anchor
from vidmap_hloc.tracking.options import TrackingOptions

# The matches from one keyframe count if so many, and this share, fit one motion.
_MIN_MATCHES, _MIN_RIGID_SHARE = 20, 0.6
# With so many tracks carried, older keyframes are not asked.
_ENOUGH = 100
# The nearest keyframes, which get the slow matcher.
_WIDELY_MATCHED = 2


def leap(
    window: Sequence[Anchor],
    picture: Picture,
    view: Any,
    matcher: Matcher,
    options: TrackingOptions,
) -> TrackSet | None:
    """The window's tracks that are found in a new keyframe without a guess; None at a cut."""
    carried = None
    for hop, anchor in enumerate(reversed(window)):
        source = anchor.tracks.seen
        source = source if carried is None else source[~source.is_in(carried)]
        source = source[is_point(source.covariance, options)]
        if len(source) < _MIN_MATCHES:
            continue
        if hop < _WIDELY_MATCHED and isinstance(matcher, WideMatcher):
            matches = matcher.match_widely(anchor.view, view, source.xy)
        else:
            matches = matcher.match(anchor.view, view, source.xy, None)
        found = is_found(matches, picture, options) & is_point(matches.covariances, options)
        # Lens distortion, still unknown, bends the lines more over a long step.
        tolerance = 2 * options.max_epipolar_error * np.hypot(*picture.gray.shape)
        rigid = are_rigid(source.xy[found], matches.points[found], tolerance, picture)
        if rigid.sum() < max(_MIN_MATCHES, _MIN_RIGID_SHARE * len(rigid)):
            continue
        moved = replace(
            source,
            xy=matches.points,
            covariance=matches.covariances_with(source.covariance),
            affine=matches.affines @ source.affine,
            velocity=np.full_like(source.velocity, np.nan),
        )[np.flatnonzero(found)[rigid]]
        carried = moved if carried is None else carried.joined(moved)
        if len(carried) >= _ENOUGH:
            break
    return carried
