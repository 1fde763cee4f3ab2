"""How far each link of the chain may have drifted, by the uncertainty of its own solve."""

import numpy as np

from glomap_ext.cameras import LensParameter
from glomap_ext.posterior import CENTER, ROTATION
from vidmap_hloc.mapping.adjustment.anchoring import anchored_posterior
from vidmap_hloc.mapping.adjustment.bundle import Round, make_problem, measure_noise
from vidmap_hloc.mapping.context import Context
from vidmap_hloc.mapping.estimate import Estimate


def link_sigmas(
    estimate: Estimate, first: np.ndarray, second: np.ndarray, context: Context
) -> np.ndarray:
    """(L, 3) of the rotation, the position and the log scale from image `first` to `second`."""
    noise = measure_noise(estimate, context)
    of_poses = _pose_sigmas(estimate, first, second, noise, context)
    of_scales = _scale_sigmas(estimate, noise, context)[first]
    return context.tuning.adjustment.overconfidence * np.column_stack([of_poses, of_scales])


def _pose_sigmas(
    estimate: Estimate, first: np.ndarray, second: np.ndarray, noise: float, context: Context
) -> np.ndarray:
    """(L, 2) from samples of the posterior, as the first image of each link sees the second."""
    state = estimate.state
    problem = make_problem(estimate, context, Round(), noise)
    samples = anchored_posterior(estimate, problem, context).sample(
        context.tuning.loops.drift_samples, np.random.default_rng(0)
    )[:, : len(state.centers)]
    turns = np.einsum("kni,nij->knj", samples[..., ROTATION], state.cam_from_world)
    shifts = samples[:, second, CENTER] - samples[:, first, CENTER]
    steps = state.centers[second] - state.centers[first]
    shifts += np.cross(turns[:, first], steps)
    # Along a link, a sample also holds the drift of scale of all the links before it.
    shifts = np.cross(shifts, steps / (np.linalg.norm(steps, axis=1, keepdims=True) + 1e-300))
    errors = turns[:, second] - turns[:, first], shifts
    return np.column_stack([np.sqrt(np.mean(error**2, axis=(0, 2))) for error in errors])


def _scale_sigmas(estimate: Estimate, noise: float, context: Context) -> np.ndarray:
    """Of the log scale across each image. A point hands it on if both sides measure its depth.

    A depth's relative sigma is that of a ray over the angle between the rays.
    """
    state, tracks, measurements = estimate.state, estimate.tracks, context.measurements
    count, images = measurements.num_images, measurements.images[tracks.keypoints]
    if context.depth_in_adjustment:
        return np.zeros(count)
    rays = state.points[tracks.points] - state.centers[images]
    rays /= np.linalg.norm(rays, axis=1, keepdims=True) + 1e-300
    before, after = (
        ((rays - rays[ends[tracks.points]]) ** 2).sum(axis=1)
        for ends in (tracks.starts[:-1], tracks.starts[1:] - 1)
    )
    a, _, c = measurements.whitening[tracks.keypoints].T
    focals = np.exp(state.lenses[state.lens_indices, LensParameter.LOG_FOCAL])
    precisions = a * c * (focals[images] / noise) ** 2
    information = np.bincount(
        images, precisions * before * after / (before + after + 1e-300), count
    )
    # Nothing lies before a part's first image, so no scale is handed on there.
    return np.where(estimate.is_root, 0, 1 / np.sqrt(information + 1e-12))
