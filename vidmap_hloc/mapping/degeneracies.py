"""Footage that the usual model would explain wrongly: no parallax, or a zooming lens."""

import logging
from collections.abc import Sequence
from dataclasses import replace

import cv2
import numpy as np

from glomap_ext.scene import LensParameter
from vidmap_hloc.correspondences import Pair
from vidmap_hloc.mapping.adjustment import Round, bundle_adjust
from vidmap_hloc.mapping.context import Context
from vidmap_hloc.mapping.estimate import Estimate
from vidmap_hloc.mapping.selection import retriangulate
from vidmap_hloc.mapping.self_calibration import basic_parameters
from vidmap_hloc.mapping.structure import errors
from vidmap_hloc.mapping.two_view import MIN_INLIERS, sample_links, widest_pairs

_log = logging.getLogger(__name__)

# Errors are compared at this quantile: a near fifth of the picture proves parallax, and a moving
# subject smaller than that does not fake it.
_QUANTILE = 0.8
# Free depths absorb some noise, so a model without them may be this much worse and still be right.
_MAX_ROTATION_PENALTY = 1.6
_NEGLIGIBLE_ERROR = 0.3  # in stated sigmas
_MIN_ZOOM_GAIN = 1.12
_MIN_LOG_ZOOM = 0.05
_SCREENED_PAIRS = 12


def _error_quantiles(estimate: Estimate, context: Context) -> dict[int, float]:
    """For each part that has observations."""
    whitened, _ = errors(estimate.state, estimate.tracks, context.measurements, context.threads)
    roots = estimate.roots[context.measurements.images[estimate.tracks.keypoints]]
    return {
        int(root): float(np.quantile(whitened[roots == root], _QUANTILE))
        for root in np.unique(roots)
    }


def _may_zoom(context: Context) -> bool:
    one_video = context.times is not None and len(context.cameras) == 1
    return context.options.zoom and one_video and not context.hold_cameras


def try_zoom(estimate: Estimate, context: Context) -> Estimate:
    """Let the focal change from image to image if that explains the tracks clearly better."""
    if estimate.zooming or not _may_zoom(context) or len(estimate.tracks.keypoints) == 0:
        return estimate
    settings = Round(basic_parameters(context), tolerance=1e-2)
    zooming = bundle_adjust(replace(estimate, zooming=True), context, settings)
    span = np.ptp(zooming.state.log_zooms)
    before, after = (
        np.log1p(errors(e.state, e.tracks, context.measurements, context.threads)[0] ** 2).mean()
        for e in (estimate, zooming)
    )
    _log.debug("zoom: span %.3f, gain %.3f", span, before / max(after, 1e-12))
    return zooming if span > _MIN_LOG_ZOOM and before > _MIN_ZOOM_GAIN * after else estimate


def try_rotation_only(estimate: Estimate, pairs: Sequence[Pair], context: Context) -> Estimate:
    """Take the translation out of the parts that fit as well without it."""
    if context.measurements.depth is not None:
        return estimate
    observed = np.unique(estimate.roots[context.measurements.images[estimate.tracks.keypoints]])
    suspects = [
        root for root in observed.tolist() if _fits_homographies(estimate, root, pairs, context)
    ]
    if not suspects:
        return estimate
    full = _error_quantiles(estimate, context)
    turning = _without_translation(estimate, suspects, context)
    errors_turning = _error_quantiles(turning, context)
    _log.debug("errors with translation %s, without %s", full, errors_turning)
    confirmed = [
        root
        for root in suspects
        if errors_turning[root] < _MAX_ROTATION_PENALTY * full[root] + _NEGLIGIBLE_ERROR
    ]
    if confirmed == suspects:
        return turning
    return _without_translation(estimate, confirmed, context) if confirmed else estimate


def _without_translation(estimate: Estimate, roots: list[int], context: Context) -> Estimate:
    has_parallax = ~np.isin(estimate.roots, roots)
    state = replace(estimate.state, centers=estimate.state.centers * has_parallax[:, None])
    estimate = replace(estimate, state=state, has_parallax=has_parallax)
    estimate = retriangulate(estimate, estimate.tracks, context)
    for _ in range(2):
        estimate = bundle_adjust(estimate, context, Round(basic_parameters(context)))
        estimate = try_zoom(estimate, context)
    return bundle_adjust(estimate, context, Round(basic_parameters(context)))


def _fits_homographies(
    estimate: Estimate, root: int, pairs: Sequence[Pair], context: Context
) -> bool:
    """A quick screen: a turning camera maps each image onto the others by a homography."""
    own = [
        p for p in pairs if estimate.roots[p.first] == root and len(p.matches) >= 2 * MIN_INLIERS
    ]
    focal = np.exp(estimate.state.lenses[0, LensParameter.LOG_FOCAL])
    shares = []
    for pair in widest_pairs(own, _SCREENED_PAIRS):
        links = sample_links(pair, context.measurements)
        first, second = (
            focal * context.measurements.rays(rows, estimate.state) for rows in links.T
        )
        limit = 2 * context.measurements.pixel
        matrix, inliers = cv2.findHomography(first, second, cv2.RANSAC, limit, maxIters=100)
        shares.append(0.0 if matrix is None else inliers.mean())
    return bool(shares) and bool(np.quantile(shares, 0.25) > 0.7)
