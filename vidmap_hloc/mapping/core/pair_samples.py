"""Samples of the pairs' matches, from which two-view models are fitted."""

from collections.abc import Sequence

import numpy as np

from vidmap_hloc.mapping.core.context import Context
from vidmap_hloc.mapping.core.thresholds import MIN_POINTS, SAMPLED_MATCHES, sampling
from vidmap_hloc.scene.correspondences import Pair


def widest_pairs(pairs: Sequence[Pair], count: int) -> list[Pair]:
    """Up to `count` pairs, each the widest, and so the best conditioned, from its first image."""
    widest = list({pair.first: pair for pair in sorted(pairs, key=lambda p: p.second)}.values())
    return widest[sampling(len(widest), count)]


def sample_links(pair: Pair, context: Context) -> np.ndarray:
    """Enough of the pair's matches to fit a model, as rows of the measurements."""
    links = pair.matches + context.measurements.offsets[[pair.first, pair.second]]
    # Two-view fits take no covariances, and an edge may have slid along itself.
    are_points = ~context.measurements.is_edge[links].any(axis=1)
    if are_points.sum() >= 2 * MIN_POINTS:
        links = links[are_points]
    count = min(len(links), SAMPLED_MATCHES)
    return links[np.arange(count) * len(links) // count]
