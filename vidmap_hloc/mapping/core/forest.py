"""The order in which each part of the map grows from its first image."""

import heapq
from collections import defaultdict
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Forest:
    """Maximum spanning trees of the view graph."""

    order: np.ndarray  # (N,) every image, after its parent
    parents: np.ndarray  # (N,) -1 at a root
    roots: np.ndarray  # (N,) the root of each image's tree

    def backwards(self) -> "Forest":
        """The same trees, each grown from its last image."""
        last, children = len(self.order) - 1, np.flatnonzero(self.parents >= 0)
        links = last - np.column_stack([self.parents[children], children])
        mirrored = spanning_forest(links, np.ones(len(links)), last + 1)
        parents = np.where(mirrored.parents < 0, -1, last - mirrored.parents)
        return Forest(last - mirrored.order, parents[::-1], last - mirrored.roots[::-1])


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
