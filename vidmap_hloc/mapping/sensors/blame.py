"""Whether a path and its fixes differ because the fixes drift, or because the path does.

Tracking has biases, so a long path drifts by more than its covariance says. It does so smoothly,
and in the shapes that this covariance gives, while a receiver's error wanders. The likeliest mix
of the two decides how far the fixes may bend the path.
"""

import logging
from itertools import product

import numpy as np

from vidmap_hloc.mapping.core.gps_priors import GPS_LOSS_SCALE, Drift, Knots
from vidmap_hloc.mapping.sensors.options import GPS
from vidmap_hloc.mapping.sensors.placement import Placement, similarity_moves

_log = logging.getLogger(__name__)

# On the stated sigmas: of all axes, and of the heights besides.
_FACTORS, _OF_HEIGHTS = np.geomspace(1, 32, 16)[:, None, None], (1.0, 2.0, 4.0)
_NUM_SLACKS = 12


def share_blame(
    centers: np.ndarray, modes: np.ndarray, knots: Knots, placed: Placement
) -> tuple[Drift, float]:
    """The fixes' drift, and the factor on the path's sigmas.

    `modes` (M, K, 3) are steps of the `centers` whose squares add up to their covariance.
    """
    fit = placed.local_from_world
    path, modes = fit.apply(centers), fit.scale * modes @ fit.rotation.T
    errors, moves = path - knots.positions, similarity_moves(path - path.mean(axis=0))
    weights = (1 + (placed.drift.whiten(errors).ravel() / GPS_LOSS_SCALE) ** 2) ** -0.5
    slacks = np.geomspace(1, GPS.max_slack, _NUM_SLACKS)
    best = np.inf, placed.drift, 1.0
    for seconds, of_heights in product(GPS.drift_seconds, _OF_HEIGHTS):
        drift = Drift.of(knots, seconds).times(np.array([1, 1, of_heights]))
        gauge, shapes, left = (
            drift.whiten(own).reshape(len(own), -1) * weights
            for own in (moves, modes, errors[None])
        )
        # The similarity is free, so only what it cannot do counts.
        _, spans, basis = np.linalg.svd(gauge, full_matrices=False)
        shapes, (left,) = (own - own @ basis.T @ basis for own in (shapes, left))
        _, sizes, directions = np.linalg.svd(shapes, full_matrices=False)
        along, rest = directions @ left, len(left) - len(basis) - len(sizes)
        variances = _FACTORS**2 + (slacks[:, None] * sizes) ** 2
        costs = (along**2 / variances + np.log(variances)).sum(axis=2)
        costs += (left @ left - along @ along) / _FACTORS[..., 0] ** 2
        costs += 2 * (rest * np.log(_FACTORS[..., 0]) + np.log(drift.sigmas).sum())
        costs += 2 * np.log(spans + 1e-6 * spans[0]).sum()
        # Either is as good as it says, until the data show otherwise.
        costs += GPS.blame_cost * (np.log(slacks) + 2 * np.log(_FACTORS[..., 0]))
        factor, slack = np.unravel_index(costs.argmin(), costs.shape)
        if costs.min() < best[0]:
            best = costs.min(), drift.times(_FACTORS[factor].ravel()), float(slacks[slack])
    _log.debug(
        "steps of %s m, share %.2f, slack %.1f",
        best[1].sigmas[-1].round(2),
        best[1].shares[-1],
        best[2],
    )
    return best[1:]
