"""The ways in which the true poses may differ from the estimate, each as a step of the unknowns.

Their squares add up to the predicted mean square error. They come from four sources:

- The posterior, with every lens parameter free under its prior, also those that the solve held.
- Estimates that each leave out a third of the picture. They differ if something there moves, or
  if the lens model does not hold across the picture.
- Estimates with a richer lens: with the held parameters freed, and with a zoom and pixels of any
  shape besides.
- Errors that all points of an image share, and that so leave no residual.
"""

import logging
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from glomap_ext.cameras import LensParameter
from glomap_ext.posterior import CENTER, ROTATION, Posterior
from glomap_ext.scene import FREE_ZOOM, ImageParameter, Problem, State
from glomap_ext.solver import Loss
from vidmap_hloc.mapping.adjustment.anchoring import anchored_posterior
from vidmap_hloc.mapping.adjustment.bundle import Round, make_problem
from vidmap_hloc.mapping.adjustment.jackknife import jackknife, steps_without_bands
from vidmap_hloc.mapping.core.camera_model import CameraModel
from vidmap_hloc.mapping.core.context import Context
from vidmap_hloc.mapping.core.estimate import Estimate
from vidmap_hloc.mapping.core.mapped import Mapped
from vidmap_hloc.mapping.core.thresholds import POSTERIOR_SAMPLES, STEP_SHORTFALL
from vidmap_hloc.mapping.core.tracks import Tracks, starts_of
from vidmap_hloc.mapping.priors.linear import step_priors
from vidmap_hloc.mapping.priors.scale import firm_scale_links
from vidmap_hloc.mapping.trust.noise import Noise
from vidmap_hloc.mapping.trust.options import VERDICT
from vidmap_hloc.scene.trust import Cause

_log = logging.getLogger(__name__)

# Telling the lens's share of the covariance from the poses' takes a solve for each parameter.
_MAX_SEPARATE_LENSES = 4


@dataclass(frozen=True)
class Deviations:
    posterior: Posterior
    steps: np.ndarray  # (K, nodes, 8)
    causes: np.ndarray  # (K,)
    num_of_posterior: int  # these come first

    def with_step(self, of_images: np.ndarray, cause: Cause) -> "Deviations":
        step = np.zeros((1, *self.steps.shape[1:]))
        step[0, : len(of_images)] = of_images
        return replace(
            self, steps=np.vstack([self.steps, step]), causes=np.append(self.causes, cause)
        )


def find_deviations(
    mapped: Mapped, is_suspect: np.ndarray, noise: Noise, depths: np.ndarray
) -> Deviations:
    """The observations of the images in `is_suspect` hardly count."""
    context = _distrusting(mapped.context, is_suspect, noise)

    def posterior_of(estimate: Estimate, problem: Problem) -> Posterior:
        return anchored_posterior(estimate, problem, context, ~is_suspect)

    is_open = not context.has(CameraModel.HELD).all()
    # Many visits to one place make the factor too dense to be exact, and its sigmas too small.
    # Fewer loops make them too large instead.
    for estimate in _with_ever_fewer_loops(mapped):
        if (posterior := posterior_of(estimate, _problem(estimate, noise, context))).is_exact:
            break
    without_bands = steps_without_bands(
        estimate, lambda rest: posterior_of(rest, _problem(rest, noise, context)), context
    )
    if is_open:
        richer = posterior_of(estimate, _richer_problem(estimate, noise, context))
        step, gradient = richer.step(), richer.gradient
        ramp = _steady_zoom(richer, context) * (not context.has(CameraModel.ZOOM).any())
        del richer
    own_step = posterior.step()
    of_poses, of_lenses = _samples(posterior, estimate.state, context)
    groups = [
        (Cause.LOOSE, of_poses),
        (Cause.LENS_NOT_FIXED, of_lenses),
        (Cause.DISAGREEMENT, jackknife(without_bands, own_step)),
        (Cause.NOISY, _shared_errors(estimate, noise, depths, own_step.shape)[None]),
    ]
    groups.append((Cause.LOOSE, _of_scale_links(estimate, context, own_step.shape)))
    if is_open:
        gain = np.vdot(own_step, posterior.gradient) - np.vdot(step, gradient)
        if any(gps.drift for gps in context.gps_priors):
            gain = _gain_in_pictures(estimate, is_suspect, noise, context)
        gain = max(gain, 0) / max(1, len(estimate.tracks.keypoints))
        gain *= (noise.assumed / noise.measured) ** 2
        credit = gain**2 / (gain**2 + VERDICT.chance_gain**2)
        _log.debug("richer lens: gain %.4f, credit %.2f", gain, credit)
        further = STEP_SHORTFALL * (step - own_step)
        groups.append((Cause.OTHER_LENS, credit * np.array([further, ramp])))
        # What freeing the held parameters does. With fewer loops it would only undo those.
        if estimate is mapped.estimate:
            groups.append((Cause.LENS_NOT_FIXED, STEP_SHORTFALL * own_step[None]))
    causes = np.concatenate([np.full(len(steps), cause) for cause, steps in groups])
    steps = np.concatenate([steps for _, steps in groups])
    return Deviations(posterior, steps, causes, len(of_poses) + len(of_lenses))


