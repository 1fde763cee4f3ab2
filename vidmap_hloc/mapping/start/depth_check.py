"""The paper's consistency check of depth priors against the pairs' relative poses."""

from collections.abc import Sequence

import numpy as np

from glomap_ext.scene import State
from vidmap_hloc.mapping.core.context import Context
from vidmap_hloc.mapping.core.forest import Forest
from vidmap_hloc.mapping.core.structure import along_depth, distances_at, group_medians
from vidmap_hloc.mapping.core.tracks import keypoint_links
from vidmap_hloc.mapping.start.options import START
from vidmap_hloc.mapping.start.view_graph import Edge


def flag_inconsistent_depths(
    edges: Sequence[Edge], forest: Forest, state: State, context: Context
) -> np.ndarray:
    """The keypoints whose depth, moved by the relative pose, misses that of the next image."""
    measurements = context.measurements
    suspect = np.zeros(len(measurements.xy), bool)
    if measurements.depth is None:
        return suspect
    parents = forest.parents
    edges = [
        edge
        for edge in edges
        if parents[edge.pair.second] == edge.pair.first
        or parents[edge.pair.first] == edge.pair.second
    ]
    pairs = [edge.pair for edge in edges]
    links = keypoint_links(pairs, measurements.offsets)
    edge_of = np.repeat(np.arange(len(pairs)), [len(pair.matches) for pair in pairs])
    log_depths, weights = measurements.depth.take(links, axis=0).T
    known = (weights > 0).all(axis=0)
    links, edge_of, (first, second) = links[known], edge_of[known], np.exp(log_depths[:, known])
    rays, images = measurements.rays(links[:, 0], state), measurements.images[links.T]
    points = rays * distances_at(first, rays, images[0], state)[:, None]
    rotations = np.array([edge.second_from_first for edge in edges]).reshape(-1, 3, 3)
    translations = np.array([edge.translation for edge in edges]).reshape(-1, 3)
    moved = np.einsum("nij,nj->ni", rotations[edge_of], points) + translations[edge_of]
    depths = along_depth(moved, np.eye(3)[2], images[1], state)
    log_ratios = np.log(np.maximum(depths, 1e-9) / second)
    excess = log_ratios - group_medians(edge_of, log_ratios, len(edges), 0)[edge_of]
    suspect[links[np.abs(excess) > np.log(START.max_depth_ratio)]] = True
    return suspect
