"""From pairs to a first map: rotation averaging, global positioning and a coarse adjustment."""

import logging
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from glomap_ext.cameras import Family
from glomap_ext.cameras import LensParameter as P
from glomap_ext.scene import State, chain_images
from vidmap_hloc.geometry.camera_models import FISHEYE_FAMILIES, MODELS
from vidmap_hloc.mapping.adjustment.bundle import Round, bundle_adjust, drop_outliers
from vidmap_hloc.mapping.adjustment.lens_model import (
    basic_parameters,
)
from vidmap_hloc.mapping.adjustment.sampling import retriangulate, within_parts
from vidmap_hloc.mapping.core.camera_model import CameraModel
from vidmap_hloc.mapping.core.context import Context
from vidmap_hloc.mapping.core.estimate import Estimate
from vidmap_hloc.mapping.core.forest import Forest, spanning_forest
from vidmap_hloc.mapping.core.thresholds import MAX_PIXEL_ERROR, sampling
from vidmap_hloc.mapping.core.tracks import Tracks
from vidmap_hloc.mapping.priors.depth import fit_depth_scales
from vidmap_hloc.mapping.start.calibration import calibrate_focal, fisheye_focal
from vidmap_hloc.mapping.start.depth_check import flag_inconsistent_depths
from vidmap_hloc.mapping.start.options import START
from vidmap_hloc.mapping.start.positioning import bearings_of, position_globally
from vidmap_hloc.mapping.start.rotations import average_rotations, chain_rotations
from vidmap_hloc.mapping.start.view_graph import estimate_edges
from vidmap_hloc.scene.correspondences import Pair

_log = logging.getLogger(__name__)

# Of the bends that a change of the lens gives its rays, this one counts.
_BEND_QUANTILE = 0.9


def blank_state(context: Context) -> State:
    count = len(context.lens_indices)
    families = [MODELS[camera.model.name].family for camera in context.cameras]
    return State(
        cam_from_world=np.tile(np.eye(3), (count, 1, 1)),
        centers=np.zeros((count, 3)),
        log_depth_scales=np.zeros(count),
        log_zooms=np.zeros(count),
        lens_indices=context.lens_indices,
        lenses=context.prior_lenses.copy(),
        families=np.where(context.has(CameraModel.FISHEYE), Family.FISHEYE, families),
        points=np.zeros((0, 3)),
    )


def calibrate_view_graph(state: State, pairs: Sequence[Pair], context: Context) -> State:
    lenses = state.lenses.copy()
    for index, camera in enumerate(context.cameras):
        if P.LOG_FOCAL not in basic_parameters(context) or camera.has_prior_focal_length:
            continue
        if state.families[index] in FISHEYE_FAMILIES and (
            focal := fisheye_focal(pairs, index, context)
        ):
            lenses[index, P.LOG_FOCAL] = np.log(focal)
        elif not camera.is_spherical():
            lenses[index, P.LOG_FOCAL] += calibrate_focal(pairs, state, index, context)
    _log.debug("view-graph focal %.1f", np.exp(lenses[0, P.LOG_FOCAL]))
    return replace(state, lenses=lenses)


def with_shifts(state: State, context: Context) -> State:
    """With a principal point for each image, if the camera model has that."""
    if state.shifts is None and context.has(CameraModel.SLIDING_CROP).any():
        return replace(state, shifts=np.zeros((len(state.centers), 2)))
    return state


def start_from(
    state: State, pairs: Sequence[Pair], tracks: Tracks, context: Context
) -> tuple[Estimate, Forest]:
    """With the lenses of `state`, and again with the adjusted ones if those differ much."""
    context = context.with_model(CameraModel.UNSTEADY_ZOOM)
    for _ in range(START.max_starts):
        oriented, forest = _orient(with_shifts(state, context), pairs, tracks, context)
        estimate = position_and_adjust(oriented, forest, context)
        if not lens_has_changed(state, estimate.state, tracks, context):
            break
        state = estimate.state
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
    )
    estimate = Estimate(
        replace(state, cam_from_world=rotations, log_depth_scales=np.zeros(count)),
        within_parts(tracks, forest.roots, context),
        forest.roots,
        flag_inconsistent_depths(edges, forest, state, context),
        np.ones(count, bool),
    )
    return estimate, forest


def position_and_adjust(
    estimate: Estimate, forest: Forest, context: Context, resects: bool = False
) -> Estimate:
    """Anew, from the rotations of `estimate`. For `resects`, see `chain_images`."""
    blank = replace(estimate.state, points=np.zeros((len(estimate.tracks), 3)))
    bearings = bearings_of(estimate, context)
    chained = chain_images(blank, bearings, forest.order, forest.parents, context.threads, resects)
    estimate = retriangulate(estimate.with_state(chained), estimate.tracks, context)
    return _adjust_coarsely(position_globally(estimate, context), context)


def _adjust_coarsely(estimate: Estimate, context: Context) -> Estimate:
    """Each round measures the noise anew, so its losses tighten as the map improves."""
    tracks, lens = estimate.tracks, basic_parameters(context)
    if context.depth_in_adjustment:
        estimate = fit_depth_scales(estimate, context)
    # Points behind a camera have no gradient, and would only raise the cost.
    estimate = drop_outliers(estimate, context, START.coarse_filters[0])
    first = tuple(parameter for parameter in lens if parameter != P.K2)
    estimate = bundle_adjust(estimate, context, Round(first))
    estimate = retriangulate(estimate, tracks, context, max_sigmas=START.coarse_filters[1])
    return bundle_adjust(estimate, context, Round(lens))


def lens_has_changed(before: State, after: State, tracks: Tracks, context: Context) -> bool:
    rows = tracks.keypoints[sampling(len(tracks.keypoints))]
    if len(rows) == 0 or context.cameras[0].is_spherical():
        return False
    # Stereographic coordinates hold every ray, and near the axis they are a pinhole's.
    old, new = (
        2 * rays[:, :2] / (1 + 1e-9 + rays[:, 2:])
        for rays in (context.measurements.rays(rows, state) for state in (before, after))
    )
    scaling = np.sum(old * new) / np.sum(old * old)
    focal = np.exp(after.lenses[:, P.LOG_FOCAL].mean())
    bend = focal * np.quantile(np.linalg.norm(new - scaling * old, axis=1), _BEND_QUANTILE)
    _log.debug("lens change: stretch %.3f, bend %.1f px", scaling, bend)
    return (
        abs(scaling - 1) > START.max_scaling or bend > MAX_PIXEL_ERROR * context.measurements.pixel
    )
