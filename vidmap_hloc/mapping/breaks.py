"""Cuts the map where too few points hold it together: at a dissolve, or across chance matches."""

import numpy as np
from scipy import sparse

from vidmap_hloc.mapping.context import Context
from vidmap_hloc.mapping.estimate import Estimate
from vidmap_hloc.mapping.tracks import Tracks
from vidmap_hloc.mapping.view_graph import Forest, spanning_forest

_MIN_SHARED = 12
# In a dissolve both scenes are tracked at once. The share of tracks across it that fit is then far
# below the video's usual one.
_MIN_RELATIVE_SHARE = 0.45


def split_at_breaks(
    inliers: Estimate, all_tracks: Tracks, forest: Forest, context: Context
) -> Forest:
    """The forest without the links that the inlier tracks do not bear out."""
    count = len(forest.order)
    fitting, tracked = (_covisibility(tracks, context) for tracks in (inliers.tracks, all_tracks))
    first, second = fitting.nonzero()
    if len(first) == 0:
        return forest
    shared = fitting[first, second]
    shares = shared / np.maximum(tracked[first, second], shared)
    strong = (shared >= _MIN_SHARED) & (shares >= _MIN_RELATIVE_SHARE * np.median(shares))
    if context.times is not None:
        stretch = _stretches(inliers.tracks, all_tracks, context)
        strong &= stretch[first] == stretch[second]
    links, strengths = np.stack([first, second], axis=1)[strong], shared[strong]
    # A single weak image stays where it was; the motion prior holds it.
    lone = np.setdiff1d(np.flatnonzero(forest.parents >= 0), links)
    leaves = np.stack([forest.parents[lone], lone], axis=1)
    return spanning_forest(np.concatenate([links, leaves]), np.append(strengths, 0 * lone), count)


def _covisibility(tracks: Tracks, context: Context) -> sparse.csr_array:
    """How many tracks have two images next to each other, or one apart."""
    images, count = context.measurements.images[tracks.keypoints], context.measurements.num_images
    links = np.concatenate(
        [
            np.stack([images[:-hop], images[hop:]])[:, tracks.points[:-hop] == tracks.points[hop:]]
            for hop in (1, 2)
        ],
        axis=1,
    )
    links = links[:, links[0] != links[1]]
    return sparse.csr_array((np.ones(links.shape[1], np.int32), links), shape=(count, count))


def _stretches(fitting: Tracks, tracked: Tracks, context: Context) -> np.ndarray:
    """A label for each image of a video, which changes where tracks that reach across fail.

    Any one image can be made to fit two scenes, so only tracks that go on past both sides count.
    """
    images, count = context.measurements.images, context.measurements.num_images

    def reaching_across(tracks: Tracks) -> np.ndarray:
        used = tracks.lengths > 0
        first = images[tracks.keypoints[tracks.starts[:-1][used]]] + 1
        end = images[tracks.keypoints[tracks.starts[1:][used] - 1]] - 1
        first, end = first[first < end], end[first < end]
        return np.cumsum(np.bincount(first, minlength=count) - np.bincount(end, minlength=count))

    reaching = reaching_across(tracked)
    shares, is_tested = reaching_across(fitting) / np.maximum(reaching, 1), reaching >= _MIN_SHARED
    if not is_tested.any():
        return np.zeros(count, int)
    breaks_after = is_tested & (shares < _MIN_RELATIVE_SHARE * np.median(shares[is_tested]))
    return np.cumsum(breaks_after) - breaks_after
