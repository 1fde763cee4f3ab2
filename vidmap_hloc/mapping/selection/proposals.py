"""Each proposal offers rivals to the best candidate so far. None of them decides."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import compress

import cv2
import numpy as np

from glomap_ext.cameras import Family
from glomap_ext.cameras import LensParameter as P
from glomap_ext.limits import MIN_PAIR_INLIERS
from glomap_ext.scene import State
from vidmap_hloc.geometry.camera_models import FISHEYE_FAMILIES, MODELS
from vidmap_hloc.geometry.lenses import CENTER, Lens
from vidmap_hloc.geometry.rays import on_planes
from vidmap_hloc.mapping.adjustment.bundle import measure_noise
from vidmap_hloc.mapping.adjustment.lens_model import RADIAL
from vidmap_hloc.mapping.core.camera_model import CameraModel
from vidmap_hloc.mapping.core.context import Context
from vidmap_hloc.mapping.core.pair_samples import sample_links, widest_pairs
from vidmap_hloc.mapping.core.thresholds import MAX_PIXEL_ERROR, SAMPLED_PAIRS
from vidmap_hloc.mapping.motion import movers
from vidmap_hloc.mapping.motion.segmentation import may_have_movers
from vidmap_hloc.mapping.selection.fitting import Fitter
from vidmap_hloc.mapping.selection.hypothesis import Candidate
from vidmap_hloc.mapping.selection.score import price_of
from vidmap_hloc.mapping.start.calibration import fisheye_focal
from vidmap_hloc.mapping.start.initialization import lens_has_changed
from vidmap_hloc.scene.correspondences import Pair
from vidmap_hloc.support.errors import ReconstructionError


@dataclass(frozen=True)
class ProposalOptions:
    """What is not worth a trial."""

    # One linear step with some richer model must gain so many times its price.
    min_linear_gain: float = 1.5
    # A zoom must change the log focal by so much.
    min_log_zoom: float = 0.03
    # Barrel distortion this strong may be a fisheye's.
    fisheye_k1: float = -0.15
    # The cold starts need errors of so many stated sigmas in this share of a tenth of the images.
    outlier_sigmas: float = 3.0
    min_outlier_share: float = 0.07
    # A pure rotation needs this share of the matches on a homography, in most pairs.
    min_homography_share: float = 0.5


PROPOSALS = ProposalOptions()
Proposal = Callable[[Candidate, Fitter], Iterator[Candidate]]


def richer_models(best: Candidate, fitter: Fitter) -> Iterator[Candidate]:
    """Only the one that fits best, whatever its price: the others take up signs of its cause."""
    models = _open_models(best.context) & ~CameraModel.FISHEYE
    if not _may_gain(models, best, fitter):
        models &= CameraModel.READ_BY_ROWS | CameraModel.UNSTEADY_ZOOM  # no small step shows these
    if rivals := [fitter.warm(best.hypothesis.with_model(added), best) for added in models]:
        noise = fitter.held_out.noise(*rivals)
        yield from _unless_idle_zoom(
            min(rivals, key=lambda own: fitter.held_out.costs(own, noise).sum())
        )


def fisheye_from_barrel(best: Candidate, fitter: Fitter) -> Iterator[Candidate]:
    state = best.estimate.state
    if CameraModel.FISHEYE in _open_models(best.context) and (
        fisheye := as_fisheye(state, best.context)
    ):
        yield fitter.warm(best.hypothesis.with_model(CameraModel.FISHEYE), best, fisheye)


def pure_rotation(best: Candidate, fitter: Fitter) -> Iterator[Candidate]:
    """With and without a zoom, in the parts that gain by it."""
    if best.context.measurements.depth is not None:
        return
    roots, turning = best.estimate.roots, best.hypothesis.only_turns
    pairs = [pair for pair in fitter.pairs(best.hypothesis) if not turning[pair.first]]
    of_pairs = roots[[pair.first for pair in pairs]]
    flat = [
        root
        for root in np.unique(of_pairs)
        if _fit_homographies(list(compress(pairs, of_pairs == root)), best)
    ]
    for added in {CameraModel.PLAIN, _open_models(best.context) & CameraModel.ZOOM} if flat else ():
        hypothesis = replace(best.hypothesis, only_turns=turning | np.isin(roots, flat))
        rival = fitter.warm(hypothesis.with_model(added), best)
        gains = fitter.held_out.gains(rival, best, fitter.held_out.noise(rival, best))
        gaining = turning | (hypothesis.only_turns & (np.bincount(roots, gains) > 0)[roots])
        if (gaining > turning).any() and (gaining < hypothesis.only_turns).any():
            rival = fitter.warm(replace(rival.hypothesis, only_turns=gaining), best)
        yield from _unless_idle_zoom(rival)


def restart(best: Candidate, fitter: Fitter) -> Iterator[Candidate]:
    """The pairs' relative poses were found with a lens that has since changed much."""
    state = best.estimate.state
    if lens_has_changed(best.started_with, state, best.estimate.tracks, best.context):
        yield fitter.cold(best.hypothesis, state)


