"""Tests focal priors against the matches: EXIF and video tags outlive crops and resizing.

A prior is dropped if a first map that never saw it finds a focal far from it, and fits better than
one that holds it. Motion that does not fix the focal meets neither condition.
"""

import copy
import logging
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pycolmap

from glomap_ext.cameras import LensParameter as P
from vidmap_hloc.geometry.cameras import guess_camera
from vidmap_hloc.geometry.lenses import Lens
from vidmap_hloc.mapping.adjustment.lens_model import focal_sigmas
from vidmap_hloc.mapping.core.context import Context
from vidmap_hloc.mapping.core.inputs import sort_pairs, without_keypoints
from vidmap_hloc.mapping.selection.fitting import Fitter
from vidmap_hloc.mapping.selection.proposals import pure_rotation
from vidmap_hloc.mapping.selection.search import WARM, select
from vidmap_hloc.mapping.start.initialization import blank_state, calibrate_view_graph
from vidmap_hloc.scene.correspondences import Correspondences
from vidmap_hloc.scene.findings import Finding, Kind
from vidmap_hloc.scene.sparse_map import SparseMap

_log = logging.getLogger(__name__)

# Of the log focal. A smaller error, such as a video mode's crop, is left to bundle adjustment.
_MIN_PRIOR_ERROR = 0.2
# By how many of its sigmas the free focal must differ. Short of the second, its map must also gain
# so much in the score: over a plane, a real lens's unmodelled errors move the focal by 3 sigmas.
_NEAR_SIGMAS, _FAR_SIGMAS, _NEAR_GAIN = 2.0, 5.0, 0.1
# View-graph calibration confirms a prior if it comes back from this far on each side, to so near.
_PROBE, _MAX_PROBE_ERROR = 0.4, 0.08
# Cameras of single images are tested as one lens if their log focals round to the same step.
_SAME_FOCAL = 0.1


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


def tested_priors(
    given: Correspondences, ignored: np.ndarray, context: Context
) -> list[pycolmap.Camera]:
    """The context's cameras. One whose prior is wrong has the matches' focal as a weak prior."""
    firsts, lens_of = _alike(given)
    lenses, is_tested = lens_of[given.camera_indices], has_focal_prior(given)[firsts]
    own, cameras = context.cameras, [context.cameras[index] for index in firsts]
    if P.LOG_FOCAL not in context.allowed_parameters() or not is_tested.any():
        return own
    # The focal of a model that cannot hold the distortion would stand in for it.
    models = np.zeros(len(firsts), int)
    context = replace(context, cameras=cameras, models=models, lens_indices=lenses, rigs=None)
    priors = log_focals(cameras)
    pairs = sort_pairs(without_keypoints(given, ignored).pairs, context.options).sequential

    def starting_at(focals: np.ndarray) -> Context:
        starts = [
            with_weak_focal(camera, focal) if tested else camera
            for camera, focal, tested in zip(cameras, focals, is_tested, strict=True)
        ]
        return replace(context, cameras=starts)

    probes = (starting_at(priors + probe) for probe in (-_PROBE, _PROBE))
    votes = (calibrate_view_graph(blank_state(weak), pairs, weak).lenses for weak in probes)
    if all((abs(v[:, P.LOG_FOCAL] - priors) < _MAX_PROBE_ERROR)[is_tested].all() for v in votes):
        return own

    guesses = log_focals([guess_camera(camera.width, camera.height) for camera in cameras])
    fitter = Fitter(given, ignored, starting_at(guesses))
    free = select(fitter.cold(fitter.plain), fitter, WARM)
    free = fitter.warm(free.hypothesis, free)
    state, sigmas = free.estimate.state, focal_sigmas(free.estimate, free.context)
    found = state.lenses[:, P.LOG_FOCAL]
    # Of a zoom, any one focal may be the prior's.
    offsets = np.full(len(priors), np.inf)
    np.minimum.at(offsets, lenses, np.abs((found - priors)[lenses] + state.log_zooms))
    is_wrong = is_tested & (offsets > np.maximum(_MIN_PRIOR_ERROR, _NEAR_SIGMAS * sigmas))
    _log.debug("focal priors %s, found %s, sigmas %s", np.exp(priors), np.exp(found), sigmas)
    if not is_wrong.any():
        return own

    options = replace(context.options, refine_focal=False)
    holding = replace(starting_at(np.where(is_wrong, priors, found)), options=options)
    fitter = Fitter(given, ignored, holding)
    held = select(fitter.cold(fitter.plain), fitter, [pure_rotation])
    held = fitter.warm(held.hypothesis, held)
    gains = fitter.held_out.gains(free, held, fitter.held_out.noise(free, held))
    gains = np.bincount(lenses, gains) / np.bincount(lenses, fitter.held_out.image_areas + 1e-9)
    _log.debug("gains without the priors %s", gains)
    is_wrong &= gains > np.where(offsets > _FAR_SIGMAS * sigmas, 0, _NEAR_GAIN)
    return [
        with_weak_focal(camera, found[lens]) if is_wrong[lens] else camera
        for camera, lens in zip(own, lens_of, strict=True)
    ]


def dropped_priors(given: Correspondences, context: Context, solved: SparseMap) -> list[Finding]:
    """On those that the final map contradicts too; of several cameras, the one in the middle."""
    priors, used = (log_focals(own.cameras)[given.camera_indices] for own in (given, context))
    found = log_focals(solved.cameras)[solved.camera_indices]
    images = np.flatnonzero(
        (np.abs(np.array([used, found]) - priors) > _MIN_PRIOR_ERROR).all(axis=0)
    )
    return [
        Finding(Kind.WRONG_FOCAL_PRIOR, values=(np.exp(priors[image]), np.exp(found[image])))
        for image in images[len(images) // 2 :][:1]
    ]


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
