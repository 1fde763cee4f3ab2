"""What is known about a lens before any image is seen."""

from dataclasses import dataclass

import numpy as np

from glomap_ext.cameras import LENS_SIZE
from glomap_ext.cameras import LensParameter as P
from glomap_ext.scene import ImageParameter, LinearPriors, State
from glomap_ext.solver import Loss, LossKind
from vidmap_hloc.geometry.lenses import CENTER, DRIFT, STRETCH
from vidmap_hloc.mapping.core.camera_model import CameraModel
from vidmap_hloc.mapping.core.context import Context
from vidmap_hloc.mapping.priors.linear import rate_priors, step_priors, value_priors


@dataclass(frozen=True)
class LensPriorOptions:
    # Sigmas of the priors on a lens. Those of the focal and the aspect are of their logarithms.
    known_focal_sigma: float = 0.05
    guessed_focal_sigma: float = 0.3
    aspect_sigma: float = 0.005
    center_sigma: float = 0.015  # of the image's longer side
    radial_sigmas: tuple[float, float, float] = (0.2, 0.3, 0.5)
    decentring_sigma: float = 0.005  # of the tangential and thin-prism terms
    readout_sigma: float = 0.03  # seconds
    # Under the richer camera models: of a free aspect or principal point, of the stretch, and of
    # each image's shift as a share of the longer side.
    open_sigma: float = 0.3
    stretch_sigmas: tuple[float, float] = (0.2, 0.1)
    shift_sigma: float = 0.01
    # Of the log focal: from image to image, and about the line between an image's neighbours.
    zoom_step_sigma: float = 0.05
    zoom_bend_sigma: float = 1e-4
    # This one also holds while a zoom is sought, or one that begins suddenly would not be found.
    unsteady_zoom_bend_sigma: float = 5e-3


LENS = LensPriorOptions()


def prior_sigmas(context: Context) -> np.ndarray:
    """(L, LENS_SIZE)."""
    known = [camera.has_prior_focal_length for camera in context.cameras]
    sigmas = np.full((len(known), LENS_SIZE), LENS.decentring_sigma)
    sigmas[:, P.LOG_FOCAL] = np.where(known, LENS.known_focal_sigma, LENS.guessed_focal_sigma)
    sigmas[:, P.LOG_ASPECT] = np.where(
        context.has(CameraModel.SQUEEZE), LENS.open_sigma, LENS.aspect_sigma
    )
    shares = np.where(context.has(CameraModel.OFF_CENTER), LENS.open_sigma, LENS.center_sigma)
    sigmas[:, CENTER + DRIFT] = (shares * _longer_sides(context))[:, None]
    sigmas[:, [P.K1, P.K2, P.K3]] = LENS.radial_sigmas
    sigmas[:, [P.K4, P.K5, P.K6]] = LENS.radial_sigmas[-1]
    sigmas[:, STRETCH] = LENS.stretch_sigmas
    sigmas[:, P.READOUT] = LENS.readout_sigma
    return sigmas


def _longer_sides(context: Context) -> np.ndarray:
    return np.array([max(camera.width, camera.height) for camera in context.cameras])


def lens_priors(state: State, free: tuple[P, ...], context: Context) -> LinearPriors:
    sigmas = prior_sigmas(context)
    lenses, parameters = np.indices((len(sigmas), len(free))).reshape(2, -1)
    parameters = np.array(free, int)[parameters]
    return value_priors(
        state.lens_nodes(lenses, parameters),
        parameters % 8,
        context.prior_lenses[lenses, parameters],
        sigmas[lenses, parameters],
        weights=context.overconfidence**2,
    )


def zooming_images(context: Context) -> np.ndarray:
    """Not the first of a video, whose focal is that of its lens."""
    zooms = context.images_with(CameraModel.ZOOM)
    return 1 + np.flatnonzero(zooms[1:] & (np.diff(context.videos) == 0))


def zoom_priors(context: Context) -> list[LinearPriors]:
    """A zoom keeps its rate, be it none, and now and then changes it freely."""
    later = zooming_images(context)
    zoom, weight = ImageParameter.LOG_ZOOM, context.overconfidence**2
    priors = [step_priors(later - 1, later, zoom, LENS.zoom_step_sigma, Loss())]
    if context.times is not None:
        triples = later[np.isin(later + 1, later), None] + np.arange(-1, 2)
        triples = triples[context.times[triples[:, 2]] > context.times[triples[:, 0]]]
        sigmas = np.full(
            len(triples),
            LENS.unsteady_zoom_bend_sigma
            if context.has(CameraModel.UNSTEADY_ZOOM).any()
            else LENS.zoom_bend_sigma,
        )
        loss = Loss(LossKind.CAUCHY, 1.0, weight)
        priors.append(rate_priors(triples, context.times, sigmas, [zoom], loss))
    return priors


def shift_priors(state: State, means: np.ndarray | float, context: Context) -> LinearPriors:
    """A sliding crop stays near `means` (N, 2)."""
    sides, count = _longer_sides(context), len(state.centers)
    return value_priors(
        state.shift_nodes().repeat(2),
        np.tile([0, 1], count),
        np.broadcast_to(means, (count, 2)).ravel(),
        LENS.shift_sigma * sides[state.lens_indices].repeat(2),
    )
