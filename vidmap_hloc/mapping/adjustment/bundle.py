"""One bundle adjustment, and the filter that goes between them."""

import logging
from dataclasses import dataclass, replace

import numpy as np

from glomap_ext.cameras import LensParameter
from glomap_ext.scene import (
    FREE_POSE,
    FREE_ROTATION,
    FREE_ZOOM,
    Factors,
    Problem,
    SolverResult,
    adjust,
    free_mask,
)
from glomap_ext.solver import Loss, LossKind
from vidmap_hloc.mapping.core.camera_model import CameraModel
from vidmap_hloc.mapping.core.context import Context
from vidmap_hloc.mapping.core.estimate import Estimate
from vidmap_hloc.mapping.core.measurements import MEASUREMENTS, Measurements
from vidmap_hloc.mapping.core.structure import errors, far_distance
from vidmap_hloc.mapping.core.thresholds import (
    LOOSE_FILTER,
    LOOSE_LOSS,
    MANY_POINTS,
    TIGHT_LOSS,
    sampling,
)
from vidmap_hloc.mapping.core.tracks import Tracks
from vidmap_hloc.mapping.priors.depth import depth_counts, depth_weight, scale_terms
from vidmap_hloc.mapping.priors.gps import free_roots, position_priors
from vidmap_hloc.mapping.priors.lens import (
    lens_priors,
    shift_priors,
    zoom_priors,
    zooming_images,
)
from vidmap_hloc.mapping.priors.motion import hold_weak_images
from vidmap_hloc.mapping.priors.mounts import mount_terms, play_weight
from vidmap_hloc.mapping.priors.scale import LengthRatios

_log = logging.getLogger(__name__)

# The median length of a two-dimensional standard normal vector.
RAYLEIGH_MEDIAN = 1.177
# Exact data would otherwise give losses of no width.
_MIN_NOISE = 0.1
# What is left of a moving or sliding point fits by chance, so a track needs more inliers.
_MIN_TRACK_INLIER_SHARE = 0.5
_ALL = free_mask(*range(8))


@dataclass(frozen=True)
class Round:
    """The settings of one solve. Loss scales are in sigmas, as the residuals show them."""

    lens: tuple[LensParameter, ...] = ()
    scale: float = LOOSE_LOSS
    depth_scale: float = 2.0
    tolerance: float = 1e-3
    move_cameras: bool = True


# The graduated pass.
TIGHT = Round(scale=TIGHT_LOSS, depth_scale=1.0, tolerance=1e-4)


def last_round(estimate: Estimate, context: Context) -> Round:
    """For a finished map that gains a prior. Its lens keeps its model, but for the term that domes
    a path."""
    is_free = (estimate.state.lenses != context.prior_lenses).any(axis=0)
    is_free[[LensParameter.LOG_FOCAL, LensParameter.K1]] = True
    lens = tuple(parameter for parameter in context.allowed_parameters() if is_free[parameter])
    settings = TIGHT if context.options.graduated else Round()
    return replace(settings, lens=lens, tolerance=TIGHT.tolerance)


def noise_level(whitened_errors: np.ndarray) -> float:
    """The factor by which the true sigmas exceed the stated ones."""
    if len(whitened_errors) == 0:
        return 1.0
    sample = whitened_errors[sampling(len(whitened_errors))]
    return max(_MIN_NOISE, float(np.median(sample)) / RAYLEIGH_MEDIAN)


def noise_among(whitened_errors: np.ndarray, tracks: Tracks, measurements: Measurements) -> float:
    """The noise level of the points. An edge's error has one dimension, and would lower it."""
    is_edge = measurements.is_edge[tracks.keypoints]
    has_points = np.count_nonzero(~is_edge) >= MANY_POINTS
    return noise_level(whitened_errors[~is_edge] if has_points else whitened_errors)


def _noise_of_map(whitened_errors: np.ndarray, tracks: Tracks, context: Context) -> float:
    """A resting camera finds the same keypoints again, far more exactly than a moving one can.

    Where its images hold most observations, their noise would make outliers of the others'.
    """
    measurements = context.measurements
    noise = noise_among(whitened_errors, tracks, measurements)
    rows = np.arange(1, len(tracks.keypoints))[sampling(len(tracks.keypoints))]
    rows = rows[tracks.points[rows] == tracks.points[rows - 1]]
    rows = rows[~measurements.is_edge[tracks.keypoints[rows]]]
    steps = measurements.xy[tracks.keypoints[rows]] - measurements.xy[tracks.keypoints[rows - 1]]
    images = measurements.images[tracks.keypoints[rows]]
    stays = np.hypot(*steps.T) < MEASUREMENTS.max_rest * measurements.pixel
    in_motion = rows[(2 * np.bincount(images, stays) < np.bincount(images))[images]]
    if MANY_POINTS <= len(in_motion) < len(rows) / 2:
        return max(noise, noise_level(whitened_errors[in_motion]))
    return noise


