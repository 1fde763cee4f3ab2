"""Which way a portrait picture was read: a turned phone by columns, a crop by rows."""

import logging
from dataclasses import replace

from glomap_ext.cameras import LensParameter
from vidmap_hloc.mapping.adjustment.bundle import Round, measure_noise, solve_round
from vidmap_hloc.mapping.calibration.lens_model import basic_parameters
from vidmap_hloc.mapping.context import Context
from vidmap_hloc.mapping.estimate import Estimate

_log = logging.getLogger(__name__)


def may_be_crop(context: Context) -> bool:
    is_portrait = any(camera.height > camera.width for camera in context.cameras)
    return is_portrait and LensParameter.READOUT in basic_parameters(context)


def fits_as_crop(estimate: Estimate, turned: Context, cropped: Context) -> bool:
    """`estimate` was solved in the `turned` context."""
    settings, noise = Round(basic_parameters(turned)), measure_noise(estimate, turned)
    lenses = estimate.state.lenses.copy()
    lenses[:, LensParameter.READOUT] = 0
    start = estimate.with_state(replace(estimate.state, lenses=lenses))
    by_columns = solve_round(estimate, turned, settings, noise).summary.final_cost
    by_rows = solve_round(start, cropped, settings, noise).summary.final_cost
    _log.debug("cost if read by columns %.0f, by rows %.0f", by_columns, by_rows)
    return by_rows < turned.tuning.calibration.crop_cost_share * by_columns
