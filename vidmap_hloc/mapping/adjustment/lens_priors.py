"""What is known about a lens before any image is seen."""

import numpy as np
import pycolmap

from glomap_ext.cameras import LENS_SIZE
from glomap_ext.cameras import LensParameter as P
from glomap_ext.scene import ImageParameter, LinearPriors, State
from glomap_ext.solver import Loss, LossKind
from vidmap_hloc.geometry.lenses import CENTER, DRIFT, STRETCH
from vidmap_hloc.mapping.adjustment.priors import rate_priors, step_priors, value_priors
from vidmap_hloc.mapping.context import Context
from vidmap_hloc.mapping.optics import Optics


def prior_sigmas(context: Context) -> np.ndarray:
    """(L, LENS_SIZE)."""
    cameras = enumerate(context.cameras)
    return np.array([_prior_sigmas(camera, context.for_lens(lens)) for lens, camera in cameras])


def _prior_sigmas(camera: pycolmap.Camera, context: Context) -> np.ndarray:
    known, tuning = camera.has_prior_focal_length, context.tuning.calibration
    is_squeezed = Optics.SQUEEZE in context.optics
    sigmas = np.full(LENS_SIZE, tuning.decentring_sigma)
    sigmas[P.LOG_FOCAL] = tuning.known_focal_sigma if known else tuning.guessed_focal_sigma
    sigmas[P.LOG_ASPECT] = tuning.squeeze_sigma if is_squeezed else tuning.aspect_sigma
    sigmas[CENTER + DRIFT] = tuning.center_sigma * max(camera.width, camera.height)
    sigmas[[P.K1, P.K2, P.K3]] = tuning.radial_sigmas
    sigmas[[P.K4, P.K5, P.K6]] = tuning.radial_sigmas[-1]
    sigmas[STRETCH] = tuning.stretch_sigmas
    sigmas[P.READOUT] = tuning.readout_sigma
    return sigmas


def lens_priors(state: State, free: tuple[P, ...], context: Context) -> LinearPriors:
    sigmas = prior_sigmas(context)
    lenses, parameters = np.indices((len(sigmas), len(free))).reshape(2, -1)
    parameters = np.array(free, int)[parameters]
    return value_priors(
        state.lens_nodes(lenses, parameters),
        parameters % 8,
        context.prior_lenses[lenses, parameters],
        sigmas[lenses, parameters],
        weights=context.tuning.adjustment.overconfidence**2,
    )


def later_images(chosen: np.ndarray, context: Context) -> np.ndarray:
    """Those of a mask that are not the first of their video."""
    return 1 + np.flatnonzero(chosen[1:] & (np.diff(context.videos) == 0))


def zoom_priors(context: Context) -> list[LinearPriors]:
    """A zoom keeps its rate, be it none, and now and then changes it freely."""
    later, tuning = later_images(context.may_have(Optics.ZOOM), context), context.tuning.calibration
    zoom, weight = ImageParameter.LOG_ZOOM, context.tuning.adjustment.overconfidence**2
    priors = [step_priors(later - 1, later, zoom, tuning.zoom_step_sigma, Loss())]
    if context.times is not None:
        triples = later[np.isin(later + 1, later), None] + np.arange(-1, 2)
        triples = triples[context.times[triples[:, 2]] > context.times[triples[:, 0]]]
        sigmas = np.full(len(triples), tuning.zoom_bend_sigma)
        loss = Loss(LossKind.CAUCHY, 1.0, weight)
        priors.append(rate_priors(triples, context.times, sigmas, [zoom], loss))
    return priors


def shift_priors(state: State, means: np.ndarray | float, context: Context) -> LinearPriors:
    """A sliding crop stays near `means` (N, 2)."""
    sides = np.array([max(camera.width, camera.height) for camera in context.cameras])
    count = len(state.centers)
    return value_priors(
        state.shift_nodes().repeat(2),
        np.tile([0, 1], count),
        np.broadcast_to(means, (count, 2)).ravel(),
        context.tuning.calibration.shift_sigma * sides[state.lens_indices].repeat(2),
    )
