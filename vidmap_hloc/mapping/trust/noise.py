"""The noise level that the verdict reckons with."""

from dataclasses import dataclass

import numpy as np

from vidmap_hloc.mapping.adjustment.bundle import measure_noise
from vidmap_hloc.mapping.context import Context
from vidmap_hloc.mapping.estimate import Estimate

_SAMPLE = 10_000


@dataclass(frozen=True)
class Noise:
    """Factors on the keypoints' stated sigmas."""

    measured: float
    assumed: float  # no less than the floor


def noise_of(estimate: Estimate, context: Context) -> Noise:
    measurements, rows = context.measurements, estimate.tracks.keypoints
    a, _, c = measurements.whitening[rows[:: 1 + len(rows) // _SAMPLE]].T
    floor = context.tuning.verdict.noise_floor * measurements.pixel * np.median(np.sqrt(a * c))
    measured = measure_noise(estimate, context)
    return Noise(measured, max(measured, float(floor)))
