"""The paper's consistency check of depth priors against the pairs' relative poses."""

from collections.abc import Sequence

import numpy as np

from glomap_ext.scene import State
from vidmap_hloc.mapping.context import Context
from vidmap_hloc.mapping.forest import Forest
from vidmap_hloc.mapping.start.view_graph import Edge
from vidmap_hloc.mapping.structure import group_medians
from vidmap_hloc.mapping.tracks import keypoint_links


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
    # Only the rows that give the depth in the second image.
    rows = [(*edge.second_from_first[2], edge.translation[2]) for edge in edges]
    a, b, c, offset = np.array(rows).reshape(-1, 4).take(edge_of, axis=0).T
    x, y = measurements.rays(links[:, 0], state).T
    log_ratios = np.log(np.maximum((a * x + b * y + c) * first + offset, 1e-9) / second)
    excess = log_ratios - group_medians(edge_of, log_ratios, len(edges), 0)[edge_of]
    suspect[links[np.abs(excess) > np.log(context.tuning.start.max_depth_ratio)]] = True
    return suspect
