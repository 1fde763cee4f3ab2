"""A lens as the solver holds it: to and from COLMAP's cameras, and between pixels and rays."""

from dataclasses import dataclass, replace

import numpy as np
import pycolmap

from glomap_ext.cameras import LENS_SIZE, Family, project, unproject
from glomap_ext.cameras import LensParameter as P
from vidmap_hloc.geometry.camera_models import MODELS, PANORAMA, PORTABLE_MODELS
from vidmap_hloc.geometry.sizes import Size

CENTER = [P.CENTER_X, P.CENTER_Y]
STRETCH = [P.STRETCH_3, P.STRETCH_5]
DRIFT = [P.DRIFT_X, P.DRIFT_Y]
_STRETCH_SAMPLES = 4096


@dataclass(frozen=True)
class Lens:
    """Unlike a `pycolmap.Camera`, a fisheye goes on beyond 90 degrees."""

    parameters: np.ndarray  # (LENS_SIZE,)
    family: Family

    @staticmethod
    def of(camera: pycolmap.Camera) -> "Lens":
        model, parameters = MODELS[camera.model.name], np.zeros(LENS_SIZE)
        if camera.model.name == PANORAMA:
            focals, center = camera.params / (2 * np.pi, np.pi), camera.params / 2
        else:
            focals = camera.params[camera.focal_length_idxs()]
            center = camera.params[camera.principal_point_idxs()]
        parameters[[P.LOG_FOCAL, P.LOG_ASPECT]] = np.log([focals[0], focals[-1] / focals[0]])
        parameters[CENTER] = center
        parameters[list(model.terms)] = camera.params[camera.extra_params_idxs()]
        parameters[P.HALF_WIDTH] = camera.width / 2
        return Lens(parameters, model.family)

    @property
    def focals(self) -> np.ndarray:
        return np.exp(self.parameters[P.LOG_FOCAL] + np.array([0, self.parameters[P.LOG_ASPECT]]))

    @property
    def is_stretched(self) -> bool:
        return bool(self.parameters[STRETCH].any())

    def with_values(self, which: list[P] | P, values: np.ndarray | float) -> "Lens":
        parameters = self.parameters.copy()
        parameters[which] = values
        return replace(self, parameters=parameters)

    def turned(self, size: Size) -> "Lens":
        """That of the picture once it is turned a quarter anticlockwise."""
        parameters = self.parameters.copy()
        parameters[[P.LOG_FOCAL, P.LOG_ASPECT]] = np.log(self.focals[1]), -parameters[P.LOG_ASPECT]
        for x, y in CENTER, [P.P2, P.P1], [P.SX1, P.SY1], [P.SX2, P.SY2]:
            parameters[[x, y]] = parameters[y], -parameters[x]
        parameters[P.CENTER_Y] += size[0]
        parameters[P.HALF_WIDTH] = size[1] / 2
        return replace(self, parameters=parameters)

    def camera(self, size: Size, model: str | None = None) -> pycolmap.Camera:
        """Without the stretch; by default in the simplest portable model that holds the rest."""
        model = model or self._simplest_model()
        params = [float(side) for side in size]
        if model != PANORAMA:
            focals = self.focals[: 1 + MODELS[model].has_aspect]
            params = [*focals, *self.parameters[[*CENTER, *MODELS[model].terms]]]
        return pycolmap.Camera(model=model, width=size[0], height=size[1], params=params)

    def _simplest_model(self) -> str:
        used = {P(index) for index in np.flatnonzero(self.parameters).tolist()}
        used -= {P.READOUT, P.HALF_WIDTH, *STRETCH, *DRIFT}
        return next(
            name
            for name in (*PORTABLE_MODELS, *MODELS)
            if MODELS[name].family == self.family
            and (name == PANORAMA or used <= set(MODELS[name].parameters))
        )

    def rays(
        self, xy: np.ndarray, zooms: np.ndarray | float = 1.0, shifts: np.ndarray | float = 0.0
    ) -> np.ndarray:
        """Pixels (N, 2) to unit rays; `zooms` (N, 1) and `shifts` (N, 2) are their images'."""
        offsets = self.unstretched(xy) - self.parameters[CENTER] - shifts
        return unproject(self.parameters, self.family, offsets / (self.focals * zooms))

    def pixels(self, points: np.ndarray) -> np.ndarray:
        """Of points (N, 3) in the camera's frame; NaN where it sees nothing."""
        xy = project(self.parameters, self.family, points)
        return self.stretched(xy * self.focals + self.parameters[CENTER])

    def unstretched(self, xy: np.ndarray) -> np.ndarray:
        if not self.is_stretched:
            return xy
        half, (third, fifth) = self.parameters[P.HALF_WIDTH], self.parameters[STRETCH]
        t = xy[:, 0] / half - 1
        return np.column_stack([xy[:, 0] + half * t**3 * (third + fifth * t * t), xy[:, 1]])

    def stretched(self, xy: np.ndarray) -> np.ndarray:
        """The inverse; what the picture does not show stays outside it."""
        if not self.is_stretched:
            return xy
        columns = np.linspace(0, 2 * self.parameters[P.HALF_WIDTH], _STRETCH_SAMPLES)
        shown = np.maximum.accumulate(self.unstretched(np.column_stack([columns, columns]))[:, 0])
        beyond = xy[:, 0] - np.clip(xy[:, 0], shown[0], shown[-1])
        return np.column_stack([np.interp(xy[:, 0], shown, columns) + beyond, xy[:, 1]])


def focals_of(camera: pycolmap.Camera) -> np.ndarray:
    """(2,) pixels; for a panorama, those of a radian. pycolmap's own crash on a panorama."""
    if camera.model.name == PANORAMA:
        return Lens.of(camera).focals
    return camera.params[camera.focal_length_idxs()][[0, -1]]


def with_model(camera: pycolmap.Camera, model: str) -> pycolmap.Camera:
    """The camera as a start for estimating `model`, with the terms that the two share."""
    if model == camera.model.name:
        return camera
    lens, family = Lens.of(camera), MODELS[model].family
    if family != lens.family:
        lens = lens.with_values([P(k) for k in range(P.K1, len(P))], 0)
        # At zero, the FOV model has no slope by its omega, and EUCM none by its alpha.
        lens = lens.with_values(P.K1, 0.5 * (family == Family.FOV))
        lens = lens.with_values(P.K2, 1.0 * (family == Family.UNIFIED))
    converted = lens.camera((camera.width, camera.height), model)
    converted.has_prior_focal_length = camera.has_prior_focal_length
    return converted