def _with_ever_fewer_loops(mapped: Mapped) -> Iterator[Estimate]:
    """The map's own, and then with only the points of ever rarer images merged by loops."""
    estimate, measurements = mapped.estimate, mapped.context.measurements
    yield estimate
    tracks, count = estimate.tracks, measurements.num_images
    origins = mapped.tracked.point_of_keypoint(len(measurements.xy))[tracks.keypoints]
    firsts = measurements.images[tracks.keypoints[tracks.starts[tracks.points]]]
    for stride in 16, 64, count:
        keys = tracks.points * np.int64(len(mapped.tracked) + 1)
        keys += np.where(firsts % stride == 0, 0, origins + 1)
        order = np.argsort(keys, kind="stable")
        _, starts, lengths = np.unique(keys[order], return_index=True, return_counts=True)
        split = Tracks(starts_of(lengths), tracks.keypoints[order], tracks.is_loop[order])
        state = replace(estimate.state, points=estimate.state.points[tracks.points[order[starts]]])
        is_kept = (origins >= 0) | (firsts % stride == 0)
        yield replace(estimate, state=state, tracks=split.where(is_kept[order]))


def _shared_errors(
    estimate: Estimate, noise: Noise, depths: np.ndarray, shape: tuple[int, ...]
) -> np.ndarray:
    state, count, step = estimate.state, len(depths), np.zeros(shape)
    focals = np.exp(state.lenses[state.lens_indices, LensParameter.LOG_FOCAL] + state.log_zooms)
    signs = np.random.default_rng(0).choice([-1, 1], (count, 3)) / np.sqrt(3)
    angles = np.hypot(VERDICT.shared_error * noise.pixels, VERDICT.shared_shake * noise.shutter)
    angles /= focals
    step[:count, ROTATION] = signs * angles[:, None]
    shifts = np.minimum(angles * depths, noise.jitter) * estimate.has_parallax
    step[:count, CENTER] = signs * shifts[:, None]
    return step


def _of_scale_links(estimate: Estimate, context: Context, shape: tuple[int, ...]) -> np.ndarray:
    """A step for each. The posterior has less, because it believes the parallax made up there."""
    centers, roots, links = (
        estimate.state.centers,
        estimate.roots,
        firm_scale_links(estimate, context),
    )
    steps = np.zeros((len(links), *shape))
    for step, link in zip(steps, links, strict=True):
        first = link.after[0]
        later = first + np.flatnonzero(roots[first:] == roots[first])
        step[later, CENTER] = link.sigma * (centers[later] - centers[first])
    return steps


def _gain_in_pictures(
    estimate: Estimate, is_suspect: np.ndarray, noise: Noise, context: Context
) -> float:
    """Of the richer lens, without GPS. That it can also follow the fixes' errors shows nothing."""
    context = replace(context, gps_priors=(), overconfidence=Context.overconfidence)
    plain, richer = (
        anchored_posterior(estimate, problem_of(estimate, noise, context), context, ~is_suspect)
        for problem_of in (_problem, _richer_problem)
    )
    return float(np.vdot(plain.step(), plain.gradient) - np.vdot(richer.step(), richer.gradient))


