"""The final bundle adjustments, over all tracks."""

from vidmap_hloc.mapping.adjustment import Round, bundle_adjust, refine_points
from vidmap_hloc.mapping.context import Context
from vidmap_hloc.mapping.depth_terms import fit_depth_scales
from vidmap_hloc.mapping.estimate import Estimate
from vidmap_hloc.mapping.selection import retriangulate
from vidmap_hloc.mapping.self_calibration import choose_lens_model
from vidmap_hloc.mapping.tracks import Tracks


def refine(estimate: Estimate, tracks: Tracks, context: Context) -> Estimate:
    """`estimate` holds the inliers of `tracks`. The last pass filters them anew."""
    if context.depth_in_adjustment:
        estimate = fit_depth_scales(estimate, context)
    estimate, lens = choose_lens_model(estimate, context)
    estimate = bundle_adjust(refine_points(estimate, context), context, Round(lens))
    if context.options.graduated:
        estimate = retriangulate(estimate, tracks, context, max_sigmas=5)
        tight = Round(lens, scale=1.5, depth_scale=1.0, tolerance=1e-4)
        estimate = bundle_adjust(estimate, context, tight)
    if context.measurements.depth is not None and not context.depth_in_adjustment:
        estimate = fit_depth_scales(estimate, context)
    return estimate
