"""Problems of cameras alone: rotation averaging and the Sim(3) pose graph."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from glomap_ext.native import native
from glomap_ext.solver import Loss, SolverOptions, Summary


@dataclass(frozen=True)
class Nodes:
    cam_from_world: np.ndarray  # (N, 3, 3)
    centers: np.ndarray  # (N, 3)
    log_scales: np.ndarray  # (N,) by which the map around each camera is enlarged


@dataclass(frozen=True)
class Edges:
    pairs: np.ndarray  # (E, 2) first and second node
    second_from_first: np.ndarray  # (E, 3, 3)
    second_center_in_first: np.ndarray  # (E, 3) in the first node's units before scaling
    log_scale_ratios: np.ndarray  # (E,) second less first
    weights: np.ndarray  # (E, 3) one over sigma, for rotation, position and log scale
    losses: Sequence[Loss]
    loss_indices: np.ndarray  # (E,)


def solve_graph(
    nodes: Nodes,
    edges: Edges,
    is_fixed: np.ndarray,
    options: SolverOptions,
    rotations_only: bool = False,
) -> tuple[Nodes, Summary]:
    """With `rotations_only`, rotation averaging: centres and scales are ignored."""
    fields, summary = native.solve_pose_graph(nodes, edges, is_fixed, rotations_only, options)
    return Nodes(*fields), Summary(*summary)


def evaluate_graph(nodes: Nodes, edges: Edges) -> tuple[np.ndarray, np.ndarray]:
    """Whitened residuals (E, 7) and Jacobians (E, 2, 7, 7) by the first and the second node.

    Rows and columns: rotation (a step on the left), position, log scale.
    """
    return native.evaluate_pose_graph(nodes, edges)


def components(links: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Of `count` nodes joined by `links` (L, 2) int32: each one's label, and the nodes by label.

    Labels rise with a component's first node, and the nodes of a component ascend.
    """
    return native.components(links, count)
