"""The view graph: pairs with a relative pose, and the order in which to grow each part."""

import heapq
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from glomap_ext.scene import State
from vidmap_hloc.correspondences import Pair
from vidmap_hloc.mapping.measurements import Measurements
from vidmap_hloc.mapping.two_view import MIN_INLIERS, RelativePose, estimate_pair
from vidmap_hloc.parallel import parallel_map

# Pairs estimated for each image; more add time and no robustness.
_PAIRS_PER_IMAGE = 3
_MIN_INLIER_SHARE = 0.3


@dataclass(frozen=True)
class Edge:
    pair: Pair
    pose: RelativePose

    @property
    def inliers(self) -> float:
        return self.pose.inlier_share * len(self.pair.matches)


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
    poses = parallel_map(
        lambda pair: estimate_pair(pair, measurements, state, use_depth), chosen, threads
    )
    return [
        Edge(pair, pose)
        for pair, pose in zip(chosen, poses, strict=True)
        if pose is not None and pose.inlier_share >= _MIN_INLIER_SHARE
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
        ranks = np.rint(np.linspace(0, 1, _PAIRS_PER_IMAGE) ** 1.5 * (len(usable) - 1)).astype(int)
        chosen += [usable[rank] for rank in ranks]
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
