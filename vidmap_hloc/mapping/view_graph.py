"""The view graph: pairs with a relative pose, and the order in which to grow each part."""

import heapq
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from glomap_ext.scene import State
from vidmap_hloc.correspondences import Pair
from vidmap_hloc.mapping.measurements import Measurements
from vidmap_hloc.mapping.two_view import MIN_INLIERS, estimate_pairs

# The pairs estimated for each image, from its strongest (0) to its weakest (1). More add time and
# no robustness.
_RANK_SHARES = 0.0, 0.354, 1.0
_MIN_INLIER_SHARE = 0.3


@dataclass(frozen=True)
class Edge:
    pair: Pair
    second_from_first: np.ndarray  # (3, 3)
    # In metres with depth, else of any length; zero without parallax.
    translation: np.ndarray
    inliers: float


@dataclass(frozen=True)
class Forest:
    """Maximum spanning trees of the view graph."""

    order: np.ndarray  # (N,) every image, after its parent
    parents: np.ndarray  # (N,) -1 at a root
    roots: np.ndarray  # (N,) the root of each image's tree


def estimate_edges(
    pairs: Sequence[Pair], measurements: Measurements, state: State, use_depth: bool, threads: int
) -> list[Edge]:
    chosen = _choose_pairs(pairs)
    poses = estimate_pairs(chosen, measurements, state, use_depth, threads)
    return [
        Edge(pair, rotation, translation, share * len(pair.matches))
        for pair, rotation, translation, share in zip(chosen, *poses, strict=True)
        if share >= _MIN_INLIER_SHARE
    ]


def _choose_pairs(pairs: Sequence[Pair]) -> list[Pair]:
    """For each image, its strongest pair with an earlier one and some wider ones.

    Each image's strongest pair with a later one is added, which matters without an order.
    """
    into = defaultdict(list)
    strongest_from: dict[int, Pair] = {}
    for pair in sorted(pairs, key=lambda pair: -len(pair.matches)):
        if len(pair.matches) >= MIN_INLIERS:
            into[pair.second].append(pair)
            strongest_from.setdefault(pair.first, pair)
    chosen = list(strongest_from.values())
    for ranked in into.values():
        usable = [pair for pair in ranked if len(pair.matches) >= 0.15 * len(ranked[0].matches)]
        chosen += [usable[round(share * (len(usable) - 1))] for share in _RANK_SHARES]
    return [pair for _, pair in sorted({(p.first, p.second): p for p in chosen}.items())]


def spanning_forest(links: np.ndarray, strengths: np.ndarray, num_images: int) -> Forest:
    """Prim's algorithm from the first image of each part, which for a video is time order."""
    neighbours = defaultdict(list)
    for (first, second), strength in zip(links.tolist(), strengths.tolist(), strict=True):
        neighbours[first].append((-strength, second))
        neighbours[second].append((-strength, first))
    order = []
    parents, roots = np.full(num_images, -1), np.full(num_images, -1)
    for root in range(num_images):
        frontier = [(0.0, root, -1)]
        while frontier:
            _, image, parent = heapq.heappop(frontier)
            if roots[image] < 0:
                order.append(image)
                parents[image], roots[image] = parent, root
                for strength, other in neighbours[image]:
                    heapq.heappush(frontier, (strength, other, image))
    return Forest(np.array(order), parents, roots)
