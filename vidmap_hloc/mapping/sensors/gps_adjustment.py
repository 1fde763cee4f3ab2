"""Tests each part against its fixes, and adjusts it with those that hold."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from glomap_ext.posterior import CENTER
from vidmap_hloc.geometry.levelling import estimate_up
from vidmap_hloc.geometry.poses import Poses, Trajectory
from vidmap_hloc.mapping.adjustment.anchoring import anchored_posterior
from vidmap_hloc.mapping.adjustment.bundle import (
    bundle_adjust,
    last_round,
    make_problem,
    measure_noise,
)
from vidmap_hloc.mapping.core.context import Context
from vidmap_hloc.mapping.core.estimate import Estimate
from vidmap_hloc.mapping.core.gps_priors import GpsPriors, Knots
from vidmap_hloc.mapping.priors.motion import is_weak
from vidmap_hloc.mapping.sensors.blame import share_blame
from vidmap_hloc.mapping.sensors.knots import MIN_KNOTS, find_lag, make_knots
from vidmap_hloc.mapping.sensors.misreadings import misreading
from vidmap_hloc.mapping.sensors.options import GPS
from vidmap_hloc.mapping.sensors.placement import Placement, place
from vidmap_hloc.mapping.sensors.resolution import without_stairs
from vidmap_hloc.scene.findings import Finding, Kind
from vidmap_hloc.scene.sensors import Fixes, Sensors

_log = logging.getLogger(__name__)


def adjust_to_gps(estimate: Estimate, context: Context) -> tuple[Estimate, Context, list[Finding]]:
    """Where no fixes hold, the estimate comes back as it was."""
    gps_priors, findings, sensors = [], [], context.sensors
    for root, pieces in _pieces(estimate, sensors, context):
        sound, coarsest = [], 0.0
        for video, images, is_main in pieces:
            given = sensors[video].fixes
            assert given is not None
            fixes, step = without_stairs(given)
            own = _knots(fixes, images, estimate, context)
            if isinstance(own, Knots):
                placed = _place(own, estimate, context)
                if _heights_contradict(placed, own, context):
                    own = [Finding(Kind.GPS_HEIGHTS_CONTRADICT, values=(placed.height_error,))]
                elif _contradicts(placed, own, context, is_final=False):
                    own = [Finding(Kind.GPS_CONTRADICTS, values=(placed.error,))]
                else:
                    sound.append(own)
                    coarsest = max(coarsest, step)
                    continue
            findings += [replace(cause, video=video) for cause in own] * is_main
        gps_priors += [GpsPriors(root, Knots.joined(sound), coarsest)] if sound else []
    while gps_priors:
        adjusted, held = _adjust(estimate, gps_priors, context)
        placements = [_place(gps.knots, adjusted, context) for gps in gps_priors]
        failed = [
            (gps.root, placed.error)
            for gps, placed in zip(gps_priors, placements, strict=True)
            if _contradicts(placed, gps.knots, context, is_final=True)
        ]
        if not failed:
            return adjusted, held, findings
        findings.append(Finding(Kind.GPS_CONTRADICTS, values=(failed[0][1],)))
        gps_priors = [gps for gps in gps_priors if gps.root not in dict(failed)]
    return estimate, context, findings


def _pieces(
    estimate: Estimate, sensors: Sequence[Sensors], context: Context
) -> Iterator[tuple[int, list[tuple[int, np.ndarray, bool]]]]:
    """For each part: the videos with fixes, their images in it, and whether those are most."""
    videos = [video for video, own in enumerate(sensors) if own.fixes]
    if not videos:
        return
    roots = np.where(estimate.has_parallax & ~is_weak(estimate, context), estimate.roots, -1)
    for root in np.unique(roots[roots >= 0]).tolist():
        pieces = []
        for video in videos:
            own = roots[context.videos == video]
            if np.count_nonzero(own == root) >= 2:
                images = np.flatnonzero((roots == root) & (context.videos == video))
                pieces.append((video, images, bool(np.bincount(own[own >= 0]).argmax() == root)))
        yield root, pieces


def _knots(
    fixes: Fixes, images: np.ndarray, estimate: Estimate, context: Context
) -> Knots | list[Finding]:
    """Or why the fixes are of no use."""
    poses = Poses(estimate.state.cam_from_world, estimate.state.centers)[images]
    centers = poses.centers
    if context.times is None:
        times = images.astype(float)
        fixes = replace(fixes[np.isin(fixes.times, images)], is_of_images=True)
    else:
        times = context.times[images]
    if len(fixes.times) < MIN_KNOTS:
        return [Finding(Kind.GPS_TOO_FEW)]
    lag = find_lag(fixes, times, centers)
    if causes := misreading(fixes, Trajectory(times, poses), lag):
        return causes
    if lag is None:
        return [Finding(Kind.GPS_CLOCK)]
    fixes = replace(fixes, times=fixes.times - lag)
    fixes = fixes[(fixes.times > times[0] - 1e-3) & (fixes.times < times[-1] + 1e-3)]
    return make_knots(fixes, images, times, centers) or [Finding(Kind.GPS_TOO_FEW)]


def _place(knots: Knots, estimate: Estimate, context: Context) -> Placement:
    poses = Poses(estimate.state.cam_from_world, estimate.state.centers)
    up = estimate_up(poses[knots.images])
    placed = place(poses.centers[knots.images], knots, up, GPS.held_up_sigma)
    _log.debug(
        "GPS: error %.2f m, steps %s m, share %.2f, sigma of the scale %.4f, of up %.4f",
        placed.error,
        placed.drift.sigmas[-1].round(2),
        placed.drift.shares[-1],
        placed.scale_sigma,
        placed.up_sigma,
    )
    return placed


def _contradicts(placed: Placement, knots: Knots, context: Context, is_final: bool) -> bool:
    """Before the adjustment, the path may yet have drifted."""
    size = np.linalg.norm(knots.positions.std(axis=0))
    limit = GPS.max_sigmas * max(*np.median(knots.stated[:, :2], axis=0), GPS.usual_sigma)
    return bool(placed.error > max(limit, 0 if is_final else GPS.max_bend * size))


def _heights_contradict(placed: Placement, knots: Knots, context: Context) -> bool:
    """They alone, and by more than a receiver or a path drifts."""
    size = np.linalg.norm(knots.positions[:, :2].std(axis=0))
    sigma = max(np.median(knots.stated[:, 2]), GPS.usual_sigma)
    limit = max(GPS.max_height_sigmas * sigma, GPS.max_bend * size, placed.error)
    return bool(knots.has_heights.all() and placed.height_error > limit)


def _adjust(
    estimate: Estimate, gps_priors: list[GpsPriors], context: Context
) -> tuple[Estimate, Context]:
    settings = last_round(estimate, context)
    placements = [_place(gps.knots, estimate, context) for gps in gps_priors]
    holds = [placed.scale_sigma < GPS.max_holding_sigma for placed in placements]
    if not any(holds):
        return estimate, replace(context, gps_priors=tuple(gps_priors))
    noise, factor = measure_noise(estimate, context), context.overconfidence
    posterior = anchored_posterior(
        estimate, make_problem(estimate, context, settings, noise), context
    )
    modes = posterior.sample(GPS.modes, np.random.default_rng(0))[..., CENTER]
    modes *= factor / np.sqrt(GPS.modes)
    gps_priors, slacks = gps_priors.copy(), []
    for number in np.flatnonzero(holds):
        knots, placed = gps_priors[number].knots, placements[number]
        centers = estimate.state.centers[knots.images]
        drift, slack = share_blame(centers, modes[:, knots.images], knots, placed)
        estimate, gps_priors[number] = _held(
            estimate, gps_priors[number], replace(placed, drift=drift), context
        )
        slacks.append((len(centers), slack))
    # The verdict then reckons with the same drift.
    context = replace(context, gps_priors=tuple(gps_priors), overconfidence=factor * max(slacks)[1])
    brief = replace(context, options=replace(context.options, max_iterations=GPS.max_iterations))
    return replace(bundle_adjust(estimate, brief, settings), converged=estimate.converged), context


def _held(
    estimate: Estimate, gps: GpsPriors, placed: Placement, context: Context
) -> tuple[Estimate, GpsPriors]:
    """Moves the part into the frame of its fixes. Its unit stays, and may be metres already."""
    state, fit, tracks = estimate.state, placed.local_from_world, estimate.tracks
    is_own = estimate.roots == gps.root
    is_seen = np.zeros(len(tracks), bool)
    is_seen[tracks.points] = is_own[context.measurements.images[tracks.keypoints]]
    centers, points, rotations = (
        state.centers.copy(),
        state.points.copy(),
        state.cam_from_world.copy(),
    )
    centers[is_own] = fit.apply(centers[is_own]) / fit.scale
    points[is_seen] = fit.apply(points[is_seen]) / fit.scale
    rotations[is_own] = rotations[is_own] @ fit.rotation.T
    axis = None
    if placed.up_sigma > GPS.max_free_roll:
        line = np.linalg.eigh(np.cov(centers[gps.knots.images].T))[1][:, -1]
        axis = int(np.abs(rotations[gps.root] @ line).argmax())
    state = replace(state, cam_from_world=rotations, centers=centers, points=points)
    gps = replace(gps, drift=placed.drift, metres=float(fit.scale), held_axis=axis)
    return estimate.with_state(state), gps
