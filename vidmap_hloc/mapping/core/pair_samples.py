"""Samples of the pairs' matches, from which two-view models are fitted."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from vidmap_hloc.mapping.core.context import Context
from vidmap_hloc.scene.correspondences import Pair


@dataclass(frozen=True)
class SamplingOptions:
    # Tracks that the early solves keep in each image. More add time and no robustness.
    sampled_tracks: int = 64
    sampled_loop_tracks: int = 16
    # Matches from which a two-view model is fitted.
    sampled_matches: int = 120
    # Two-view models take edges only where fewer matches are points.
    min_sampled_points: int = 20


SAMPLING = SamplingOptions()


def widest_pairs(pairs: Sequence[Pair], count: int) -> list[Pair]:
    """Up to `count` pairs, each the widest, and so the best conditioned, from its first image."""
    widest = list({pair.first: pair for pair in sorted(pairs, key=lambda p: p.second)}.values())
    return widest[:: 1 + len(widest) // count]


def sample_links(pair: Pair, context: Context) -> np.ndarray:
    """Enough of the pair's matches to fit a model, as rows of the measurements."""
    links = pair.matches + context.measurements.offsets[[pair.first, pair.second]]
    # Two-view fits take no covariances, and an edge may have slid along itself.
    are_points = ~context.measurements.is_edge[links].any(axis=1)
    if are_points.sum() >= SAMPLING.min_sampled_points:
        links = links[are_points]
    count = min(len(links), SAMPLING.sampled_matches)
    return links[np.arange(count) * len(links) // count]
