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


def prior_sigmas(camera: pycolmap.Camera, context: Context) -> np.ndarray:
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
    sigmas = np.array([prior_sigmas(camera, context) for camera in context.cameras])
    lenses, parameters = np.indices((len(sigmas), len(free))).reshape(2, -1)
    parameters = np.array(free, int)[parameters]
    return value_priors(
        state.lens_nodes(lenses, parameters),
        parameters % 8,
        context.prior_lenses[lenses, parameters],
        sigmas[lenses, parameters],
        weights=context.tuning.adjustment.overconfidence**2,
    )


def zoom_priors(context: Context) -> list[LinearPriors]:
    """A zoom keeps its rate, be it none, and now and then changes it freely."""
    images, tuning = np.arange(context.measurements.num_images), context.tuning.calibration
    zoom, weight = ImageParameter.LOG_ZOOM, context.tuning.adjustment.overconfidence**2
    priors = [step_priors(images[:-1], images[1:], zoom, tuning.zoom_step_sigma, Loss())]
    if context.times is not None:
        triples = np.column_stack([images[:-2], images[1:-1], images[2:]])
        triples = triples[context.times[2:] > context.times[:-2]]
        sigmas = np.full(len(triples), tuning.zoom_bend_sigma)
        loss = Loss(LossKind.CAUCHY, 1.0, weight)
        priors.append(rate_priors(triples, context.times, sigmas, [zoom], loss))
    return priors


def shift_priors(state: State, means: np.ndarray | float, context: Context) -> LinearPriors:
    """A sliding crop stays near `means` (N, 2)."""
    camera, count = context.cameras[0], len(state.centers)
    return value_priors(
        state.shift_nodes().repeat(2),
        np.tile([0, 1], count),
        np.broadcast_to(means, (count, 2)).ravel(),
        context.tuning.calibration.shift_sigma * max(camera.width, camera.height),
    )
