"""View-graph calibration: the focal that makes the pairs' fundamental matrices essential."""

from collections.abc import Sequence

import numpy as np

from glomap_ext.scene import LensParameter, State
from vidmap_hloc.correspondences import Pair
from vidmap_hloc.epipolar import fit_fundamental
from vidmap_hloc.mapping.measurements import Measurements
from vidmap_hloc.mapping.two_view import sample_links, widest_pairs

_MAX_PAIRS = 80
_MIN_MATCHES = 50
_LOG_FACTORS = np.linspace(-1.3, 1.3, 105)
_PRIOR_SIGMA = 0.4
# Relative difference of the two singular values that noise alone explains.
_NOISE = 0.01


def calibrate_focal(
    pairs: Sequence[Pair], measurements: Measurements, state: State, lens: int
) -> float:
    """The log of the factor to apply to the lens's focal.

    Pairs that do not constrain it (no rotation, no baseline) vote for every value alike, so
    without good pairs the prior stays.
    """
    own = [
        pair
        for pair in pairs
        if len(pair.matches) >= _MIN_MATCHES
        and state.lens_indices[pair.first] == lens == state.lens_indices[pair.second]
    ]
    focal = np.exp(state.lenses[lens, LensParameter.LOG_FOCAL])
    cost = 0.5 * (_LOG_FACTORS / _PRIOR_SIGMA) ** 2
    scaling = np.ones((len(_LOG_FACTORS), 3))
    scaling[:, :2] = np.exp(_LOG_FACTORS)[:, None]
    for pair in widest_pairs(own, _MAX_PAIRS):
        first, second = (
            focal * measurements.rays(rows, state) for rows in sample_links(pair, measurements).T
        )
        matrix = fit_fundamental(first, second, 1.5 * measurements.pixel)
        if matrix is None:
            continue
        essential = np.outer([focal, focal, 1], [focal, focal, 1]) * matrix
        singular = np.linalg.svdvals(scaling[:, :, None] * essential * scaling[:, None, :])
        gap = (singular[:, 0] - singular[:, 1]) / (singular[:, 0] + singular[:, 1])
        # Noise alone favours short focals a little; a pair counts only by a clear minimum.
        if 0 < gap.argmin() < len(gap) - 1:
            cost += 0.5 * np.log1p((gap / _NOISE) ** 2)
    return float(_LOG_FACTORS[cost.argmin()])
