"""Which lens parameters to estimate, and which the footage gives no evidence for."""

import logging
from dataclasses import dataclass, replace

import numpy as np

from glomap_ext.cameras import LensParameter as P
from glomap_ext.posterior import Posterior
from vidmap_hloc.geometry.lenses import CENTER
from vidmap_hloc.mapping.adjustment.anchoring import anchored_posterior
from vidmap_hloc.mapping.adjustment.bundle import Round, make_problem, measure_noise, solve_round
from vidmap_hloc.mapping.adjustment.jackknife import jackknife, steps_without_bands
from vidmap_hloc.mapping.core.camera_model import CameraModel
from vidmap_hloc.mapping.core.context import Context
from vidmap_hloc.mapping.core.estimate import Estimate
from vidmap_hloc.mapping.priors.lens import prior_sigmas

_log = logging.getLogger(__name__)
RADIAL = P.K1, P.K2, P.K3, P.K4, P.K5, P.K6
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


@dataclass(frozen=True)
class LensModelOptions:
    # The focal stays at its prior if the motion alone leaves its logarithm a larger sigma.
    max_focal_sigma: float = 0.12
    # A lens parameter that the data move by fewer of its sigmas returns to its prior.
    min_significance: float = 3.0
    # Testing the lenses takes a solve each; with more, all keep the basic parameters.
    max_tested_lenses: int = 8


LENS_MODEL = LensModelOptions()


def focal_sigmas(estimate: Estimate, context: Context) -> np.ndarray:
    """(L,) of the log focals, by the data alone; infinite where a focal is not estimated."""
    # A principal point that is held would seem to fix the focal of a flat scene.
    free = {*basic_parameters(context), *set(CENTER).intersection(context.allowed_parameters())}
    settings, noise = Round(tuple(sorted(free))), measure_noise(estimate, context)
    lenses = np.flatnonzero(context.free_lenses([P.LOG_FOCAL], estimate.state))
    nodes = estimate.state.lens_nodes(lenses)

    def posterior_of(chosen: Estimate) -> Posterior:
        return anchored_posterior(chosen, make_problem(chosen, context, settings, noise), context)

    posterior = posterior_of(estimate)
    marginals = posterior.marginals()[nodes, P.LOG_FOCAL, P.LOG_FOCAL]
    variances = marginals * context.overconfidence**2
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
    basic += [P.LOG_ASPECT] * bool(context.has(CameraModel.SQUEEZE).any())
    basic += CENTER * bool(context.has(CameraModel.OFF_CENTER).any())
    return tuple(parameter for parameter in context.allowed_parameters() if parameter in basic)


def choose_lens_model(estimate: Estimate, context: Context) -> tuple[Estimate, tuple[P, ...]]:
    """Free every parameter, then put those back to their priors that the data do not move.

    Returns the parameters that stay free.
    """
    allowed = context.allowed_parameters()
    masks = context.free_lenses(allowed, estimate.state)
    allowed = tuple(parameter for parameter in allowed if (masks >> parameter & 1).any())
    if not allowed or len(context.cameras) > LENS_MODEL.max_tested_lenses:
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
        higher = RADIAL[RADIAL.index(parameters[0]) + 1 :] if parameters[0] in RADIAL else ()
        if not group or kept.intersection(higher):
            continue
        offsets = (lenses - priors)[:, group]
        information = np.linalg.pinv(covariances[:, group][:, :, group])
        significance = np.sqrt(np.einsum("li,lij,lj->l", offsets, information, offsets).max())
        _log.debug("%s: %.1f sigmas", group[0].name, significance)
        if not significance > LENS_MODEL.min_significance:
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
    return covariances * context.overconfidence**2
