"""Which lens parameters to estimate, and which the footage gives no evidence for."""

import logging
from dataclasses import replace

import numpy as np

from glomap_ext.cameras import Family
from glomap_ext.cameras import LensParameter as P
from glomap_ext.posterior import Posterior
from vidmap_hloc.geometry.lenses import CENTER, Lens
from vidmap_hloc.mapping.adjustment.anchoring import anchored_posterior
from vidmap_hloc.mapping.adjustment.bundle import Round, make_problem, measure_noise, solve_round
from vidmap_hloc.mapping.adjustment.jackknife import jackknife, steps_without_bands
from vidmap_hloc.mapping.adjustment.lens_priors import prior_sigmas
from vidmap_hloc.mapping.context import Context
from vidmap_hloc.mapping.estimate import Estimate
from vidmap_hloc.mapping.optics import Optics

_log = logging.getLogger(__name__)
_RADIAL = P.K1, P.K2, P.K3, P.K4, P.K5, P.K6
# Each group of parameters is tested for significance as one, in this order.
_GROUPS = (
    (P.SX1, P.SX2, P.SY1, P.SY2),
    (P.K6,),
    (P.K5,),
    (P.K4,),
    (P.STRETCH_5,),
    (P.K3,),
    (P.P1, P.P2),
    (P.LOG_ASPECT,),
    (P.READOUT,),
    (P.DRIFT_X, P.DRIFT_Y),
    (P.CENTER_X, P.CENTER_Y),
    (P.K2,),
    (P.K1,),
)
# Of the diagonal: the radius out to which a fisheye is fitted to a radial polynomial.
_FITTED_RADIUS, _FITTED_RAYS = 0.4, 200


def motion_fixes_focal(estimate: Estimate, context: Context) -> bool:
    """Whether the focal's posterior is narrow, for the lens that the motion fixes best."""
    sigma = focal_sigmas(estimate, context).min()
    _log.debug("log focal: sigma %.3f", sigma)
    return bool(sigma < context.tuning.calibration.max_focal_sigma)


def focal_sigmas(estimate: Estimate, context: Context) -> np.ndarray:
    """(L,) of the log focals, by the data alone; infinite where a focal is not estimated."""
    settings, noise = Round(basic_parameters(context)), measure_noise(estimate, context)
    lenses = np.flatnonzero(context.free_lenses([P.LOG_FOCAL], estimate.state))
    nodes = estimate.state.lens_nodes(lenses)

    def posterior_of(chosen: Estimate) -> Posterior:
        return anchored_posterior(chosen, make_problem(chosen, context, settings, noise), context)

    posterior = posterior_of(estimate)
    marginals = posterior.marginals()[nodes, P.LOG_FOCAL, P.LOG_FOCAL]
    variances = marginals * context.tuning.adjustment.overconfidence**2
    steps = jackknife(steps_without_bands(estimate, posterior_of, context), posterior.step())
    disagreement = (steps[:, nodes, P.LOG_FOCAL] ** 2).sum(axis=0)
    # The data's share of the information; the prior damps the variance and the steps by it.
    priors = prior_sigmas(context)[lenses, P.LOG_FOCAL]
    share = np.maximum(1 - variances / priors**2, 1e-6)
    sigmas = np.full(len(context.cameras), np.inf)
    sigmas[lenses] = np.sqrt(variances / share + disagreement / share**2)
    return sigmas


def basic_parameters(context: Context) -> tuple[P, ...]:
    """Those that can be far enough from their priors to mislead the early stages."""
    basic = [P.LOG_FOCAL, P.K1, P.K2, P.READOUT, P.STRETCH_3]
    basic += [P.LOG_ASPECT] * (Optics.SQUEEZE in context.optics)
    return tuple(parameter for parameter in context.allowed_parameters() if parameter in basic)


