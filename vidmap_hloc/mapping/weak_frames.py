"""Cameras that see too few points are held by a motion prior, so that they cannot fly off."""

import numpy as np

from glomap_ext.scene import LinearPriors
from vidmap_hloc.mapping.context import Context
from vidmap_hloc.mapping.estimate import Estimate
from vidmap_hloc.mapping.priors import motion_priors

MIN_OBSERVATIONS = 25


def is_weak(estimate: Estimate, context: Context) -> np.ndarray:
    images = context.measurements.images[estimate.tracks.keypoints]
    return np.bincount(images, minlength=len(estimate.roots)) < MIN_OBSERVATIONS


def hold_weak_images(estimate: Estimate, context: Context) -> list[LinearPriors]:
    if context.times is None:
        return []
    weak = is_weak(estimate, context)
    return smooth_motion_priors(estimate.state.centers, context.times, estimate.roots, weak)


def smooth_motion_priors(
    centers: np.ndarray, times: np.ndarray, parts: np.ndarray, weak: np.ndarray
) -> list[LinearPriors]:
    """Priors around the weak cameras, as tight as the other cameras' motion is smooth."""
    triples = np.arange(max(0, len(times) - 2))[:, None] + np.arange(3)
    steps = np.diff(times[triples], axis=1)
    usable = (np.ptp(parts[triples], axis=1) == 0) & (steps > 0).all(axis=1)
    triples, steps = triples[usable], steps[usable]
    held = weak[triples].any(axis=1)
    if not held.any() or held.all():
        return []
    velocities = np.diff(centers[triples], axis=1) / steps[:, :, None]
    accelerations = np.linalg.norm(velocities[:, 1] - velocities[:, 0], axis=1) / steps.sum(axis=1)
    typical = np.quantile(accelerations[~held], 0.75)
    if typical <= 0:
        return []
    return [motion_priors(triples[held], times, typical * steps[held].prod(axis=1) + 1e-12)]
