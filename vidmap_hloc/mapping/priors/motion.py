"""Cameras that see too few points are held by a motion prior, so that they cannot fly off."""

from dataclasses import dataclass

import numpy as np

from glomap_ext.scene import ImageParameter, LinearPriors
from vidmap_hloc.mapping.core.context import Context
from vidmap_hloc.mapping.core.estimate import Estimate
from vidmap_hloc.mapping.priors.linear import rate_priors

_AXES = ImageParameter.CENTER_X, ImageParameter.CENTER_Y, ImageParameter.CENTER_Z


@dataclass(frozen=True)
class MotionPriorOptions:
    # An image with fewer observations is weak, and gets a motion prior.
    min_observations: int = 25
    # That prior's sigma is this quantile of the other cameras' accelerations.
    acceleration_quantile: float = 0.75


WEAK = MotionPriorOptions()


def is_weak(estimate: Estimate, context: Context) -> np.ndarray:
    images = context.measurements.images[estimate.tracks.keypoints]
    counts = np.bincount(images, minlength=len(estimate.roots))
    if mounts := estimate.state.mounts:
        counts = np.bincount(mounts.frames, counts)[mounts.frames]
    return counts < WEAK.min_observations


def hold_weak_images(estimate: Estimate, context: Context) -> list[LinearPriors]:
    """Priors around the weak cameras, as tight as the other cameras' motion is smooth."""
    times = context.times
    if times is None:
        return []
    triples = np.arange(max(0, len(times) - 2))[:, None] + np.arange(3)
    steps = np.diff(times[triples], axis=1)
    usable = (np.ptp(estimate.roots[triples], axis=1) == 0) & (steps > 0).all(axis=1)
    usable &= np.ptp(context.videos[triples], axis=1) == 0
    triples, steps = triples[usable], steps[usable]
    held = is_weak(estimate, context)[triples].any(axis=1)
    if not held.any() or held.all():
        return []
    velocities = np.diff(estimate.state.centers[triples], axis=1) / steps[:, :, None]
    accelerations = np.linalg.norm(velocities[:, 1] - velocities[:, 0], axis=1) / steps.sum(axis=1)
    typical = np.quantile(accelerations[~held], WEAK.acceleration_quantile)
    if typical <= 0:
        return []
    return [rate_priors(triples[held], times, typical * steps[held].prod(axis=1) + 1e-12, _AXES)]


def pace(centers: np.ndarray, times: np.ndarray) -> float:
    """The speed at which the camera covers most of its way, so that halts do not count."""
    steps = np.linalg.norm(np.diff(centers, axis=0), axis=1) + 1e-300
    speeds = steps / np.maximum(np.abs(np.diff(times)), 1e-9)
    return float(np.quantile(speeds, 0.5, weights=steps, method="inverted_cdf"))
