"""The final bundle adjustments, over all tracks."""

from dataclasses import replace

from vidmap_hloc.mapping.adjustment.bundle import Round, bundle_adjust, refine_points
from vidmap_hloc.mapping.adjustment.depth_terms import fit_depth_scales
from vidmap_hloc.mapping.adjustment.selection import retriangulate
from vidmap_hloc.mapping.calibration.lens_model import choose_lens_model
from vidmap_hloc.mapping.context import Context
from vidmap_hloc.mapping.estimate import Estimate
from vidmap_hloc.mapping.tracks import Tracks


def refine(estimate: Estimate, tracks: Tracks, context: Context) -> Estimate:
    """`estimate` holds the inliers of `tracks`. The last pass filters them anew."""
    if context.depth_in_adjustment:
        estimate = fit_depth_scales(estimate, context)
    estimate, lens = choose_lens_model(estimate, context)
    estimate = bundle_adjust(refine_points(estimate, context), context, Round(lens))
    if context.options.graduated:
        tuning = context.tuning.adjustment
        estimate = retriangulate(estimate, tracks, context, max_sigmas=tuning.tight_filter)
        tight = Round(
            lens,
            scale=tuning.tight_loss_scale,
            depth_scale=tuning.tight_depth_scale,
            tolerance=tuning.tight_tolerance,
        )
        estimate = bundle_adjust(estimate, context, tight)
        if not estimate.converged:
            # It may only be crawling towards the tight tolerance; the usual one tells.
            estimate = bundle_adjust(estimate, context, replace(tight, tolerance=Round.tolerance))
    if context.measurements.depth is not None and not context.depth_in_adjustment:
        estimate = fit_depth_scales(estimate, context)
    return estimate
