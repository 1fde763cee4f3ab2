"""What is known about a lens before any image is seen."""

import numpy as np
import pycolmap

from glomap_ext.scene import LensParameter as P
from glomap_ext.scene import LinearPriors, State
from vidmap_hloc.mapping.context import Context
from vidmap_hloc.mapping.lens import lens_of, pinhole_lens
from vidmap_hloc.mapping.priors import value_priors


def prior_lens(camera: pycolmap.Camera, held: bool) -> np.ndarray:
    return pinhole_lens(camera) if held else lens_of(camera)


def prior_sigmas(camera: pycolmap.Camera) -> np.ndarray:
    sigmas = np.empty(len(P))
    sigmas[P.LOG_FOCAL] = 0.05 if camera.has_prior_focal_length else 0.3
    sigmas[P.LOG_ASPECT] = 0.005
    sigmas[[P.CENTER_X, P.CENTER_Y]] = 0.015 * max(camera.width, camera.height)
    sigmas[[P.K1, P.K2, P.K3]] = 0.2, 0.3, 0.5
    sigmas[P.READOUT] = 0.03  # seconds
    return sigmas


def lens_priors(state: State, context: Context, weight: float) -> LinearPriors:
    means = np.array([prior_lens(camera, context.hold_cameras) for camera in context.cameras])
    sigmas = np.array([prior_sigmas(camera) for camera in context.cameras])
    lenses, parameters = np.indices(means.shape).reshape(2, -1)
    nodes = len(state.centers) + lenses
    return value_priors(nodes, parameters, means.ravel(), sigmas.ravel(), weights=weight)
