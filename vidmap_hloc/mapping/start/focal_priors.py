"""Tests focal priors against the matches: EXIF and video tags outlive crops and resizing.

A prior is dropped if a first map that never saw it finds a focal far from it, and fits better than
one that holds it. Motion that does not fix the focal meets neither condition.
"""

import copy
import logging
from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pycolmap

from glomap_ext.cameras import LensParameter as P
from glomap_ext.scene import State
from vidmap_hloc.geometry.cameras import guess_camera
from vidmap_hloc.geometry.lenses import Lens
from vidmap_hloc.mapping.adjustment.bundle import refine_points
from vidmap_hloc.mapping.adjustment.selection import retriangulate, sample_tracks
from vidmap_hloc.mapping.calibration.degeneracies import try_rotation_only
from vidmap_hloc.mapping.calibration.lens_model import focal_sigmas
from vidmap_hloc.mapping.context import Context
from vidmap_hloc.mapping.estimate import Estimate
from vidmap_hloc.mapping.start.initialization import blank_state, calibrate_view_graph, start_from
from vidmap_hloc.mapping.structure import errors
from vidmap_hloc.mapping.tracks import Tracks
from vidmap_hloc.scene.correspondences import Correspondences, Pair
from vidmap_hloc.scene.sparse_map import SparseMap

_log = logging.getLogger(__name__)

# Of the log focal. A smaller error, such as a video mode's crop, is left to bundle adjustment.
_MIN_PRIOR_ERROR = 0.2
# By how many of its sigmas the free focal must differ, and the most that its map may then cost, as
# a share of the cost with the prior. Two right starts differ by 0.002. Over a plane, a real lens's
# unmodelled errors have moved the focal by 3 sigmas, for a cost of 0.97.
_NEAR_SIGMAS, _NEAR_COST = 2.0, 0.9
_FAR_SIGMAS, _FAR_COST = 5.0, 0.995
# A wrong focal fits a pure rotation as well, by a false translation, so there a tie is enough.
_ROTATION_COST = 1.05
_MAX_ERROR = 100.0  # sigmas; stands for a point behind the camera too
# View-graph calibration confirms a prior if it comes back from this far on each side, to so near.
_PROBE, _MAX_PROBE_ERROR = 0.4, 0.08
# Cameras of single images are tested as one lens if their log focals round to the same step.
_SAME_FOCAL = 0.1


class DroppedPriors(NamedTuple):
    """In pixels; of several cameras, those of the one in the middle."""

    prior: float
    found: float


def has_focal_prior(given: Correspondences) -> np.ndarray:
    """For each camera. A video's tags give a weak prior, which has no flag."""

    def has_prior(camera: pycolmap.Camera) -> bool:
        guess = guess_camera(camera.width, camera.height).focal_length
        is_tagged = given.times is not None and camera.mean_focal_length() != guess
        return camera.has_prior_focal_length or is_tagged

    return np.array([not camera.is_spherical() and has_prior(camera) for camera in given.cameras])


def log_focals(cameras: Sequence[pycolmap.Camera]) -> np.ndarray:
    return np.array([Lens.of(camera).parameters[P.LOG_FOCAL] for camera in cameras])


def with_weak_focal(camera: pycolmap.Camera, log_focal: float) -> pycolmap.Camera:
    camera, params = copy.copy(camera), camera.params.copy()
    params[camera.focal_length_idxs()] *= np.exp(log_focal - log_focals([camera])[0])
    camera.params, camera.has_prior_focal_length = params, False
    return camera


