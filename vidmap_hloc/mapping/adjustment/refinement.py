"""The final bundle adjustments, over all tracks."""

from dataclasses import replace

from vidmap_hloc.mapping.adjustment.bundle import TIGHT, Round, bundle_adjust, refine_points
from vidmap_hloc.mapping.adjustment.lens_model import choose_lens_model
from vidmap_hloc.mapping.adjustment.sampling import retriangulate
from vidmap_hloc.mapping.core.context import Context
from vidmap_hloc.mapping.core.estimate import Estimate
from vidmap_hloc.mapping.core.thresholds import TIGHT_FILTER
from vidmap_hloc.mapping.core.tracks import Tracks
from vidmap_hloc.mapping.priors.depth import fit_depth_scales


def refine(estimate: Estimate, tracks: Tracks, context: Context) -> Estimate:
    """`estimate` holds the inliers of `tracks`. The last pass filters them anew."""
    if context.depth_in_adjustment:
        estimate = fit_depth_scales(estimate, context)
    estimate, lens = choose_lens_model(estimate, context)
    estimate = bundle_adjust(refine_points(estimate, context), context, Round(lens))
    if context.options.graduated:
        estimate = retriangulate(estimate, tracks, context, max_sigmas=TIGHT_FILTER)
        tight = replace(TIGHT, lens=lens)
        estimate = bundle_adjust(estimate, context, tight)
        if not estimate.converged:
            # It may only be crawling towards the tight tolerance; the usual one tells.
            estimate = bundle_adjust(estimate, context, replace(tight, tolerance=Round.tolerance))
    if context.measurements.depth is not None and not context.depth_in_adjustment:
        estimate = fit_depth_scales(estimate, context)
    return estimate