def wide_fisheye(best: Candidate, fitter: Fitter) -> Iterator[Candidate]:
    """So wide that a pinhole is no start."""
    if (
        CameraModel.FISHEYE in _open_models(best.context)
        and best.context.options.other_optics
        and _has_outliers(best, fitter)
        and fisheye_focal(fitter.pairs(best.hypothesis), 0, best.context)
    ):
        hypothesis = replace(
            fitter.plain, model=CameraModel.FISHEYE, left_out=best.hypothesis.left_out
        )
        yield fitter.cold(hypothesis)


def without_movers(best: Candidate, fitter: Fitter) -> Iterator[Candidate]:
    """Another motion is the scene's. The best map may follow a mover, so this starts cold."""
    has_hints = fitter.given.keypoints.may_move is not None
    if not (best.context.options.find_movers and (has_hints or _has_outliers(best, fitter))):
        return
    # Any other model may only have stood in for the movers.
    plain = fitter.plain.with_model(best.hypothesis.model & CameraModel.FISHEYE)
    tracks, context = fitter.tracks, fitter.context_of(plain)
    if CameraModel.FISHEYE in plain.model:
        lens, size = (
            Lens(best.estimate.state.lenses[0], Family.FISHEYE),
            context.measurements.sizes[0],
        )
        context = replace(context, cameras=[lens.camera(tuple(size))])
    if not may_have_movers(fitter.given, tracks, context):
        return
    suspected = movers.suspects(fitter.given, tracks, context)
    if not movers.are_many(suspected, tracks, context):
        return
    with suppress(ReconstructionError):
        cautious = fitter.cold(replace(plain, left_out=plain.left_out | suspected))
        is_moving = movers.confirmed(suspected, tracks, cautious.estimate, cautious.context)
        if movers.are_many(is_moving, tracks, context):
            yield fitter.warm(replace(plain, left_out=plain.left_out | is_moving), cautious)


def as_fisheye(state: State, context: Context) -> State | None:
    """With the fisheye nearest to its one lens, if that has strong barrel distortion."""
    if state.families[0] != Family.PERSPECTIVE or state.lenses[0, P.K1] > PROPOSALS.fisheye_k1:
        return None
    camera, lens = context.cameras[0], Lens(state.lenses[0], Family.PERSPECTIVE)
    radii = np.linspace(0, np.hypot(camera.width, camera.height) / 2.5)
    xy = np.outer(radii, [0, 1]) + lens.parameters[CENTER]
    rays = lens.rays(xy)
    # Beyond its fold, the polynomial says nothing.
    is_sound = np.abs(lens.pixels(rays) - xy)[:, 1] < 1
    angles, radii = np.arccos(rays[is_sound, 2]), radii[is_sound] / lens.focals[1]
    k1 = np.sum((radii - angles) * angles**3) / (np.sum(angles**6) + 1e-12)
    fisheye = lens.with_values([*RADIAL, P.P1, P.P2], 0).with_values(P.K1, k1)
    return replace(state, lenses=fisheye.parameters[None], families=np.array([Family.FISHEYE]))


