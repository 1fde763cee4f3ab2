"""View-graph calibration: the focal that makes the pairs' fundamental matrices essential."""

from collections.abc import Sequence

import numpy as np

from glomap_ext.scene import LensParameter, State
from vidmap_hloc.geometry.epipolar import fit_fundamental
from vidmap_hloc.mapping.context import Context
from vidmap_hloc.mapping.pair_samples import sample_links, widest_pairs
from vidmap_hloc.scene.correspondences import Pair

# The logarithms of the factors on the prior focal that are tried.
_LOG_FACTORS = np.linspace(-1.3, 1.3, 105)


def calibrate_focal(pairs: Sequence[Pair], state: State, lens: int, context: Context) -> float:
    """The log of the factor to apply to the lens's focal.

    Pairs that do not constrain it (no rotation, no baseline) vote for every value alike, so
    without good pairs the prior stays.
    """
    measurements, tuning = context.measurements, context.tuning.calibration
    own = [
        pair
        for pair in pairs
        if len(pair.matches) >= tuning.focal_min_matches
        and state.lens_indices[pair.first] == lens == state.lens_indices[pair.second]
    ]
    focal = np.exp(state.lenses[lens, LensParameter.LOG_FOCAL])
    cost = 0.5 * (_LOG_FACTORS / tuning.focal_search_sigma) ** 2
    scaling = np.ones((len(_LOG_FACTORS), 3))
    scaling[:, :2] = np.exp(_LOG_FACTORS)[:, None]
    for pair in widest_pairs(own, tuning.focal_pairs):
        first, second = (
            focal * measurements.rays(rows, state) for rows in sample_links(pair, context).T
        )
        matrix = fit_fundamental(first, second, tuning.focal_max_error * measurements.pixel)
        if matrix is None:
            continue
        essential = np.outer([focal, focal, 1], [focal, focal, 1]) * matrix
        singular = np.linalg.svdvals(scaling[:, :, None] * essential * scaling[:, None, :])
        gap = (singular[:, 0] - singular[:, 1]) / (singular[:, 0] + singular[:, 1])
        # Noise alone favours short focals a little; a pair counts only by a clear minimum.
        if 0 < gap.argmin() < len(gap) - 1:
            cost += 0.5 * np.log1p((gap / tuning.singular_value_noise) ** 2)
    return float(_LOG_FACTORS[cost.argmin()])
