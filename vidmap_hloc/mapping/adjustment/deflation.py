"""Shrinks a turn on the spot that the solve has blown up.

Without parallax its scene may lie at any distance, and the camera then wanders in proportion. Any
adjustment can do that again, so this step comes after them.
"""

from dataclasses import dataclass, replace

import numpy as np

from vidmap_hloc.mapping.adjustment.sampling import retriangulate
from vidmap_hloc.mapping.core.context import Context
from vidmap_hloc.mapping.core.estimate import Estimate
from vidmap_hloc.mapping.core.structure import scene_depths
from vidmap_hloc.mapping.core.thresholds import TIGHT_FILTER
from vidmap_hloc.mapping.core.tracks import Tracks, spanning


@dataclass(frozen=True)
class DeflationOptions:
    # A step of less than this share of the scene's depth shows no parallax. Where the scene is then
    # so many times as deep as nearby, the solve has blown it up.
    min_parallax: float = 0.005
    max_inflation: float = 3.0


DEFLATION = DeflationOptions()


def deflate_turns(
    estimate: Estimate,
    tracked: Tracks,
    linked: Tracks,
    has_parallax: np.ndarray,
    starts: np.ndarray,
    context: Context,
) -> Estimate:
    """Brings such a scene as near as that of the next image that `has_parallax`."""
    centers, measurements = estimate.state.centers, context.measurements
    depths = scene_depths(estimate.state, estimate.tracks, measurements)
    excess = excess_steps(centers, depths, has_parallax, starts)
    if excess.any():
        # A loop across the turn has fixed how far the camera went.
        own, followed = (
            spanning(tracks, measurements.images, len(starts))
            for tracks in (estimate.tracks, tracked)
        )
        excess[1:][own[:-1] > followed[:-1]] = 0
    if not excess.any():
        return estimate
    shifts = np.cumsum(excess, axis=0)
    moved = replace(estimate.state, centers=centers - shifts + shifts[estimate.roots])
    return retriangulate(estimate.with_state(moved), linked, context, TIGHT_FILTER)


def excess_steps(
    centers: np.ndarray, depths: np.ndarray, has_parallax: np.ndarray, starts: np.ndarray
) -> np.ndarray:
    """(N, 3) what the blowing up has added to the step into each image."""
    if len(known := np.flatnonzero(has_parallax)) == 0:
        return np.zeros_like(centers)
    nearest = known[np.rint(np.interp(range(len(starts)), known, range(len(known)))).astype(int)]
    chains, inflation = np.cumsum(starts), depths / depths[nearest]
    steps = np.diff(centers, axis=0, prepend=centers[:1])
    is_blown = np.linalg.norm(steps, axis=1) < DEFLATION.min_parallax * depths
    is_blown &= (inflation > DEFLATION.max_inflation) & ~starts & (chains == chains[nearest])
    return steps * (is_blown * (1 - 1 / inflation))[:, None]
