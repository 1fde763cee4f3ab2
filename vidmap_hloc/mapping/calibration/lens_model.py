"""Which lens parameters to estimate, and which the footage gives no evidence for."""

import logging
from dataclasses import replace

import numpy as np

from glomap_ext.posterior import Posterior
from glomap_ext.scene import LensParameter as P
from vidmap_hloc.geometry.lenses import RADIAL_TERMS, radial_profile
from vidmap_hloc.mapping.adjustment.anchoring import anchored_posterior
from vidmap_hloc.mapping.adjustment.bundle import Round, make_problem, measure_noise, solve_round
from vidmap_hloc.mapping.adjustment.jackknife import jackknife_steps
from vidmap_hloc.mapping.adjustment.lens_priors import prior_lens, prior_sigmas
from vidmap_hloc.mapping.context import Context
from vidmap_hloc.mapping.estimate import Estimate

_log = logging.getLogger(__name__)
# Each group of parameters is tested for significance as one, in this order.
_GROUPS = ((P.K3,), (P.LOG_ASPECT,), (P.READOUT,), (P.CENTER_X, P.CENTER_Y), (P.K2,), (P.K1,))
# Of the diagonal: the radius out to which a fisheye is fitted to a radial polynomial.
_FITTED_RADIUS = 0.4


def motion_fixes_focal(estimate: Estimate, context: Context) -> bool:
    """Whether the focal's posterior is narrow, for the lens that the motion fixes best."""
    settings, noise = Round(basic_parameters(context)), measure_noise(estimate, context)
    tuning, lenses = context.tuning.calibration, slice(len(estimate.roots), None)

    def posterior_of(chosen: Estimate) -> Posterior:
        return anchored_posterior(chosen, make_problem(chosen, context, settings, noise), context)

    posterior = posterior_of(estimate)
    marginals = posterior.marginals()[lenses, P.LOG_FOCAL, P.LOG_FOCAL]
    variances = marginals * context.tuning.adjustment.overconfidence**2
    steps = jackknife_steps(estimate, posterior.step(), posterior_of, context)
    disagreement = (steps[:, lenses, P.LOG_FOCAL] ** 2).sum(axis=0)
    # The data's share of the information; the prior damps the variance and the steps by it.
    priors = np.array([prior_sigmas(camera, tuning)[P.LOG_FOCAL] for camera in context.cameras])
    share = np.maximum(1 - variances / priors**2, 1e-6)
    sigma = np.sqrt(variances / share + disagreement / share**2).min()
    _log.debug("log focal: sigma %.3f", sigma)
    return bool(sigma < tuning.max_focal_sigma)


def allowed_parameters(context: Context) -> tuple[P, ...]:
    options, allowed = context.options, []
    if not context.hold_cameras:
        allowed += RADIAL_TERMS * options.refine_distortion
    if not context.hold_cameras and not context.focal_is_guess:
        allowed += [P.LOG_FOCAL, P.LOG_ASPECT] * options.refine_focal
        allowed += [P.CENTER_X, P.CENTER_Y] * options.refine_principal_point
    if options.rolling_shutter and context.measurements.shutter_shift is not None:
        allowed.append(P.READOUT)
    return tuple(allowed)


def basic_parameters(context: Context) -> tuple[P, ...]:
    """Those that can be far enough from their priors to mislead the early stages."""
    basic = P.LOG_FOCAL, P.K1, P.K2, P.READOUT
    return tuple(parameter for parameter in allowed_parameters(context) if parameter in basic)


def try_fisheye(estimate: Estimate, context: Context) -> Estimate:
    """Switch a single strongly distorted lens to the fisheye model if that fits better."""
    state, free, tuning = estimate.state, basic_parameters(context), context.tuning.calibration
    if P.K1 not in free or len(state.lenses) > 1 or state.fisheye[0]:
        return estimate
    if state.lenses[0, P.K1] > tuning.fisheye_k1:
        return estimate
    camera = context.cameras[0]
    angles, radii = radial_profile(state.lenses[0], fisheye=False)
    seen = radii < _FITTED_RADIUS * np.hypot(camera.width, camera.height) / np.exp(
        state.lenses[0, P.LOG_FOCAL]
    )
    angles, radii = angles[seen], radii[seen]
    lenses = state.lenses.copy()
    lenses[0, RADIAL_TERMS] = np.sum((radii - angles) * angles**3) / np.sum(angles**6), 0, 0
    fisheye = estimate.with_state(replace(state, lenses=lenses, fisheye=np.ones(1, bool)))
    noise = measure_noise(estimate, context)
    results = [solve_round(start, context, Round(free), noise) for start in (estimate, fisheye)]
    plain, curved = results
    wins = curved.summary.final_cost < tuning.fisheye_cost_share * plain.summary.final_cost
    return estimate.with_state((curved if wins else plain).state)


def choose_lens_model(estimate: Estimate, context: Context) -> tuple[Estimate, tuple[P, ...]]:
    """Free every parameter, then put those back to their priors that the data do not move.

    Returns the parameters that stay free.
    """
    allowed, tuning = allowed_parameters(context), context.tuning.calibration
    if not allowed or len(context.cameras) > tuning.max_tested_lenses:
        return estimate, basic_parameters(context)
    noise = measure_noise(estimate, context)
    result = solve_round(estimate, context, Round(allowed), noise)
    solved = estimate.with_state(result.state)
    problem = make_problem(solved, context, Round(allowed), noise)
    marginals = anchored_posterior(solved, problem, context).marginals()[len(solved.roots) :]
    lenses = result.state.lenses.copy()
    priors = np.array([prior_lens(camera, context.hold_cameras) for camera in context.cameras])
    covariances = marginals * context.tuning.adjustment.overconfidence**2
    kept = set(allowed)
    _log.debug("sigmas %s", np.sqrt(np.abs(np.diagonal(covariances[0]))).round(5).tolist())

    def drop(group: list[P]) -> None:
        """Condition the Gaussians on these parameters being at their priors."""
        kept.difference_update(group)
        for lens, covariance, prior in zip(lenses, covariances, priors, strict=True):
            gain = covariance[:, group] @ np.linalg.pinv(covariance[np.ix_(group, group)])
            lens += gain @ (prior - lens)[group]
            lens[group] = prior[group]
            covariance -= gain @ covariance[group]

    for group in map(list, _GROUPS):
        needed_below = group[0] in RADIAL_TERMS[:2] and P(group[0] + 1) in kept
        if group[0] not in kept or needed_below:
            continue
        offsets = (lenses - priors)[:, group]
        information = np.linalg.pinv(covariances[:, group][:, :, group])
        significance = np.sqrt(np.einsum("li,lij,lj->l", offsets, information, offsets).max())
        _log.debug("%s: %.1f sigmas", group[0].name, significance)
        if not significance > tuning.min_significance:
            drop(group)
    dropped = [parameter for parameter in allowed if parameter not in kept]
    lenses[:, dropped] = priors[:, dropped]
    state = replace(result.state, lenses=lenses)
    return estimate.with_state(state), tuple(sorted(kept))
