"""Tests loops against what the sequential chain allows, and closes those that pass.

A robust loss cannot resist many false loops that agree with each other. Here the chain is a
Sim(3) pose graph whose links may drift as far as they are uncertain, and a loop passes only if the
drift that it takes to close it is plausible. Loops that agree with one that was tested, over
much the same links, share its fate.
"""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from glomap_ext.graph import Edges, Nodes, evaluate_graph, solve_graph
from glomap_ext.neighbours import nearest
from glomap_ext.solver import Loss, LossKind, SolverOptions
from vidmap_hloc.geometry import quaternions
from vidmap_hloc.geometry.poses import Poses
from vidmap_hloc.mapping.core.context import Context
from vidmap_hloc.mapping.core.estimate import Estimate
from vidmap_hloc.mapping.core.structure import carried_points, scene_depths
from vidmap_hloc.mapping.loops.drift import link_sigmas
from vidmap_hloc.mapping.loops.joins import join_holds
from vidmap_hloc.mapping.loops.options import LOOPS
from vidmap_hloc.mapping.loops.poses import LoopPose

_log = logging.getLogger(__name__)

_SOLVER = SolverOptions(max_iterations=40, tolerance=1e-3)
_LOSSES = Loss(), Loss(LossKind.HUBER, 3.0)  # of the chain, and of the loops
# A graph whose scales run further has collapsed.
_MAX_LOG_SCALE = 40
_RIVALS = 16


@dataclass(frozen=True)
class ClosedLoops:
    accepted: list[LoopPose]
    nodes: Nodes
    roots: np.ndarray


class _Decided(NamedTuple):
    """The graph with the loops that have passed so far."""

    nodes: Nodes
    roots: np.ndarray
    accepted: np.ndarray
    cost: float


class _Proposal(NamedTuple):
    """Loops between two parts that agree without any bending."""

    support: float  # their inliers
    seed: int  # the strongest
    group: np.ndarray


def vet_loops(
    loops: Sequence[LoopPose], estimate: Estimate, chain: Edges, context: Context
) -> ClosedLoops:
    state, roots = estimate.state, estimate.roots
    vetting = _Vetting(loops, estimate, chain, context)
    nodes = Nodes(state.cam_from_world, state.centers, np.zeros(len(roots)))
    # The chain's edges come from these nodes, so they fit exactly.
    decided = _Decided(nodes, roots, np.zeros(len(loops), bool), 0.0)
    pending = np.ptp(roots[vetting.ends], axis=1) > 0
    decided = vetting.settled(decided, ~pending)
    while pending.any():
        parts = np.sort(decided.roots[vetting.ends])
        between = pending & (parts == parts[(vetting.inliers * pending).argmax()]).all(axis=1)
        decided, pending = vetting.best_join(decided, between), pending & ~between
    return ClosedLoops(list(compress(loops, decided.accepted)), decided.nodes, decided.roots)