def try_fisheye(estimate: Estimate, context: Context) -> Estimate:
    """Switch a single strongly distorted lens to the fisheye model if that fits better."""
    state, free, tuning = estimate.state, basic_parameters(context), context.tuning.calibration
    if context.keeps_models or P.K1 not in free or len(state.lenses) > 1:
        return estimate
    if state.families[0] != Family.PERSPECTIVE or state.lenses[0, P.K1] > tuning.fisheye_k1:
        return estimate
    camera, lens = context.cameras[0], Lens(state.lenses[0], Family.PERSPECTIVE)
    reach = _FITTED_RADIUS * np.hypot(camera.width, camera.height)
    xy = np.outer(np.linspace(0, reach, _FITTED_RAYS), [0, 1]) + lens.parameters[CENTER]
    rays = lens.rays(xy)
    # Beyond its fold, the polynomial says nothing.
    rays = rays[np.abs(lens.pixels(rays) - xy)[:, 1] < 1]
    angles = np.arccos(rays[:, 2])
    radii = (lens.pixels(rays)[:, 1] - lens.parameters[P.CENTER_Y]) / lens.focals[1]
    k1 = np.sum((radii - angles) * angles**3) / (np.sum(angles**6) + 1e-12)
    lenses = lens.with_values([*_RADIAL, P.P1, P.P2], 0).with_values(P.K1, k1).parameters[None]
    families = np.array([Family.FISHEYE])
    fisheye = estimate.with_state(replace(state, lenses=lenses, families=families))
    noise = measure_noise(estimate, context)
    results = [solve_round(start, context, Round(free), noise) for start in (estimate, fisheye)]
    plain, curved = results
    wins = curved.summary.final_cost < tuning.fisheye_cost_share * plain.summary.final_cost
    return estimate.with_state((curved if wins else plain).state)


def choose_lens_model(estimate: Estimate, context: Context) -> tuple[Estimate, tuple[P, ...]]:
    """Free every parameter, then put those back to their priors that the data do not move.

    Returns the parameters that stay free.
    """
    allowed, tuning = context.allowed_parameters(), context.tuning.calibration
    masks = context.free_lenses(allowed, estimate.state)
    allowed = tuple(parameter for parameter in allowed if (masks >> parameter & 1).any())
    if not allowed or len(context.cameras) > tuning.max_tested_lenses:
        return estimate, basic_parameters(context)
    noise = measure_noise(estimate, context)
    result = solve_round(estimate, context, Round(allowed), noise)
    lenses, priors = result.state.lenses.copy(), context.prior_lenses
    covariances = _covariances(estimate.with_state(result.state), allowed, noise, context)
    kept = set(allowed)

    def drop(group: list[P]) -> None:
        """Condition the Gaussians on these parameters being at their priors."""
        kept.difference_update(group)
        for lens, covariance, prior in zip(lenses, covariances, priors, strict=True):
            gain = covariance[:, group] @ np.linalg.pinv(covariance[np.ix_(group, group)])
            lens += gain @ (prior - lens)[group]
            lens[group] = prior[group]
            covariance -= gain @ covariance[group]

    for parameters in _GROUPS:
        group = [parameter for parameter in parameters if parameter in kept]
        higher = _RADIAL[_RADIAL.index(parameters[0]) + 1 :] if parameters[0] in _RADIAL else ()
        if not group or kept.intersection(higher):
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


def _covariances(
    estimate: Estimate, free: tuple[P, ...], noise: float, context: Context
) -> np.ndarray:
    """(L, size, size) of each lens."""
    state = estimate.state
    problem = make_problem(estimate, context, Round(free), noise)
    posterior = anchored_posterior(estimate, problem, context)
    lenses, parameters = np.indices((len(state.lenses), len(free))).reshape(2, -1)
    parameters = np.array(free)[parameters]
    columns = posterior.columns(state.lens_nodes(lenses, parameters), parameters % 8)
    covariances = np.zeros((*state.lenses.shape, state.lenses.shape[1]))
    covariances[lenses, parameters] = state.of_lenses(columns)[np.arange(len(lenses)), lenses]
    return covariances * context.tuning.adjustment.overconfidence**2
