"""Mends local minima: further starts, and the better one wherever two differ.

Two views of a wall fit two poses, and a chain of the wrong ones fits nearly as well as the truth.
Resection avoids that, but drifts where there is little parallax.
"""

import logging
from dataclasses import replace

import numpy as np

from glomap_ext.graph import components
from glomap_ext.scene import State
from vidmap_hloc.geometry import quaternions
from vidmap_hloc.mapping.core.structure import scene_depths
from vidmap_hloc.mapping.selection.fitting import Fitter
from vidmap_hloc.mapping.selection.hypothesis import Candidate
from vidmap_hloc.mapping.selection.score import SCORE, HeldOut

_log = logging.getLogger(__name__)

# Radians. Two solves in one minimum differ by less in the turn from one image to the next.
_SAME_TURN = 1e-3


def mended(best: Candidate, fitter: Fitter) -> Candidate:
    """The start from the end is spared only where the one from the beginning gains nothing."""
    # Depths tell the two poses apart, and a pure rotation has only one.
    if best.context.depth_in_positioning or best.hypothesis.only_turns.any():
        return best
    held_out = fitter.held_out
    for forest in best.forest, best.forest.backwards():
        other = fitter.resected(best, forest)
        if not (is_taken := _better_links(best, other, held_out)).any():
            break
        spliced = fitter.moved(best, _spliced(best, other, is_taken))
        if held_out.gains(spliced, best, held_out.noise(spliced, best)).sum() > 0:
            best = replace(spliced, started_with=spliced.estimate.state)
    return best


def _better_links(best: Candidate, other: Candidate, held_out: HeldOut) -> np.ndarray:
    """(N,) those from each image's parent, in runs where the two differ and the other one gains."""
    is_disputed = quaternions.angles(_turns(best) @ _turns(other).mT) > _SAME_TURN
    links = np.column_stack([best.forest.parents, np.arange(len(is_disputed))])[is_disputed]
    runs, _ = components(links.astype(np.int32), len(is_disputed))
    gains = held_out.gains(other, best, held_out.noise(best, other))
    leads = np.bincount(runs, gains - SCORE.lens_price * held_out.image_areas)[runs] * is_disputed
    _log.debug("%d links disputed, leads %s", len(links), np.unique(leads[leads > 0].round()))
    return leads > 0


def _parents(candidate: Candidate) -> np.ndarray:
    """A root is its own."""
    parents = candidate.forest.parents
    return np.where(parents < 0, np.arange(len(parents)), parents)


def _turns(candidate: Candidate) -> np.ndarray:
    rotations = candidate.estimate.state.cam_from_world
    return rotations @ rotations[_parents(candidate)].mT


def _links(candidate: Candidate) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """From each image's parent: the turn, the step in scene depths, and that depth's growth."""
    state, parents = candidate.estimate.state, _parents(candidate)
    depths = scene_depths(state, candidate.estimate.tracks, candidate.context.measurements)
    before = state.cam_from_world[parents]
    steps = np.einsum("nij,nj->ni", before, state.centers - state.centers[parents])
    return _turns(candidate), steps / depths[parents, None], depths / depths[parents]


def _spliced(best: Candidate, other: Candidate, is_taken: np.ndarray) -> State:
    turns, steps, growths = links = _links(best)
    for own, others in zip(links, _links(other), strict=True):
        own[is_taken] = others[is_taken]
    state, depths = best.estimate.state, np.ones(len(turns))
    rotations, centers = state.cam_from_world.copy(), state.centers.copy()
    for image in best.forest.order:
        if (parent := best.forest.parents[image]) >= 0:
            rotations[image] = turns[image] @ rotations[parent]
            centers[image] = centers[parent] + depths[parent] * steps[image] @ rotations[parent]
            depths[image] = growths[image] * depths[parent]
    return replace(state, cam_from_world=rotations, centers=centers)
