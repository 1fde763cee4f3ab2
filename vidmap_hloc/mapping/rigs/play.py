"""No rig is quite stiff, nor exactly calibrated or in step. Each shows as a turn on the mount.

Forced into one pose, a camera that rattles by a few pixels would bend the path and the lenses.
"""

import logging
from dataclasses import replace

import numpy as np

from vidmap_hloc.mapping.adjustment.bundle import Round, bundle_adjust, measure_noise, solve_round
from vidmap_hloc.mapping.core.context import Context
from vidmap_hloc.mapping.core.estimate import Estimate
from vidmap_hloc.mapping.rigs.options import RIGS
from vidmap_hloc.support.errors import InputError

_log = logging.getLogger(__name__)


def with_play(estimate: Estimate, context: Context) -> Estimate:
    """Lets the cameras turn on their mounts, as far as they do, if that fits clearly better."""
    assert estimate.mounting and estimate.state.mounts and context.rigs
    mounting, frames = estimate.mounting, estimate.state.mounts.frames
    settings, noise = Round(context.allowed_parameters()), measure_noise(estimate, context)
    loose = replace(estimate, mounting=replace(mounting, play=RIGS.trial_play))
    stiff_cost = solve_round(estimate, context, settings, noise).summary.final_cost
    trial = solve_round(loose, context, settings, noise)
    # Three more unknowns for each image fit some noise, about twice what white noise would.
    chance = 6 * np.count_nonzero(frames != np.arange(len(frames)))
    gain = 1 - (trial.summary.final_cost + chance) / max(stiff_cost, 1e-12)
    loose = loose.with_state(trial.state)
    plays = loose.plays
    _log.debug("play: gain %.3f, %s degrees", gain, np.degrees(plays).round(3))
    if gain < RIGS.min_play_gain:
        return estimate
    if plays.max() > RIGS.max_play:
        raise InputError(
            f"The pictures contradict the rig: {context.rigs.labels[plays.argmax()]} is "
            f"{np.degrees(plays.max()):.1f} degrees from where its mount holds it. Check its "
            "cam_from_rig_rotation, its camera, and that the clocks fit."
        )
    fitted = replace(loose, mounting=replace(mounting, play=float(plays.max())))
    return bundle_adjust(fitted, context, settings)
