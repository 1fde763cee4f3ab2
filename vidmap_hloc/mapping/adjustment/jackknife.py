"""Estimates that each leave out a third of the picture, as one linear step from the optimum.

They differ by more than the covariance says if something there moves, if tracks slide, or if the
lens model does not hold across the picture.
"""

from collections.abc import Callable, Iterator

import numpy as np

from glomap_ext.posterior import Posterior
from vidmap_hloc.mapping.core.context import Context
from vidmap_hloc.mapping.core.estimate import Estimate

_BANDS = 3  # across the picture, and as many down
_BAND_SAMPLE = 20_000


def steps_without_bands(
    estimate: Estimate, posterior_of: Callable[[Estimate], Posterior], context: Context
) -> np.ndarray:
    """(6, nodes, 8)"""
    return np.array([posterior_of(rest).step() for rest in _without_each_band(estimate, context)])


def jackknife(without_bands: np.ndarray, own_step: np.ndarray) -> np.ndarray:
    """Steps whose squares add up to the jackknife's variance, averaged over both axes.

    `own_step` is the step with nothing left out.
    """
    return np.sqrt((_BANDS - 1) / _BANDS / 2) * (without_bands - own_step)


def _without_each_band(estimate: Estimate, context: Context) -> Iterator[Estimate]:
    """Each band holds an equal share of the observations."""
    tracks = estimate.tracks
    if len(tracks.keypoints) == 0:
        yield estimate
        return
    for values in context.measurements.same_size_xy[tracks.keypoints].T:
        sample = values[:: 1 + len(values) // _BAND_SAMPLE]
        bands = np.digitize(values, np.quantile(sample, np.arange(1, _BANDS) / _BANDS))
        for band in range(_BANDS):
            yield estimate.with_tracks(tracks.where(bands != band))
