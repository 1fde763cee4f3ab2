"""Cuts the map where too few points hold it together: at a dissolve, or across chance matches."""

import numpy as np
from scipy import sparse

from vidmap_hloc.mapping.context import Context
from vidmap_hloc.mapping.estimate import Estimate
from vidmap_hloc.mapping.tracks import Tracks
from vidmap_hloc.mapping.view_graph import Forest, spanning_forest

_MIN_SHARED = 12
# In a dissolve both scenes are tracked at once. Then few of the tracks that reach across fit.
_MIN_INLIER_SHARE = 0.3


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
    strong = (shared >= _MIN_SHARED) & (shared >= _MIN_INLIER_SHARE * tracked[first, second])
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
