"""Gives an estimate other tracks: all of them, or a sample that is quick to solve."""

from dataclasses import replace

import numpy as np

from vidmap_hloc.mapping.adjustment.bundle import drop_outliers, refine_points
from vidmap_hloc.mapping.context import Context
from vidmap_hloc.mapping.estimate import Estimate
from vidmap_hloc.mapping.structure import triangulate
from vidmap_hloc.mapping.tracks import Tracks, well_spread


def within_parts(tracks: Tracks, roots: np.ndarray, context: Context) -> Tracks:
    """Without the observations that lie in another part than their track's first."""
    parts = roots[context.measurements.images[tracks.keypoints]]
    same = parts == parts[tracks.starts[tracks.points]]
    return tracks if same.all() else tracks.where(same)


def sample_tracks(tracks: Tracks, context: Context) -> Tracks:
    measurements = context.measurements
    columns = measurements.images, measurements.same_size_xy, measurements.is_edge
    tuning = context.tuning.measurements
    if not tracks.is_loop.any():
        return tracks.subset(well_spread(tracks, *columns, tuning.sampled_tracks))
    own = well_spread(tracks.where(~tracks.is_loop), *columns, tuning.sampled_tracks)
    loops = well_spread(tracks.where(tracks.is_loop, 1), *columns, tuning.sampled_loop_tracks)
    return tracks.subset(own | loops)


def sample(estimate: Estimate, tracks: Tracks, context: Context) -> Estimate:
    return retriangulate(estimate, sample_tracks(tracks, context), context)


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
