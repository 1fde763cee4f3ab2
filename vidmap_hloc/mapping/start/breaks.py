"""Cuts the map where too few points hold it together: at a dissolve, or across chance matches."""

from dataclasses import replace

import numpy as np

from vidmap_hloc.mapping.adjustment.sampling import within_parts
from vidmap_hloc.mapping.core.context import Context
from vidmap_hloc.mapping.core.estimate import Estimate
from vidmap_hloc.mapping.core.forest import Forest, spanning_forest
from vidmap_hloc.mapping.core.thresholds import MANY_POINTS, MIN_POINTS
from vidmap_hloc.mapping.core.tracks import Tracks, spanning

# In a dissolve both scenes are tracked at once. The share of inliers among the tracks across it is
# then below this share of the video's usual one.
_MIN_RELATIVE_INLIER_SHARE = 0.45


def split_at_breaks(
    inliers: Estimate, all_tracks: Tracks, forest: Forest, context: Context
) -> tuple[Estimate, Tracks, Forest]:
    """The three arguments again, with new parts and no track that spans two of them."""
    forest = _supported_forest(inliers, all_tracks, forest, context)
    kept = within_parts(inliers.tracks, forest.roots, context)
    estimate = replace(inliers, roots=forest.roots, tracks=kept)
    return estimate, within_parts(all_tracks, forest.roots, context), forest


def forest_of_parts(estimate: Estimate, context: Context) -> Forest:
    """A tree for each part, along the inlier tracks and within the frames of a rig."""
    count, mounts = len(estimate.roots), estimate.state.mounts
    keys, shared = _covisibility(estimate.tracks, context)
    order = np.argsort(estimate.roots, kind="stable")
    in_order = np.column_stack([order[:-1], order[1:]])[np.diff(estimate.roots[order]) == 0]
    frames = np.column_stack([np.arange(count), mounts.frames if mounts else np.arange(count)])
    links = np.concatenate([np.column_stack(np.divmod(keys, count)), in_order, frames])
    strengths = np.concatenate([shared, np.zeros(len(in_order)), np.full(count, np.inf)])
    return spanning_forest(links, strengths, count)


def is_thin(tracks: Tracks, context: Context) -> np.ndarray:
    """(N,) whether so few points link each image to the next that all may be chance matches."""
    measurements = context.measurements
    points = tracks.where(~measurements.is_edge[tracks.keypoints])
    return spanning(points, measurements.images, measurements.num_images) < MANY_POINTS


def _supported_forest(
    inliers: Estimate, all_tracks: Tracks, forest: Forest, context: Context
) -> Forest:
    """A spanning forest of the images that share enough inlier tracks."""
    count = len(forest.order)
    (keys, shared), (all_keys, all_shared) = (
        _covisibility(tracks, context) for tracks in (inliers.tracks, all_tracks)
    )
    if len(keys) == 0:
        return forest
    first, second = np.divmod(keys, count)
    _, own, others = np.intersect1d(keys, all_keys, assume_unique=True, return_indices=True)
    shares = np.ones(len(keys))
    shares[own] = np.minimum(1, shared[own] / all_shared[others])
    least_share = _MIN_RELATIVE_INLIER_SHARE * np.median(shares)
    strong = (shared >= MIN_POINTS) & (shares >= least_share)
    if context.times is not None:
        shots = _shots(inliers.tracks, all_tracks, context)
        strong &= shots[first] == shots[second]
    links = np.stack([first, second], axis=1)
    # A single image between two cuts goes with the side that it shares most with. If it is too weak
    # for either, it stays where it was, and the motion prior holds it.
    is_lone = ~np.isin(np.arange(count), links[strong]) & (forest.parents >= 0)
    hosts = forest.parents.copy()
    offers = np.flatnonzero((is_lone[first] != is_lone[second]) & (shared >= MIN_POINTS))
    offers = links[offers[np.argsort(shared[offers], kind="stable")]]
    hosts[offers[is_lone[offers]]] = offers[~is_lone[offers]]
    leaves = np.column_stack([hosts, np.arange(count)])[is_lone]
    strengths = np.append(shared[strong], np.zeros(len(leaves)))
    return spanning_forest(np.concatenate([links[strong], leaves]), strengths, count)


def _covisibility(tracks: Tracks, context: Context) -> tuple[np.ndarray, np.ndarray]:
    """Image pairs, as first * count + second, and how many tracks have them within two steps."""
    images, count = context.measurements.images[tracks.keypoints], context.measurements.num_images
    images = images.astype(np.min_scalar_type(-(count**2)))
    keys = [
        (images[:-hop] * count + images[hop:])[
            (tracks.points[:-hop] == tracks.points[hop:]) & (images[:-hop] != images[hop:])
        ]
        for hop in (1, 2)
    ]
    return np.unique(np.concatenate(keys), return_counts=True)


def inlier_shares_across(
    fitting: Tracks, tracked: Tracks, context: Context
) -> tuple[np.ndarray, np.ndarray]:
    """(N,) of the tracks across the link after each image: the share that fits, and their number.

    Count only tracks that extend one image beyond each side: a single pose can fit two scenes.
    """
    images, count = context.measurements.images, context.measurements.num_images
    reaching = spanning(tracked, images, count, beyond=1)
    return spanning(fitting, images, count, beyond=1) / np.maximum(reaching, 1), reaching


def _shots(fitting: Tracks, tracked: Tracks, context: Context) -> np.ndarray:
    """A label for each image of a video. It changes where the tracks across a cut are outliers."""
    shares, reaching = inlier_shares_across(fitting, tracked, context)
    is_tested = reaching >= MIN_POINTS
    if not is_tested.any():
        return np.zeros(len(shares), int)
    least_share = _MIN_RELATIVE_INLIER_SHARE * np.median(shares[is_tested])
    # Before a bare wall, too, many tracks misfit, but none is sharp. That is only a loose link.
    sharp = tracked.where(context.measurements.is_sharp(tracked.keypoints))
    is_sharp = inlier_shares_across(sharp, sharp, context)[1] >= MIN_POINTS
    breaks_after = is_tested & is_sharp & (shares < least_share)
    return np.cumsum(breaks_after) - breaks_after