class _Vetting:
    def __init__(
        self, loops: Sequence[LoopPose], estimate: Estimate, chain: Edges, context: Context
    ) -> None:
        self._loops, self._estimate, self._context = loops, estimate, context
        self._graph = _Graph(chain, _loop_edges(loops))
        self.ends, self.inliers = self._graph.loops.pairs, np.array([own.inliers for own in loops])
        self._revisits = _Revisits(self.ends, self.inliers)

    def settled(self, decided: _Decided, pending: np.ndarray) -> _Decided:
        """Decides the `pending` loops, each of which lies within one part."""
        graph, revisits = self._graph, self._revisits
        while pending.any():
            nodes, roots, accepted, cost_before = decided
            misfit = graph.misfit(nodes)
            # A loop's residual bounds the cost of closing it, so these need no solve.
            fits = pending & (misfit < LOOPS.max_strain)
            if (passing := revisits.undisputed(fits, pending, accepted)).any():
                decided, pending = self._closed(decided, passing), pending & ~passing
                continue
            tested = revisits.next_test(misfit, pending)
            alone = np.arange(len(pending)) == tested
            bent, cost = graph.solve(nodes, accepted | alone, roots)
            strain = 2 * (cost - cost_before)
            group = pending & ~fits & (graph.misfit(bent) < LOOPS.max_misfit)
            group = group & revisits.alongside(tested) | alone
            _log.debug("loop %s, %d alike: strain %.1f", self.ends[tested], group.sum(), strain)
            pending = pending & ~group
            is_lone = group.sum() < LOOPS.min_outvoting
            if strain < (LOOPS.max_lone_strain if is_lone else LOOPS.max_strain):
                decided = self._closed(decided._replace(nodes=bent), group)
        return decided

    def best_join(self, apart: _Decided, between: np.ndarray) -> _Decided:
        """Of two parts, by the loops `between` them. They stay apart if no join holds.

        Look-alike places offer several joins, and the one with most matches need not be true. So
        each is judged once all the loops that it allows have bent the one part to the other.
        """
        best, most, tried = apart, 0.0, np.zeros_like(between)
        proposals = self._proposals(apart, between)
        for support, seed, group in proposals[: LOOPS.max_join_trials]:
            if tried[seed] or support < max(LOOPS.min_inliers_to_join, LOOPS.rival_share * most):
                continue
            nodes, roots = _join_parts(apart.nodes, apart.roots, self._loops[seed])
            joined = self._closed(apart._replace(nodes=nodes, roots=roots), group)
            joined = self.settled(joined, between & ~group)
            tried |= (is_tie := joined.accepted & between)
            if (total := self.inliers @ is_tie) <= most:
                continue
            against = max(self.inliers @ (own.group & ~is_tie) for own in proposals)
            is_disputed = against > LOOPS.rival_share * total
            moved = _moved(self._estimate, joined.nodes, self._context)
            ties = list(compress(self._loops, is_tie))
            if join_holds(ties, apart.roots, moved, is_disputed, self._context):
                best, most = joined, total
        return best

    def _proposals(self, apart: _Decided, between: np.ndarray) -> list[_Proposal]:
        found, left = [], between
        while left.any():
            seed = int((self.inliers * left).argmax())
            nodes, _ = _join_parts(apart.nodes, apart.roots, self._loops[seed])
            group = left & (self._graph.misfit(nodes) < LOOPS.max_misfit)
            group[seed] = True
            left = left & ~group
            found.append(_Proposal(self.inliers @ group, seed, group))
        return sorted(found, key=lambda proposal: -proposal.support)

    def _closed(self, decided: _Decided, passing: np.ndarray) -> _Decided:
        accepted = decided.accepted | passing
        nodes, cost = self._graph.solve(decided.nodes, accepted, decided.roots)
        return _Decided(nodes, decided.roots, accepted, cost)


class _Revisits:
    """The order in which loops are decided.

    The chain may bend to any loop of a revisit, also to one that is off by a floor tile. That would
    keep the true ones out, so the strongest goes first.
    """

    def __init__(self, ends: np.ndarray, inliers: np.ndarray) -> None:
        ends = np.sort(ends).astype(float)
        distances, rows = nearest(ends, ends, _RIVALS)
        own = np.arange(len(ends))[:, None]
        self._ends, self._spans, self._inliers = ends, np.diff(ends).ravel(), inliers
        # Each loop, and the others of its revisit. The loop itself fills the spare places.
        self._rivals = np.hstack([own, np.where(distances <= np.diff(ends) / 4, rows, own)])

    def undisputed(self, fits: np.ndarray, is_open: np.ndarray, accepted: np.ndarray) -> np.ndarray:
        """Of the loops that fit, those whose strongest rival fits too, or enough of the others."""
        loops = np.flatnonzero(fits)
        rivals, passing = self._rivals[loops], fits.copy()
        allies = ((fits | accepted)[rivals] & (rivals != loops[:, None])).sum(axis=1)
        passing[loops] = fits[self._strongest(loops, is_open)] | (1 + allies >= LOOPS.min_outvoting)
        return passing

    def next_test(self, misfit: np.ndarray, is_open: np.ndarray) -> int:
        """From the revisit with the least residual for each link that it spans.

        Each loop that passes stiffens the graph against the next.
        """
        demand = np.where(is_open, misfit / self._spans, np.inf)
        return int(self._strongest(np.array([demand.argmin()]), is_open)[0])

    def alongside(self, tested: int) -> np.ndarray:
        """The loops that span much the same links. Others fit its bend only by chance."""
        first, last = self._ends.T
        shared = np.minimum(last, last[tested]) - np.maximum(first, first[tested])
        return 2 * shared >= np.maximum(self._spans, self._spans[tested])

    def _strongest(self, loops: np.ndarray, is_open: np.ndarray) -> np.ndarray:
        rivals = self._rivals[loops]
        return rivals[np.arange(len(loops)), (self._inliers * is_open)[rivals].argmax(axis=1)]


def _moved(estimate: Estimate, nodes: Nodes, context: Context) -> Estimate:
    poses = Poses(nodes.cam_from_world, nodes.centers)
    points = carried_points(estimate, poses, np.exp(nodes.log_scales), context.measurements)
    return estimate.with_state(replace(estimate.state, **vars(poses), points=points))


