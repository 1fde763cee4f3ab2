"""Up, from the vanishing directions of a finished map."""

from dataclasses import replace
from math import hypot, radians

import numpy as np

from glomap_ext.posterior import Posterior
from glomap_ext.scene import FREE_CENTER, Problem, State, adjust
from glomap_ext.solver import Loss
from vidmap_hloc.mapping.adjustment.bundle import Round
from vidmap_hloc.mapping.adjustment.edge_directions import find_directions
from vidmap_hloc.mapping.core.context import Context
from vidmap_hloc.mapping.core.tracks import Tracks
from vidmap_hloc.mapping.priors.linear import value_priors
from vidmap_hloc.scene.sensors import Ground

# Of up: what no fit shows, and the most at which it beats the way the camera is held.
_UNSEEN_TILT, _MAX_UP_SIGMA = radians(1.0), radians(1.5)
# Level edges alone may be those of any plane.
_MIN_UPRIGHT = 0.1


def up_by_edges(state: State, images: np.ndarray, context: Context) -> Ground:
    """Of the part with these images, if it shows upright edges."""
    if not context.options.vanishing_directions:
        return Ground()
    images = images[state.lens_indices[images] == state.lens_indices[images[0]]]
    found = find_directions(state, images, context)
    if found is None or found.upright_share < _MIN_UPRIGHT:
        return Ground()
    state = replace(state, extras=found.extras, points=state.points[:0])
    nothing = Tracks(np.zeros(1, int), np.zeros(0, np.int32), np.zeros(0, bool))
    # A direction's length is free, which would leave no covariance to read.
    lengths = value_priors(state.first_extra_node, np.arange(3), found.extras[0, :3], 1.0)
    problem = Problem(
        context.measurements.pixels(nothing),
        [Loss()],
        np.zeros(len(state.centers), int),
        np.zeros(len(state.lenses), int),
        [found.terms, lengths],
        free_extras=np.full(len(found.extras), FREE_CENTER),
    )
    state = adjust(state, problem, options := context.solver(Round.tolerance)).state
    vertical = state.node_values()[state.first_extra_node, :3]
    up = vertical / np.linalg.norm(vertical)
    covariance = Posterior(state, problem, options).marginals()[state.first_extra_node, :3, :3]
    spread = np.sqrt(abs(np.trace(covariance) - up @ covariance @ up)) / np.linalg.norm(vertical)
    sigma = hypot(context.overconfidence * spread, _UNSEEN_TILT)
    return Ground(up=up, up_sigma=sigma) if sigma < _MAX_UP_SIGMA else Ground()
