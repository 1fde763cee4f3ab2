"""Footage that the usual model would explain wrongly: no parallax, or a zooming lens."""

import logging
from collections.abc import Sequence
from dataclasses import replace

import cv2
import numpy as np

from glomap_ext.cameras import LensParameter
from glomap_ext.limits import MIN_PAIR_INLIERS
from vidmap_hloc.geometry.rays import on_planes
from vidmap_hloc.mapping.adjustment.bundle import Round, bundle_adjust
from vidmap_hloc.mapping.adjustment.selection import retriangulate
from vidmap_hloc.mapping.calibration.lens_model import basic_parameters
from vidmap_hloc.mapping.context import Context
from vidmap_hloc.mapping.estimate import Estimate
from vidmap_hloc.mapping.optics import Optics
from vidmap_hloc.mapping.pair_samples import sample_links, widest_pairs
from vidmap_hloc.mapping.structure import errors
from vidmap_hloc.scene.correspondences import Pair

_log = logging.getLogger(__name__)

# A trial only has to show whether a zoom gains.
_TRIAL_TOLERANCE = 1e-2
_HOMOGRAPHY_ITERATIONS = 100


def _error_quantiles(estimate: Estimate, context: Context) -> dict[int, float]:
    """For each part that has observations."""
    whitened, _ = errors(estimate.state, estimate.tracks, context.measurements, context.threads)
    roots = estimate.roots[context.measurements.images[estimate.tracks.keypoints]]
    return {
        int(root): float(
            np.quantile(whitened[roots == root], context.tuning.calibration.parallax_quantile)
        )
        for root in np.unique(roots)
    }


def may_vary(context: Context) -> bool:
    """Whether the lens may change from image to image."""
    return context.times is not None and len(context.cameras) == 1 and not context.hold_cameras


def try_zoom(estimate: Estimate, context: Context) -> Estimate:
    """Let the focal change from image to image if that explains the tracks clearly better."""
    may_zoom = context.options.zoom and context.options.refine_focal and may_vary(context)
    # Other optics were chosen against a zoom.
    if (
        estimate.zooming
        or context.optics & ~Optics.FISHEYE
        or not may_zoom
        or len(estimate.tracks.keypoints) == 0
    ):
        return estimate
    settings = Round(basic_parameters(context), tolerance=_TRIAL_TOLERANCE)
    zooming = bundle_adjust(replace(estimate, zooming=True), context, settings)
    span = np.ptp(zooming.state.log_zooms)
    before, after = (
        np.log1p(errors(e.state, e.tracks, context.measurements, context.threads)[0] ** 2).mean()
        for e in (estimate, zooming)
    )
    _log.debug("zoom: span %.3f, gain %.3f", span, before / max(after, 1e-12))
    tuning = context.tuning.calibration
    gains = span > tuning.min_log_zoom and before > tuning.min_zoom_gain * after
    return zooming if gains else estimate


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
    tuning = context.tuning.calibration
    confirmed = [
        root
        for root in suspects
        if errors_turning[root] < tuning.max_rotation_penalty * full[root] + tuning.negligible_error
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
        p
        for p in pairs
        if estimate.roots[p.first] == root and len(p.matches) >= 2 * MIN_PAIR_INLIERS
    ]
    focal = np.exp(estimate.state.lenses[0, LensParameter.LOG_FOCAL])
    shares, tuning = [], context.tuning.calibration
    for pair in widest_pairs(own, tuning.homography_pairs):
        links = sample_links(pair, context)
        first, second = on_planes(*(context.measurements.rays(r, estimate.state) for r in links.T))
        if len(first) < MIN_PAIR_INLIERS:
            continue
        limit = tuning.max_homography_error * context.measurements.pixel
        matrix, inliers = cv2.findHomography(
            focal * first, focal * second, cv2.RANSAC, limit, maxIters=_HOMOGRAPHY_ITERATIONS
        )
        shares.append(0.0 if matrix is None else inliers.mean())
    return bool(shares) and bool(np.quantile(shares, 0.25) > tuning.min_homography_share)