def join_parts_unvetted(loops: Sequence[LoopPose], estimate: Estimate) -> ClosedLoops:
    """Accept every loop, and only move separate parts into one frame."""
    state, roots = estimate.state, estimate.roots
    nodes = Nodes(state.cam_from_world, state.centers, np.zeros(len(roots)))
    for loop in sorted(loops, key=lambda loop: -loop.inliers):
        if roots[loop.source] != roots[loop.target]:
            nodes, roots = _join_parts(nodes, roots, loop)
    return ClosedLoops(list(loops), nodes, roots)


def bend_to(loops: Sequence[LoopPose], estimate: Estimate, chain: Edges) -> ClosedLoops:
    """Closes all of them, however far the chain must bend."""
    joined = join_parts_unvetted(loops, estimate)
    graph = _Graph(chain, _loop_edges(loops))
    nodes, _ = graph.solve(joined.nodes, np.ones(len(loops), bool), joined.roots)
    return replace(joined, nodes=nodes)


@dataclass(frozen=True)
class _Graph:
    chain: Edges
    loops: Edges

    def misfit(self, nodes: Nodes) -> np.ndarray:
        return (evaluate_graph(nodes, self.loops)[0] ** 2).sum(axis=1)

    def solve(self, nodes: Nodes, chosen: np.ndarray, roots: np.ndarray) -> tuple[Nodes, float]:
        columns: dict[str, Any] = {
            name: np.concatenate([values, getattr(self.loops, name)[chosen]])
            for name, values in vars(self.chain).items()
            if name != "losses"
        }
        is_root = roots == np.arange(len(roots))
        solved, summary = solve_graph(nodes, replace(self.chain, **columns), is_root, _SOLVER)
        if not np.abs(solved.log_scales).max() < _MAX_LOG_SCALE:
            return nodes, np.inf
        return solved, summary.final_cost


def chain_edges(estimate: Estimate, parents: np.ndarray, context: Context) -> Edges:
    """`parents` holds the image that each was chained to, or -1."""
    state = estimate.state
    depths = scene_depths(state, estimate.tracks, context.measurements)
    second = np.flatnonzero(parents >= 0)
    first = parents[second]
    turn = state.cam_from_world[second] @ state.cam_from_world[first].transpose(0, 2, 1)
    step = np.einsum(
        "nij,nj->ni", state.cam_from_world[first], state.centers[second] - state.centers[first]
    )

    angle, length = quaternions.angles(turn), np.linalg.norm(step, axis=1)
    rotation, position = LOOPS.link_rotation, LOOPS.link_position
    unseen = np.column_stack(
        [
            rotation[0] + rotation[1] * angle,
            position[0] * depths[first] + position[1] * length,
            np.full(len(first), LOOPS.link_log_scale),
        ]
    )
    limits = np.column_stack([np.ones(len(first)), depths[first], np.ones(len(first))])
    shown = np.minimum(link_sigmas(estimate, first, second, context), LOOPS.max_link_sigma * limits)
    sigmas = np.hypot(unseen, shown)
    zeros = np.zeros(len(first), int)
    return Edges(np.stack([first, second], axis=1), turn, step, zeros, 1 / sigmas, _LOSSES, zeros)


def _loop_edges(loops: Sequence[LoopPose]) -> Edges:
    ends = np.array([(loop.source, loop.target) for loop in loops])
    weights = np.tile(1 / np.array(LOOPS.loop_sigmas), (len(loops), 1))
    weights[:, 1] /= [loop.depth + 1e-12 for loop in loops]
    weights[:, 2] *= [loop.log_scale_ratio is not None for loop in loops]
    return Edges(
        ends,
        np.array([loop.target_from_source for loop in loops]),
        np.array([loop.target_center_in_source for loop in loops]),
        np.array([loop.log_scale_ratio or 0.0 for loop in loops]),
        weights,
        _LOSSES,
        np.ones(len(loops), int),
    )


def _join_parts(nodes: Nodes, roots: np.ndarray, loop: LoopPose) -> tuple[Nodes, np.ndarray]:
    """Move the target's part to where the loop puts it."""
    source, target = loop.source, loop.target
    rotations, centers, log_scales = (column.copy() for column in vars(nodes).values())
    moved = roots == roots[target]
    new_from_old = (loop.target_from_source @ rotations[source]).T @ rotations[target]
    growth = log_scales[source] + (loop.log_scale_ratio or 0.0) - log_scales[target]
    offset = np.exp(log_scales[source]) * loop.target_center_in_source @ rotations[source]
    relative = np.exp(growth) * (centers[moved] - centers[target]) @ new_from_old.T
    centers[moved] = centers[source] + offset + relative
    rotations[moved] = rotations[moved] @ new_from_old.T
    log_scales[moved] += growth
    both = moved | (roots == roots[source])
    return Nodes(rotations, centers, log_scales), np.where(both, roots[both].min(), roots)
