"""Rotation averaging, with losses chosen by provenance."""

from collections.abc import Sequence

import numpy as np

from glomap_ext.graph import Edges, Nodes, solve_graph
from glomap_ext.solver import Loss, LossKind, SolverOptions
from vidmap_hloc.mapping.core.forest import Forest
from vidmap_hloc.mapping.start.options import START
from vidmap_hloc.mapping.start.view_graph import Edge

_SOLVER = SolverOptions(max_iterations=100, tolerance=1e-4)


def chain_rotations(edges: Sequence[Edge], forest: Forest) -> np.ndarray:
    """cam_from_world by composing the relative rotations along the trees."""
    relative = {}
    for edge in edges:
        relative[edge.pair.first, edge.pair.second] = edge.second_from_first
        relative[edge.pair.second, edge.pair.first] = edge.second_from_first.T
    rotations = np.tile(np.eye(3), (len(forest.order), 1, 1))
    for image in forest.order:
        if (parent := forest.parents[image]) >= 0:
            rotations[image] = relative[parent, image] @ rotations[parent]
    return rotations


def average_rotations(
    start: np.ndarray,
    pairs: np.ndarray,
    second_from_first: np.ndarray,
    inliers: np.ndarray,
    is_loop: np.ndarray,
    is_fixed: np.ndarray,
) -> np.ndarray:
    """cam_from_world (N, 3, 3) that agree with the relative rotations of `pairs` (E, 2)."""
    count, sigma = len(pairs), START.rotation_sigma
    losses = Loss(LossKind.HUBER, 1.0), Loss(LossKind.CAUCHY, START.loop_rotation_scale / sigma)
    weights = np.zeros((count, 3))
    weights[:, 0] = np.sqrt(inliers / START.typical_inliers) / sigma
    edges = Edges(
        pairs, second_from_first, np.zeros((count, 3)), np.zeros(count), weights, losses, is_loop
    )
    nodes = Nodes(start, np.zeros((len(start), 3)), np.zeros(len(start)))
    return solve_graph(nodes, edges, is_fixed, _SOLVER, rotations_only=True)[0].cam_from_world