def _distrusting(context: Context, is_suspect: np.ndarray, noise: Noise) -> Context:
    """With every lens parameter allowed, and suspect or poor images' keypoints made vague."""
    measurements = context.measurements
    factors = np.where(is_suspect, VERDICT.suspect_factor, noise.of_images * noise.of_shutter)
    whitening = measurements.whitening / factors.astype(np.float32)[measurements.images, None]
    measurements = replace(measurements, whitening=whitening)
    options = replace(
        context.options,
        refine_focal=True,
        refine_distortion=True,
        refine_principal_point=True,
        rolling_shutter=True,
    )
    # Without times there is no motion prior, which would pass for evidence.
    context = replace(context, measurements=measurements, options=options, times=None)
    return context.with_model(removed=CameraModel.PRIOR_FOCAL | CameraModel.FIXED_TYPE)


def _problem(estimate: Estimate, noise: Noise, context: Context) -> Problem:
    """With weights by the assumed noise, and a loss as wide as the measured one."""
    settings = Round(
        context.allowed_parameters(), scale=Round.scale * noise.measured / noise.assumed
    )
    return make_problem(estimate, context, settings, noise.assumed)


def _richer_problem(estimate: Estimate, noise: Noise, context: Context) -> Problem:
    problem = _problem(estimate, noise, context.with_model(CameraModel.SQUEEZE))
    is_open = ~context.images_with(CameraModel.HELD)
    later = 1 + np.flatnonzero((np.diff(context.lens_indices) == 0) & is_open[1:])
    if context.has(CameraModel.ZOOM).any() or len(later) == 0:
        return problem
    free = problem.free_images.copy()
    free[later] |= FREE_ZOOM
    sigma = VERDICT.free_zoom_sigma
    zoom = step_priors(later - 1, later, ImageParameter.LOG_ZOOM, sigma, Loss())
    return replace(problem, free_images=free, priors=[*problem.priors, zoom])


def _steady_zoom(richer: Posterior, context: Context) -> np.ndarray:
    """The step of one sigma in the rate of zoom.

    On a straight path a steady zoom fits exactly as well as a change of speed. So where there are
    signs of a zoom, the fit does not tell how much of it there is.
    """
    count = context.measurements.num_images
    ramp = np.zeros(richer.gradient.shape)
    ramp[:count, ImageParameter.LOG_ZOOM] = np.linspace(-1, 1, count)
    (column,) = richer.solve(ramp[None])
    sigma = np.sqrt(max(float(np.vdot(ramp, column)), 1e-300))
    return context.overconfidence * column / sigma


def _samples(posterior: Posterior, state: State, context: Context) -> tuple[np.ndarray, np.ndarray]:
    """Steps that span the covariance given the lenses, and steps that span the lenses' own."""
    count, factor = POSTERIOR_SAMPLES, context.overconfidence
    samples = factor / np.sqrt(count) * posterior.sample(count, np.random.default_rng(0))
    if len(context.cameras) > _MAX_SEPARATE_LENSES:
        return samples, samples[:0]
    lenses, parameters = np.nonzero(state.of_lenses(samples).any(axis=0))
    free = state.lens_nodes(lenses, parameters), parameters % 8
    columns = posterior.columns(*free)
    covariance = columns[:, *free]
    # The parameters' units differ by many orders, so the eigenvectors are of the correlations.
    sigmas = np.sqrt(np.diagonal(covariance))
    values, vectors = np.linalg.eigh(covariance / np.outer(sigmas, sigmas))
    whitening = (vectors / np.sqrt(np.maximum(values, 1e-12))).T / sigmas
    of_lenses = np.tensordot(whitening, columns, 1)
    drawn = samples[:, *free] @ whitening.T
    return samples - np.tensordot(drawn, of_lenses, 1), factor * of_lenses