def replace_wrong_priors(
    given: Correspondences, pairs: Sequence[Pair], tracks: Tracks, context: Context
) -> dict[int, pycolmap.Camera]:
    """For each camera whose prior is wrong, one with the focal of the matches as a weak prior."""
    firsts, lens_of = _alike(given)
    lenses, is_tested = lens_of[given.camera_indices], has_focal_prior(given)[firsts]
    cameras = [context.cameras[index] for index in firsts]
    # The focal of a model that cannot hold the distortion would stand in for it.
    context = replace(context, cameras=cameras, rigs=None, keeps_models=False)
    priors = log_focals(cameras)

    def starting_at(focals: np.ndarray) -> tuple[State, Context]:
        starts = [
            with_weak_focal(camera, focal) if tested else camera
            for camera, focal, tested in zip(cameras, focals, is_tested, strict=True)
        ]
        weak = replace(context, cameras=starts)
        return calibrate_view_graph(blank_state(lenses, weak), pairs, weak), weak

    votes = (starting_at(priors + probe)[0].lenses[:, P.LOG_FOCAL] for probe in (-_PROBE, _PROBE))
    if all((np.abs(voted - priors) < _MAX_PROBE_ERROR)[is_tested].all() for voted in votes):
        return {}

    tracks = sample_tracks(tracks, context)
    state, weak = starting_at(log_focals([guess_camera(c.width, c.height) for c in cameras]))
    free, _ = start_from(state, pairs, tracks, weak)
    found, sigmas = free.state.lenses[:, P.LOG_FOCAL], focal_sigmas(free, weak)
    # Of a zoom, any one focal may be the prior's.
    offsets = np.full(len(priors), np.inf)
    np.minimum.at(offsets, lenses, np.abs((found - priors)[lenses] + free.state.log_zooms))
    is_wrong = is_tested & (offsets > np.maximum(_MIN_PRIOR_ERROR, _NEAR_SIGMAS * sigmas))
    _log.debug("focal priors %s, found %s, sigmas %s", np.exp(priors), np.exp(found), sigmas)
    if not is_wrong.any():
        return {}

    holding = replace(context, options=replace(context.options, refine_focal=False))
    state = blank_state(lenses, holding)
    state.lenses[~is_wrong, P.LOG_FOCAL] = found[~is_wrong]
    held, _ = start_from(state, pairs, tracks, holding)
    with_prior, without = _costs(held, tracks, holding), _costs(free, tracks, weak)
    _log.debug("costs with the priors %s, without %s", with_prior, without)
    is_far = offsets > _FAR_SIGMAS * sigmas
    limits = np.where(is_far, _FAR_COST, _NEAR_COST)
    has_parallax = try_rotation_only(free, pairs, weak).has_parallax
    only_turns = np.bincount(lenses, has_parallax, len(priors)) == 0
    is_fixed = sigmas < context.tuning.calibration.max_focal_sigma
    limits[only_turns & is_far & is_fixed] = _ROTATION_COST
    is_wrong &= without < limits * with_prior
    return {
        index: with_weak_focal(given.cameras[index], found[lens_of[index]])
        for index in np.flatnonzero(is_wrong[lens_of]).tolist()
    }


def dropped_priors(
    given: Correspondences, cameras: Collection[int], solved: SparseMap
) -> DroppedPriors | None:
    """Those of `cameras` that the final map contradicts too."""
    priors = log_focals(given.cameras)[given.camera_indices]
    found = log_focals(solved.cameras)[solved.camera_indices]
    is_dropped = np.isin(given.camera_indices, list(cameras))
    images = np.flatnonzero(is_dropped & (np.abs(found - priors) > _MIN_PRIOR_ERROR))
    if not len(images):
        return None
    middle = images[len(images) // 2]
    return DroppedPriors(float(np.exp(priors[middle])), float(np.exp(found[middle])))


def _alike(given: Correspondences) -> tuple[np.ndarray, np.ndarray]:
    """The first camera of each lens, and the lens of each camera."""
    uses = np.bincount(given.camera_indices, minlength=len(given.cameras))
    keys = np.column_stack(
        [
            [(c.model.value, c.width, c.height, c.has_prior_focal_length) for c in given.cameras],
            np.round(log_focals(given.cameras) / _SAME_FOCAL),
            np.where(uses > 1, np.arange(len(uses)), -1),
        ]
    )
    _, firsts, lenses = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    return firsts, lenses.ravel()


def _costs(estimate: Estimate, tracks: Tracks, context: Context) -> np.ndarray:
    """For each lens, the Cauchy cost of `tracks`, also of those that the estimate rejected."""
    state = refine_points(retriangulate(estimate, tracks, context), context).state
    whitened, _ = errors(state, tracks, context.measurements, context.threads)
    lenses = state.lens_indices[context.measurements.images[tracks.keypoints]]
    return np.bincount(lenses, np.log1p(np.fmin(whitened, _MAX_ERROR) ** 2), len(state.lenses))
