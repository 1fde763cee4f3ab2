"""Samples of the pairs' matches, and the relative poses that they give."""

from collections.abc import Sequence

import numpy as np

from glomap_ext.scene import LensParameter, State
from glomap_ext.two_view import RayPairs, RelativePoses, relative_poses
from vidmap_hloc.correspondences import Pair
from vidmap_hloc.mapping.measurements import Measurements
from vidmap_hloc.mapping.tracks import starts_of

MIN_INLIERS = 12
_MAX_MATCHES = 120
_MAX_ERROR = 2.0  # nominal pixels


def widest_pairs(pairs: Sequence[Pair], count: int) -> list[Pair]:
    """Up to `count` pairs, each the widest, and so the best conditioned, from its first image."""
    widest = list({pair.first: pair for pair in sorted(pairs, key=lambda p: p.second)}.values())
    return widest[:: 1 + len(widest) // count]


def sample_links(pair: Pair, measurements: Measurements) -> np.ndarray:
    """Enough of the pair's matches to fit a model, as rows of the measurements."""
    count = min(len(pair.matches), _MAX_MATCHES)
    chosen = np.arange(count) * len(pair.matches) // count
    return pair.matches[chosen] + measurements.offsets[[pair.first, pair.second]]


def estimate_pairs(
    pairs: Sequence[Pair], measurements: Measurements, state: State, use_depth: bool, threads: int
) -> RelativePoses:
    samples = [sample_links(pair, measurements) for pair in pairs]
    first, second = np.concatenate([np.zeros((0, 2), int), *samples]).T
    depth = np.zeros(len(first))
    if use_depth and measurements.depth is not None:
        log_depth, weight = measurements.depth[first].T
        depth = np.where(weight > 0, np.exp(log_depth), 0)
    lenses = state.lens_indices[[pair.first for pair in pairs]]
    sampled = RayPairs(
        starts_of(np.array([len(links) for links in samples])),
        measurements.rays(first, state),
        measurements.rays(second, state),
        depth,
        _MAX_ERROR * measurements.pixel / np.exp(state.lenses[lenses, LensParameter.LOG_FOCAL]),
    )
    return relative_poses(sampled, threads)