def _open_models(context: Context) -> CameraModel:
    """Those that the options and the cameras allow, and that are not taken yet."""
    options, allowed, first = context.options, context.allowed_parameters(), context.cameras[0]
    types = [MODELS[camera.model.name] for camera in context.cameras]
    is_open, is_single = not context.has(CameraModel.FIXED_TYPE).any(), len(types) == 1
    may_vary, others = is_single and context.times is not None, options.other_optics
    is_allowed = {
        CameraModel.ZOOM: may_vary and options.zoom and P.LOG_FOCAL in allowed,
        CameraModel.UNSTEADY_ZOOM: context.has(CameraModel.ZOOM).any(),
        CameraModel.SQUEEZE: others
        and P.LOG_ASPECT in allowed
        and (is_open or all(own.has_aspect for own in types)),
        CameraModel.SLIDING_CROP: others and may_vary and P.CENTER_X in allowed,
        CameraModel.OFF_CENTER: others and is_single and P.CENTER_X in allowed,
        CameraModel.STRETCHED_SIDES: others and may_vary and is_open and P.K1 in allowed,
        CameraModel.FISHEYE: is_single
        and is_open
        and {P.K1, P.LOG_FOCAL} <= set(allowed)
        and types[0].family not in FISHEYE_FAMILIES,
        CameraModel.READ_BY_ROWS: P.READOUT in allowed and first.height > first.width,
    }
    return CameraModel(sum(compress(is_allowed, is_allowed.values())) & ~int(context.models[0]))


def _may_gain(models: CameraModel, best: Candidate, fitter: Fitter) -> bool:
    """A screen that costs a tenth of the trials."""
    noise = measure_noise(best.estimate, best.context)
    usual = fitter.linear_gain(CameraModel.PLAIN, best, noise)
    loose = CameraModel.UNSTEADY_ZOOM
    return any(
        fitter.linear_gain(added | loose, best, noise) - usual
        > PROPOSALS.min_linear_gain * price_of(added)
        for added in models & ~(CameraModel.READ_BY_ROWS | loose)
    )


def _unless_idle_zoom(rival: Candidate) -> Iterator[Candidate]:
    is_idle = np.ptp(rival.estimate.state.log_zooms) < PROPOSALS.min_log_zoom
    if not (CameraModel.ZOOM in rival.hypothesis.model and is_idle):
        yield rival


def _has_outliers(best: Candidate, fitter: Fitter) -> bool:
    shares = fitter.held_out.shares_beyond(best, PROPOSALS.outlier_sigmas)
    return bool(np.quantile(shares, 0.9) > PROPOSALS.min_outlier_share)


def _fit_homographies(pairs: list[Pair], best: Candidate) -> bool:
    """A turning camera maps each image onto the others by a homography."""
    state, measurements, shares = best.estimate.state, best.context.measurements, []
    focal = np.exp(state.lenses[0, P.LOG_FOCAL])
    strong = [pair for pair in pairs if len(pair.matches) >= 2 * MIN_PAIR_INLIERS]
    for pair in widest_pairs(strong, SAMPLED_PAIRS):
        links = sample_links(pair, best.context)
        first, second = on_planes(*(measurements.rays(rows, state) for rows in links.T))
        if len(first) >= MIN_PAIR_INLIERS:
            limit = MAX_PIXEL_ERROR * measurements.pixel
            matrix, inliers = cv2.findHomography(
                focal * first, focal * second, cv2.RANSAC, limit, maxIters=100
            )
            shares.append(0.0 if matrix is None else inliers.mean())
    return bool(shares) and bool(np.quantile(shares, 0.25) > PROPOSALS.min_homography_share)
