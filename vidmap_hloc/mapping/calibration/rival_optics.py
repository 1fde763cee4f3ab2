"""Quick trials of other optics on a solved map. They say which is worth a solve of its own."""

import logging
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from glomap_ext.cameras import LensParameter as P
from vidmap_hloc.geometry.camera_models import FISHEYE_FAMILIES, MODELS
from vidmap_hloc.geometry.lenses import Lens
from vidmap_hloc.mapping.adjustment.bundle import Round, measure_noise, solve_round
from vidmap_hloc.mapping.adjustment.selection import sample, within_parts
from vidmap_hloc.mapping.calibration.degeneracies import may_vary
from vidmap_hloc.mapping.calibration.lens_model import (
    basic_parameters,
    try_fisheye,
)
from vidmap_hloc.mapping.context import Context
from vidmap_hloc.mapping.estimate import Estimate
from vidmap_hloc.mapping.mapped import Mapped
from vidmap_hloc.mapping.optics import Optics

_log = logging.getLogger(__name__)

# Far below the gain that counts.
_MODEL_TOLERANCE = 1e-2


def promising_optics(mapped: Mapped) -> Optics | None:
    """The map's own with the one thing added that fits best, if it fits clearly better.

    The others are not offered: one that only absorbs the signs of the cause could gain trust.
    """
    context = replace(mapped.context, focal_is_guess=False)
    if not (candidates := list(_additions(context))):
        return None
    estimate, noise = _sampled(mapped, context)
    usual = _cost(estimate, context, noise)
    gains = {}
    for added in candidates:
        rival = replace(context, optics=context.optics | added)
        start = estimate.with_optics(rival.optics)
        # Two more unknowns for each image fit some noise, about twice what white noise would.
        chance = 4 * len(estimate.roots) * (added == Optics.SLIDING_CROP)
        gains[rival.optics] = 1 - (_cost(start, rival, noise) + chance) / usual
    _log.debug("gains of other optics: %s", {k.name: round(v, 3) for k, v in gains.items()})
    best = max(gains, key=gains.__getitem__)
    return best if gains[best] > context.tuning.calibration.min_optics_gain else None


def richer_model(mapped: Mapped) -> str | None:
    """A camera model that fits clearly better than the one that had to be kept."""
    context = mapped.context
    if not (context.keeps_models and P.LOG_FOCAL in context.allowed_parameters()):
        return None
    estimate, noise = _sampled(mapped, context)
    quick = partial(Round, tolerance=_MODEL_TOLERANCE)
    kept = solve_round(estimate, context, quick(context.allowed_parameters()), noise)
    free = replace(context, keeps_models=False)
    start = try_fisheye(estimate.with_state(kept.state), free)
    richer = solve_round(start, free, quick(free.allowed_parameters()), noise)
    gain = 1 - richer.summary.final_cost / max(kept.summary.final_cost, 1e-12)
    _log.debug("gain of a richer model: %.3f", gain)
    if gain < context.tuning.calibration.min_model_gain:
        return None
    camera, lens = context.cameras[0], Lens(richer.state.lenses[0], richer.state.families[0])
    return lens.camera((camera.width, camera.height)).model.name


def may_be_fisheye(context: Context) -> bool:
    family = MODELS[context.cameras[0].model.name].family
    is_open = not context.keeps_models and len(context.cameras) == 1
    return (
        is_open
        and {P.K1, P.LOG_FOCAL} <= set(context.allowed_parameters())
        and family not in FISHEYE_FAMILIES
    )


def _additions(context: Context) -> Iterator[Optics]:
    options, models = context.options, [MODELS[camera.model.name] for camera in context.cameras]
    if context.hold_cameras or not options.other_optics:
        return
    has_aspect = not context.keeps_models or all(model.has_aspect for model in models)
    is_allowed = {
        Optics.ZOOM: may_vary(context) and options.zoom and options.refine_focal,
        Optics.SQUEEZE: has_aspect and options.refine_focal,
        Optics.SLIDING_CROP: may_vary(context) and options.refine_principal_point,
        Optics.STRETCHED_SIDES: may_vary(context)
        and options.refine_distortion
        and not context.keeps_models,
    }
    yield from (added for added in is_allowed if is_allowed[added] and added not in context.optics)


def _sampled(mapped: Mapped, context: Context) -> tuple[Estimate, float]:
    """With the tracks that the map rejected too: other optics may explain them."""
    tracks = within_parts(mapped.tracked, mapped.estimate.roots, context)
    estimate = sample(mapped.estimate, tracks, context)
    return estimate, measure_noise(mapped.estimate, context)


def _cost(estimate: Estimate, context: Context, noise: float) -> float:
    result = solve_round(estimate, context, Round(basic_parameters(context)), noise)
    return max(result.summary.final_cost, 1e-12)
