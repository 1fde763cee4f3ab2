"""From pairs to a first map: rotation averaging, global positioning and a coarse adjustment."""

import logging
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from glomap_ext.cameras import LensParameter as P
from glomap_ext.scene import State, chain_images
from glomap_ext.solver import LossKind
from vidmap_hloc.geometry.camera_models import FISHEYE_FAMILIES, MODELS
from vidmap_hloc.mapping.adjustment.bundle import Round, bundle_adjust, drop_outliers
from vidmap_hloc.mapping.adjustment.depth_terms import fit_depth_scales
from vidmap_hloc.mapping.adjustment.selection import retriangulate, sample_tracks, within_parts
from vidmap_hloc.mapping.calibration.degeneracies import try_rotation_only, try_zoom
from vidmap_hloc.mapping.calibration.focal import calibrate_focal, fisheye_focal
from vidmap_hloc.mapping.calibration.lens_model import (
    basic_parameters,
    motion_fixes_focal,
    try_fisheye,
)
from vidmap_hloc.mapping.context import Context
from vidmap_hloc.mapping.estimate import Estimate
from vidmap_hloc.mapping.forest import Forest, spanning_forest
from vidmap_hloc.mapping.optics import Optics
from vidmap_hloc.mapping.start.depth_check import flag_inconsistent_depths
from vidmap_hloc.mapping.start.positioning import bearings_of, position_globally
from vidmap_hloc.mapping.start.rotations import average_rotations, chain_rotations
from vidmap_hloc.mapping.start.view_graph import estimate_edges
from vidmap_hloc.mapping.tracks import Tracks
from vidmap_hloc.scene.correspondences import Pair

_log = logging.getLogger(__name__)

# Keypoints on which a change of the lens is measured, and the quantile of their bends that counts.
_COMPARED_RAYS, _BEND_QUANTILE = 2000, 0.9


def blank_state(camera_indices: np.ndarray, context: Context) -> State:
    count = len(camera_indices)
    return State(
        cam_from_world=np.tile(np.eye(3), (count, 1, 1)),
        centers=np.zeros((count, 3)),
        log_depth_scales=np.zeros(count),
        log_zooms=np.zeros(count),
        lens_indices=camera_indices,
        lenses=context.prior_lenses.copy(),
        families=np.array([MODELS[camera.model.name].family for camera in context.cameras]),
        points=np.zeros((0, 3)),
    )


def calibrate_view_graph(state: State, pairs: Sequence[Pair], context: Context) -> State:
    lenses = state.lenses.copy()
    for index, camera in enumerate(context.cameras):
        if P.LOG_FOCAL not in basic_parameters(context) or camera.has_prior_focal_length:
            continue
        if state.families[index] in FISHEYE_FAMILIES and (
            focal := fisheye_focal(pairs, state.lens_indices, index, context)
        ):
            lenses[index, P.LOG_FOCAL] = np.log(focal)
        elif not camera.is_spherical():
            lenses[index, P.LOG_FOCAL] += calibrate_focal(pairs, state, index, context)
    _log.debug("view-graph focal %.1f", np.exp(lenses[0, P.LOG_FOCAL]))
    return replace(state, lenses=lenses)


def initialize(
    camera_indices: np.ndarray, pairs: Sequence[Pair], tracks: Tracks, context: Context
) -> tuple[Estimate, Forest, Context]:
    """A map of a sample of `tracks`, and the context with what was learned about the focal."""
    prior = blank_state(camera_indices, context)
    sampled = sample_tracks(tracks, context)
    calibrated = calibrate_view_graph(prior, pairs, context)
    estimate, forest = start_from(calibrated, pairs, sampled, context)
    if P.LOG_FOCAL in basic_parameters(context) and not motion_fixes_focal(estimate, context):
        context = replace(context, focal_is_guess=True)
        estimate, forest = start_from(prior, pairs, sampled, context)
    estimate = try_rotation_only(estimate, pairs, context)
    if estimate.zooming:
        context = replace(context, optics=context.optics | Optics.ZOOM)
    return estimate, forest, context


