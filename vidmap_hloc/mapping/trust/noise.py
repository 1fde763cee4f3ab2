"""The noise level that the verdict reckons with."""

from dataclasses import dataclass

import numpy as np

from vidmap_hloc.mapping.adjustment.bundle import RAYLEIGH_MEDIAN, measure_noise
from vidmap_hloc.mapping.context import Context
from vidmap_hloc.mapping.estimate import Estimate
from vidmap_hloc.mapping.structure import errors, group_medians


@dataclass(frozen=True)
class Noise:
    """Factors on the keypoints' stated sigmas."""

    measured: float
    assumed: float  # no less than the floor
    of_images: np.ndarray  # (N,) further ones, for images that are worse than their sigmas say
    vagueness: np.ndarray  # (N,) the median sigma of each image's points, over that of sharp ones


def noise_of(estimate: Estimate, context: Context) -> Noise:
    measurements, tracks, tuning = context.measurements, estimate.tracks, context.tuning
    is_point = ~measurements.is_edge[tracks.keypoints]
    is_point |= not is_point.any()
    rows, count = tracks.keypoints[is_point], measurements.num_images
    images, sigmas = measurements.images[rows], measurements.sigmas(rows)
    measured = measure_noise(estimate, context)
    assumed = max(measured, tuning.verdict.noise_floor / float(np.median(sigmas)))
    whitened, _ = errors(estimate.state, tracks, measurements, context.threads)
    noises = group_medians(images, whitened[is_point], count, 0) / RAYLEIGH_MEDIAN
    vagueness = group_medians(images, sigmas, count, 0) / context.measurements.sharp_sigma
    # A blurred or dark stretch is noisier than the rest, and its large patches share their errors.
    of_images = np.maximum(1, noises / assumed) * np.maximum(1, vagueness)
    return Noise(measured, assumed, of_images, vagueness)
