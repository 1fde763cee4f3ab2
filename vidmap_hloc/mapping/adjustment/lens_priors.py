"""What is known about a lens before any image is seen."""

import numpy as np
import pycolmap

from glomap_ext.scene import LensParameter as P
from glomap_ext.scene import LinearPriors, State
from vidmap_hloc.geometry.lenses import lens_of, pinhole_lens
from vidmap_hloc.mapping.adjustment.priors import value_priors
from vidmap_hloc.mapping.context import Context
from vidmap_hloc.mapping.tuning import CalibrationTuning


def prior_lens(camera: pycolmap.Camera, held: bool) -> np.ndarray:
    return pinhole_lens(camera) if held else lens_of(camera)


def prior_sigmas(camera: pycolmap.Camera, tuning: CalibrationTuning) -> np.ndarray:
    known = camera.has_prior_focal_length
    sigmas = np.empty(len(P))
    sigmas[P.LOG_FOCAL] = tuning.known_focal_sigma if known else tuning.guessed_focal_sigma
    sigmas[P.LOG_ASPECT] = tuning.aspect_sigma
    sigmas[[P.CENTER_X, P.CENTER_Y]] = tuning.center_sigma * max(camera.width, camera.height)
    sigmas[[P.K1, P.K2, P.K3]] = tuning.radial_sigmas
    sigmas[P.READOUT] = tuning.readout_sigma
    return sigmas


def lens_priors(state: State, context: Context) -> LinearPriors:
    cameras, tuning = context.cameras, context.tuning
    means = np.array([prior_lens(camera, context.hold_cameras) for camera in cameras])
    sigmas = np.array([prior_sigmas(camera, tuning.calibration) for camera in cameras])
    lenses, parameters = np.indices(means.shape).reshape(2, -1)
    nodes, weight = len(state.centers) + lenses, tuning.adjustment.overconfidence**2
    return value_priors(nodes, parameters, means.ravel(), sigmas.ravel(), weights=weight)