def start_from(
    state: State, pairs: Sequence[Pair], tracks: Tracks, context: Context
) -> tuple[Estimate, Forest]:
    """With the lenses of `state`, and again with the adjusted ones if those differ much."""
    zooming, calibration = False, context.tuning.calibration
    loose = replace(calibration, zoom_bend_sigma=calibration.first_zoom_bend_sigma)
    context = replace(context, tuning=replace(context.tuning, calibration=loose))
    for _ in range(context.tuning.start.max_starts):
        oriented, forest = _orient(state, pairs, tracks, context)
        positioned = _position(
            replace(oriented, zooming=zooming).with_optics(context.optics), forest, context
        )
        estimate = try_zoom(try_fisheye(_adjust_coarsely(positioned, context), context), context)
        if not _lens_has_changed(state, estimate.state, tracks, context):
            break
        state, zooming = estimate.state, estimate.zooming
    return estimate, forest


def _orient(
    state: State, pairs: Sequence[Pair], tracks: Tracks, context: Context
) -> tuple[Estimate, Forest]:
    """Only the lenses, zooms and shifts of `state` are read."""
    count = context.measurements.num_images
    edges = estimate_edges(pairs, state, context)
    links = np.array([(edge.pair.first, edge.pair.second) for edge in edges], int).reshape(-1, 2)
    inliers = np.array([edge.inliers for edge in edges])
    forest = spanning_forest(links, inliers, count)
    rotations = average_rotations(
        chain_rotations(edges, forest),
        links,
        np.array([edge.second_from_first for edge in edges]).reshape(-1, 3, 3),
        inliers,
        np.zeros(len(edges), bool),
        forest.parents < 0,
        context.tuning.start,
    )
    estimate = Estimate(
        replace(state, cam_from_world=rotations, log_depth_scales=np.zeros(count)),
        within_parts(tracks, forest.roots, context),
        forest.roots,
        flag_inconsistent_depths(edges, forest, state, context),
        np.ones(count, bool),
    )
    return estimate, forest


def _position(estimate: Estimate, forest: Forest, context: Context) -> Estimate:
    blank = replace(estimate.state, points=np.zeros((len(estimate.tracks), 3)))
    bearings = bearings_of(estimate, context)
    chained = chain_images(blank, bearings, forest.order, forest.parents, context.threads)
    estimate = retriangulate(estimate.with_state(chained), estimate.tracks, context)
    return position_globally(estimate, context)


def _adjust_coarsely(estimate: Estimate, context: Context) -> Estimate:
    """Each round measures the noise anew, so its losses tighten as the map improves."""
    tracks, lens = estimate.tracks, basic_parameters(context)
    tuning = context.tuning.start
    if context.depth_in_adjustment:
        estimate = fit_depth_scales(estimate, context)
    # Points behind a camera have no gradient, and would only raise the cost.
    estimate = drop_outliers(estimate, context, tuning.coarse_filters[0])
    first = tuple(parameter for parameter in lens if parameter != P.K2)
    estimate = bundle_adjust(
        estimate, context, Round(first, LossKind.CAUCHY, tuning.coarse_loss_scale)
    )
    estimate = retriangulate(estimate, tracks, context, max_sigmas=tuning.coarse_filters[1])
    return bundle_adjust(estimate, context, Round(lens))


def _lens_has_changed(before: State, after: State, tracks: Tracks, context: Context) -> bool:
    rows = tracks.keypoints[:: 1 + len(tracks.keypoints) // _COMPARED_RAYS]
    if len(rows) == 0 or context.cameras[0].is_spherical():
        return False
    # Stereographic coordinates hold every ray, and near the axis they are a pinhole's.
    old, new = (
        2 * rays[:, :2] / (1 + 1e-9 + rays[:, 2:])
        for rays in (context.measurements.rays(rows, state) for state in (before, after))
    )
    stretch = np.sum(old * new) / np.sum(old * old)
    focal = np.exp(after.lenses[:, P.LOG_FOCAL].mean())
    bend = focal * np.quantile(np.linalg.norm(new - stretch * old, axis=1), _BEND_QUANTILE)
    _log.debug("lens change: stretch %.3f, bend %.1f px", stretch, bend)
    tuning = context.tuning.start
    return (
        abs(stretch - 1) > tuning.max_stretch or bend > tuning.max_bend * context.measurements.pixel
    )
