"""The ways in which the true poses may differ from the estimate, each as a step of the unknowns.

Their squares add up to the predicted mean square error. They come from three sources:

- The posterior, with every lens parameter free under its prior, also those that the solve held.
- Estimates that each leave out a third of the picture. They differ if something there moves, or
  if the lens model does not hold across the picture.
- Estimates with a richer lens: with the held parameters freed, and with a zoom and pixels of any
  shape besides.
"""

import logging
from dataclasses import dataclass, replace

import numpy as np

from glomap_ext.posterior import Posterior
from glomap_ext.scene import FREE_ZOOM, ImageParameter, Problem, State
from glomap_ext.solver import Loss
from vidmap_hloc.mapping.adjustment.anchoring import anchored_posterior
from vidmap_hloc.mapping.adjustment.bundle import Round, make_problem
from vidmap_hloc.mapping.adjustment.jackknife import jackknife, steps_without_bands
from vidmap_hloc.mapping.adjustment.priors import step_priors
from vidmap_hloc.mapping.context import Context
from vidmap_hloc.mapping.estimate import Estimate
from vidmap_hloc.mapping.optics import Optics
from vidmap_hloc.mapping.trust.noise import Noise
from vidmap_hloc.mapping.tuning import AdjustmentTuning
from vidmap_hloc.scene.trust import Cause

_log = logging.getLogger(__name__)

# Telling the lens's share of the covariance from the poses' takes a solve for each parameter.
_MAX_SEPARATE_LENSES = 4


@dataclass(frozen=True)
class Deviations:
    posterior: Posterior
    steps: np.ndarray  # (K, nodes, 8)
    causes: np.ndarray  # (K,)

    @property
    def is_of_posterior(self) -> np.ndarray:
        return np.isin(self.causes, [Cause.LOOSE, Cause.LENS_NOT_FIXED])

    def with_step(self, of_images: np.ndarray, cause: Cause) -> "Deviations":
        step = np.zeros((1, *self.steps.shape[1:]))
        step[0, : len(of_images)] = of_images
        return Deviations(
            self.posterior, np.vstack([self.steps, step]), np.append(self.causes, cause)
        )


def find_deviations(
    estimate: Estimate, is_suspect: np.ndarray, noise: Noise, context: Context
) -> Deviations:
    """The observations of the images in `is_suspect` hardly count."""
    context, tuning = _distrusting(context, is_suspect, noise), context.tuning.verdict

    def posterior_of(estimate: Estimate, problem: Problem) -> Posterior:
        return anchored_posterior(estimate, problem, context, ~is_suspect)

    # Factors are large, so the one that is kept is made last.
    without_bands = steps_without_bands(
        estimate, lambda rest: posterior_of(rest, _problem(rest, noise, context)), context
    )
    if not context.hold_cameras:
        richer = posterior_of(estimate, _richer_problem(estimate, noise, context))
        step, gradient = richer.step(), richer.gradient
        ramp = _steady_zoom(richer, context) * (not estimate.zooming)
        del richer
    posterior = posterior_of(estimate, _problem(estimate, noise, context))
    own_step = posterior.step()
    of_poses, of_lenses = _samples(posterior, estimate.state, context)
    groups = {
        Cause.LOOSE: of_poses,
        Cause.LENS_NOT_FIXED: of_lenses,
        Cause.DISAGREEMENT: jackknife(without_bands, own_step),
    }
    if not context.hold_cameras:
        gain = np.vdot(own_step, posterior.gradient) - np.vdot(step, gradient)
        if any(survey.drift for survey in context.surveys):
            gain = _gain_in_pictures(estimate, is_suspect, noise, context)
        gain = max(gain, 0) / max(1, len(estimate.tracks.keypoints))
        gain *= (noise.assumed / noise.measured) ** 2
        credit = gain**2 / (gain**2 + tuning.chance_gain**2)
        _log.debug("richer lens: gain %.4f, credit %.2f", gain, credit)
        further = tuning.step_shortfall * (step - own_step)
        groups[Cause.OTHER_LENS] = np.array([own_step, credit * further, credit * ramp])
    causes = np.repeat(list(groups), [len(steps) for steps in groups.values()])
    return Deviations(posterior, np.concatenate(list(groups.values())), causes)


def _gain_in_pictures(
    estimate: Estimate, is_suspect: np.ndarray, noise: Noise, context: Context
) -> float:
    """Of the richer lens, without GPS. That it can also follow the fixes' errors shows nothing."""
    context = replace(
        context, surveys=(), tuning=replace(context.tuning, adjustment=AdjustmentTuning())
    )
    plain, richer = (
        anchored_posterior(estimate, problem_of(estimate, noise, context), context, ~is_suspect)
        for problem_of in (_problem, _richer_problem)
    )
    return float(np.vdot(plain.step(), plain.gradient) - np.vdot(richer.step(), richer.gradient))


def _distrusting(context: Context, is_suspect: np.ndarray, noise: Noise) -> Context:
    """With every lens parameter allowed, and suspect or poor images' keypoints made vague."""
    measurements = context.measurements
    factors = np.where(is_suspect, context.tuning.verdict.suspect_factor, noise.of_images)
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
    return context.with_rules(focal_is_guess=False, keeps_models=False)


def _problem(estimate: Estimate, noise: Noise, context: Context) -> Problem:
    """With weights by the assumed noise, and a loss as wide as the measured one."""
    settings = Round(
        context.allowed_parameters(), scale=Round.scale * noise.measured / noise.assumed
    )
    return make_problem(estimate, context, settings, noise.assumed)


def _richer_problem(estimate: Estimate, noise: Noise, context: Context) -> Problem:
    tuning = context.tuning
    rules = tuple(replace(own, optics=own.optics | Optics.SQUEEZE) for own in context.own_rules)
    squeezed = replace(context, optics=context.optics | Optics.SQUEEZE, own_rules=rules)
    problem = _problem(estimate, noise, squeezed)
    lenses = estimate.state.lens_indices
    is_open = np.array([not context.for_lens(k).hold_cameras for k in range(len(context.cameras))])
    later = 1 + np.flatnonzero((lenses[1:] == lenses[:-1]) & is_open[lenses[1:]])
    if estimate.zooming or len(later) == 0:
        return problem
    free = problem.free_images.copy()
    free[later] |= FREE_ZOOM
    sigma = tuning.verdict.free_zoom_sigma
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
    return context.tuning.adjustment.overconfidence * column / sigma


def _samples(posterior: Posterior, state: State, context: Context) -> tuple[np.ndarray, np.ndarray]:
    """Steps that span the covariance given the lenses, and steps that span the lenses' own."""
    count, factor = context.tuning.verdict.samples, context.tuning.adjustment.overconfidence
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
