"""Takes out the drift that a long chain keeps from its start.

The solver moves each centre along a straight line. A step that bends the whole chain then strains
every link at second order, so the solver crawls. Here the same step is applied link by link.
"""

from dataclasses import replace

import numpy as np

from glomap_ext.posterior import CENTER, ROTATION
from glomap_ext.scene import ImageParameter, State, adjust
from glomap_ext.solver import SolverOptions
from vidmap_hloc.geometry import quaternions
from vidmap_hloc.geometry.poses import Poses
from vidmap_hloc.mapping.adjustment.anchoring import anchored_posterior
from vidmap_hloc.mapping.adjustment.bundle import (
    Round,
    make_problem,
    measure_noise,
    refine_points,
    solve_round,
)
from vidmap_hloc.mapping.core.context import Context
from vidmap_hloc.mapping.core.estimate import Estimate
from vidmap_hloc.mapping.core.structure import carried_points
from vidmap_hloc.mapping.core.thresholds import STEP_SHORTFALL

# A bend is tried if it changes the links' lengths by this share, up to so many times.
_MIN_DRIFT, _MAX_BENDS = 0.01, 4
# The change of scale is averaged over so many mean links on each side.
_REACH = 10


def unbend(estimate: Estimate, context: Context, settings: Round) -> Estimate:
    """`estimate` is as far as the solver gets with these `settings`."""
    if context.times is None or estimate.state.mounts:
        return estimate
    noise = measure_noise(estimate, context)
    for _ in range(_MAX_BENDS):
        problem = make_problem(estimate, context, settings, noise)
        posterior = anchored_posterior(estimate, problem, context)
        step = posterior.step()
        if -np.vdot(step, posterior.gradient) < context.overconfidence**2:
            break
        state, drift = _along_links(estimate, STEP_SHORTFALL * step, context)
        if drift < _MIN_DRIFT:
            break
        cost = adjust(estimate.state, problem, SolverOptions(0)).summary.final_cost
        bent = refine_points(estimate.with_state(state), context)
        result = solve_round(bent, context, settings, noise)
        if not result.summary.final_cost < cost:
            break
        estimate = estimate.with_state(result.state)
    return estimate


def _along_links(estimate: Estimate, step: np.ndarray, context: Context) -> tuple[State, float]:
    """The state after a step (nodes, 8), and the spread of the links' changes of scale."""
    state, roots = estimate.state, estimate.roots
    own = step[: len(roots)]
    turns = np.einsum("ni,nij->nj", own[:, ROTATION], state.cam_from_world)
    centers, growths = state.centers.copy(), np.zeros(len(roots))
    for root in np.flatnonzero(np.bincount(roots) > 1):
        images = np.flatnonzero(roots == root)
        links, first = np.diff(state.centers[images], axis=0), images[:-1]
        # Only the slow change of scale: what is local, the solver finds by itself.
        lengths = np.linalg.norm(links, axis=1) + 1e-300
        along = (np.diff(own[images, CENTER], axis=0) * links).sum(axis=1) / lengths
        ways, gains = (np.cumsum(np.append(0, each)) for each in (lengths, along))
        ends = np.clip(ways + _REACH * lengths.mean() * np.array([[-1], [1]]), 0, ways[-1])
        rates = np.diff(np.interp(ends, ways, gains), axis=0)[0] / np.ptp(ends, axis=0)
        # Across a turn on the spot the linear step may be of any size.
        growths[images] = np.clip(rates, -1, 1)
        turned = np.einsum("nij,nj->ni", quaternions.from_vectors(-turns[first]), links)
        centers[images[1:]] = centers[root] + np.cumsum(
            np.exp(growths[first, None]) * turned, axis=0
        )
    rotations = quaternions.from_vectors(own[:, ROTATION]) @ state.cam_from_world
    lenses = state.lenses + state.of_lenses(step[None])[0]
    state = replace(
        state,
        cam_from_world=rotations,
        centers=centers,
        lenses=lenses,
        log_zooms=state.log_zooms + own[:, ImageParameter.LOG_ZOOM],
    )
    points = carried_points(
        estimate, Poses(rotations, centers), np.exp(growths), context.measurements
    )
    return replace(state, points=points), float(np.subtract(*np.quantile(growths, [0.9, 0.1])))