def measure_noise(estimate: Estimate, context: Context) -> float:
    stride = sampling(len(estimate.tracks.keypoints)).step
    sample = estimate.subset(np.arange(len(estimate.tracks)) % stride == 0)
    whitened, _ = errors(sample.state, sample.tracks, context.measurements, context.threads)
    return _noise_of_map(whitened, sample.tracks, context)


def bundle_adjust(estimate: Estimate, context: Context, settings: Round) -> Estimate:
    noise = measure_noise(estimate, context)
    result = solve_round(estimate, context, settings, noise)
    return replace(estimate, state=result.state, converged=result.summary.converged)


def adjust_from_afar(
    estimate: Estimate, context: Context, lens: tuple[LensParameter, ...]
) -> Estimate:
    """New matches miss by some pixels, so the first loss is wide.

    A convex one would not do: a few points beside a camera would outweigh all others.
    """
    for scale in LOOSE_FILTER, LOOSE_LOSS:
        estimate = bundle_adjust(estimate, context, Round(lens, scale=scale))
    return estimate


def refine_points(estimate: Estimate, context: Context) -> Estimate:
    return bundle_adjust(estimate, context, Round(move_cameras=False))


def make_problem(estimate: Estimate, context: Context, settings: Round, noise: float) -> Problem:
    state, tracks, measurements = estimate.state, estimate.tracks, context.measurements
    loss_indices = np.empty((len(tracks.keypoints), 2), np.uint8)
    # Loss 0 is that of the depths, and loss n that of an image with n repeats.
    repeats = context.repeats
    loss_indices[:, 0] = repeats[measurements.images[tracks.keypoints]] if repeats.max() > 1 else 1
    loss_indices[:, 1] = 0
    observations = measurements.pixels(tracks, context.depth_in_adjustment)
    counts = depth_counts(estimate, measurements) * context.depth_in_adjustment
    free_images, of_scales = scale_terms(estimate, counts, context)
    priors: list[Factors] = [*of_scales]
    free_poses = np.where(estimate.has_parallax, FREE_POSE, FREE_ROTATION)
    free_images |= np.where(estimate.is_root, free_roots(context), free_poses)
    priors += hold_weak_images(estimate, context) + position_priors(context)
    priors.append(lens_priors(state, settings.lens, context))
    priors += [LengthRatios.of(context.scale_links, context.overconfidence**2), *context.factors]
    if context.has(CameraModel.ZOOM).any():
        free_images[zooming_images(context)] |= FREE_ZOOM
        priors += zoom_priors(context)
    if state.shifts is not None:
        priors.append(shift_priors(state, 0.0, context))
    free_mounts, of_mounts = mount_terms(estimate, context)
    return Problem(
        replace(observations, loss_indices=loss_indices),
        [
            Loss(LossKind.CAUCHY, settings.depth_scale, depth_weight(counts, context)),
            *(
                Loss(LossKind.CAUCHY, settings.scale * noise, noise**-2 / n)
                for n in range(1, repeats.max() + 1)
            ),
        ],
        free_images if settings.move_cameras else np.zeros_like(free_images),
        context.free_lenses(settings.lens, state),
        priors + of_mounts,
        max_distance=far_distance(state, measurements),
        free_shifts=context.images_with(CameraModel.SLIDING_CROP) & settings.move_cameras,
        free_mounts=free_mounts if settings.move_cameras else None,
        free_extras=None
        if state.extras is None
        else np.full(len(state.extras), _ALL * settings.move_cameras),
        play_weight=play_weight(estimate, context) * settings.move_cameras,
    )


def solve_round(
    estimate: Estimate, context: Context, settings: Round, noise: float
) -> SolverResult:
    problem = make_problem(estimate, context, settings, noise)
    result = adjust(estimate.state, problem, context.solver(settings.tolerance))
    _log.debug(
        "%d observations, noise %.2f, cost %.0f to %.0f in %d iterations, focal %.1f, lens %s",
        len(estimate.tracks.keypoints),
        noise,
        *result.summary[:3],
        np.exp(result.state.lenses[0, 0]),
        result.state.lenses[0, 1:15].round(4).tolist(),
    )
    return result


def drop_outliers(estimate: Estimate, context: Context, sigmas: float) -> Estimate:
    """Remove observations beyond `sigmas`, and tracks of which most are."""
    tracks = estimate.tracks
    whitened, _ = errors(estimate.state, tracks, context.measurements, context.threads)
    inlier = whitened < sigmas * _noise_of_map(whitened, tracks, context)
    sound = tracks.sums(inlier) > _MIN_TRACK_INLIER_SHARE * tracks.lengths
    return estimate.with_tracks(tracks.where(inlier & sound[tracks.points]))
