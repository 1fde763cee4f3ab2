"""The view graph: pairs with a relative pose."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from glomap_ext.cameras import LensParameter
from glomap_ext.limits import MIN_PAIR_INLIERS
from glomap_ext.scene import State
from glomap_ext.two_view import RayPairs, RelativePoses, relative_poses
from vidmap_hloc.mapping.core.context import Context
from vidmap_hloc.mapping.core.pair_samples import sample_links
from vidmap_hloc.mapping.core.structure import distances_at
from vidmap_hloc.mapping.core.thresholds import MAX_PIXEL_ERROR
from vidmap_hloc.mapping.core.tracks import starts_of
from vidmap_hloc.mapping.start.options import START
from vidmap_hloc.scene.correspondences import Pair


@dataclass(frozen=True)
class Edge:
    pair: Pair
    second_from_first: np.ndarray  # (3, 3)
    # In metres with depth, else of any length; zero without parallax.
    translation: np.ndarray
    inliers: float


def estimate_edges(pairs: Sequence[Pair], state: State, context: Context) -> list[Edge]:
    chosen = _choose_pairs(pairs)
    poses = _relative_poses(chosen, state, context)
    return [
        Edge(pair, rotation, translation, share * len(pair.matches))
        for pair, rotation, translation, share in zip(chosen, *poses, strict=True)
        if share >= START.min_inlier_share
    ]


def _choose_pairs(pairs: Sequence[Pair]) -> list[Pair]:
    """For each image, its strongest pair with an earlier one and some wider ones.

    Each image's strongest pair with a later one is added, which matters without an order.
    """
    into = defaultdict(list)
    strongest_from: dict[int, Pair] = {}
    for pair in sorted(pairs, key=lambda pair: -len(pair.matches)):
        if len(pair.matches) >= MIN_PAIR_INLIERS:
            into[pair.second].append(pair)
            strongest_from.setdefault(pair.first, pair)
    chosen = list(strongest_from.values())
    for ranked in into.values():
        least = START.min_relative_matches * len(ranked[0].matches)
        usable = [pair for pair in ranked if len(pair.matches) >= least]
        chosen += [usable[round(rank * (len(usable) - 1))] for rank in START.pair_ranks]
    return [pair for _, pair in sorted({(p.first, p.second): p for p in chosen}.items())]


def _relative_poses(pairs: Sequence[Pair], state: State, context: Context) -> RelativePoses:
    measurements = context.measurements
    max_error = MAX_PIXEL_ERROR * measurements.pixel
    samples = [sample_links(pair, context) for pair in pairs]
    first, second = np.concatenate([np.zeros((0, 2), int), *samples]).T
    rays, depth = measurements.rays(first, state), np.zeros(len(first))
    if context.depth_in_positioning and measurements.depth is not None:
        log_depth, weight = measurements.depth[first].T
        depth = np.where(weight > 0, np.exp(log_depth), 0)
        depth = distances_at(depth, rays, measurements.images[first], state)
    lenses = state.lens_indices[[pair.first for pair in pairs]]
    sampled = RayPairs(
        starts_of(np.array([len(links) for links in samples])),
        rays,
        measurements.rays(second, state),
        depth,
        max_error / np.exp(state.lenses[lenses, LensParameter.LOG_FOCAL]),
    )
    return relative_poses(sampled, context.threads)
