"""How positions from GPS enter the solves."""

import numpy as np

from glomap_ext.scene import FREE_POSE, ImageParameter, LinearPriors, free_mask
from glomap_ext.solver import Loss, LossKind
from vidmap_hloc.mapping.core.context import Context
from vidmap_hloc.mapping.core.gps_priors import GPS_LOSS_SCALE


def free_roots(context: Context) -> np.ndarray:
    """(N,) masks. Where GPS holds a part, its root need not."""
    masks = np.zeros(context.measurements.num_images, int)
    for gps in context.gps_priors:
        if gps.drift:
            axes = [] if gps.held_axis is None else [ImageParameter.ROTATION_X + gps.held_axis]
            masks[gps.root] = FREE_POSE & ~free_mask(*axes)
    return masks


def position_priors(context: Context) -> list[LinearPriors]:
    """On what is new in each knot's error. So a slow drift cannot bend a path that is stiff."""
    priors = []
    loss = Loss(LossKind.CAUCHY, GPS_LOSS_SCALE, context.overconfidence**2)
    for gps in context.gps_priors:
        if (drift := gps.drift) is None:
            continue
        images, unused = gps.knots.images, np.zeros(len(drift.shares))
        before = np.where(drift.shares > 0, np.roll(images, 1), -1)
        nodes = np.column_stack([images, before, np.full(len(images), -1)]).repeat(3, axis=0)
        coefficients = np.column_stack([unused + 1, -drift.shares, unused]).repeat(3, axis=0)
        priors.append(
            LinearPriors(
                nodes,
                gps.metres * coefficients / drift.sigmas.reshape(-1, 1),
                np.tile(np.arange(3), len(images)),
                drift.whiten(gps.knots.positions).ravel(),
                np.ones(len(nodes)),
                loss,
            )
        )
    return priors
