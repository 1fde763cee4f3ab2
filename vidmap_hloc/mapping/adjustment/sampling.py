"""Gives an estimate other tracks: all of them, or a sample that is quick to solve."""

from dataclasses import replace

import numpy as np

from vidmap_hloc.mapping.adjustment.bundle import drop_outliers, refine_points
from vidmap_hloc.mapping.core.context import Context
from vidmap_hloc.mapping.core.estimate import Estimate
from vidmap_hloc.mapping.core.structure import triangulate
from vidmap_hloc.mapping.core.tracks import Tracks, well_spread

# Sequential and loop tracks that the early solves keep in each image. More add only time.
_SAMPLED_TRACKS, _SAMPLED_LOOP_TRACKS = 64, 16


def within_parts(tracks: Tracks, roots: np.ndarray, context: Context) -> Tracks:
    """Without the observations that lie in another part than their track's first."""
    parts = roots[context.measurements.images[tracks.keypoints]]
    same = parts == parts[tracks.starts[tracks.points]]
    return tracks if same.all() else tracks.where(same)


def spread_tracks(
    tracks: Tracks,
    context: Context,
    last_choice: np.ndarray | bool = False,
    per_image: int = _SAMPLED_TRACKS,
) -> np.ndarray:
    """See `well_spread`."""
    own = context.measurements
    return well_spread(tracks, own.images, own.same_size_xy, own.is_edge, per_image, last_choice)


def sample(estimate: Estimate, tracks: Tracks, context: Context) -> Estimate:
    chosen = spread_tracks(tracks.where(~tracks.is_loop), context)
    chosen |= spread_tracks(
        tracks.where(tracks.is_loop, 1), context, per_image=_SAMPLED_LOOP_TRACKS
    )
    return retriangulate(estimate, tracks.subset(chosen), context)


def retriangulate(
    estimate: Estimate, tracks: Tracks, context: Context, max_sigmas: float | None = None
) -> Estimate:
    """New points for `tracks`; with `max_sigmas`, less the observations that miss them."""
    state = triangulate(
        estimate.state, tracks, context.measurements, context.depth_in_adjustment, context.threads
    )
    estimate = replace(estimate, state=state, tracks=tracks)
    if max_sigmas is None:
        return estimate
    return drop_outliers(refine_points(estimate, context), context, max_sigmas)
