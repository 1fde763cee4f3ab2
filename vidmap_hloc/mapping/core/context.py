"""What stays the same through the stages of the mapper."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, cached_property

import numpy as np
import pycolmap

from glomap_ext.cameras import Family
from glomap_ext.cameras import LensParameter as P
from glomap_ext.scene import Factors, State, free_mask
from glomap_ext.solver import SolverOptions
from vidmap_hloc.geometry.camera_models import MODELS
from vidmap_hloc.geometry.lenses import CENTER, DRIFT, STRETCH, Lens
from vidmap_hloc.geometry.waves import Waves
from vidmap_hloc.mapping.core.camera_model import CameraModel
from vidmap_hloc.mapping.core.gps_priors import GpsPriors
from vidmap_hloc.mapping.core.measurements import Measurements
from vidmap_hloc.mapping.core.scale_link import ScaleLink
from vidmap_hloc.mapping.options import MapperOptions
from vidmap_hloc.scene.rigs import Rigs
from vidmap_hloc.scene.sensors import Sensors

# Where the COLMAP model is open, the richest portable one of each family bounds it.
_RICHEST = {Family.PERSPECTIVE: "OPENCV", Family.FISHEYE: "OPENCV_FISHEYE"}


@dataclass(frozen=True)
class Context:
    measurements: Measurements
    cameras: list[pycolmap.Camera]  # the prior of each lens
    models: np.ndarray  # (L,) the `CameraModel` of each lens
    lens_indices: np.ndarray  # (N,)
    times: np.ndarray | None
    options: MapperOptions
    threads: int
    videos: np.ndarray  # (N,)
    repeats: np.ndarray  # (N,) how many images show the same picture as each
    rigs: Rigs | None = None
    sensors: tuple[Sensors, ...] = ()  # of each video, or none
    gps_priors: tuple[GpsPriors, ...] = ()  # of the parts whose fixes hold
    # Terms on the state's extras, or on nothing but the cameras, that were found in a first map.
    factors: tuple[Factors, ...] = ()
    scale_links: tuple[ScaleLink, ...] = ()
    # By image, what has been taken off the keypoints of a camera that vibrates.
    waves: Mapping[int, Waves] = field(default_factory=dict)
    # Tracking errors are correlated along a track and across an image, so a solve is this many
    # times less certain than its residuals claim. Priors are weighted up to match.
    overconfidence: float = 5.0

    def has(self, model: CameraModel) -> np.ndarray:
        """(L,) the lenses with any of these flags."""
        return self.models & model > 0

    def images_with(self, model: CameraModel) -> np.ndarray:
        return self.has(model)[self.lens_indices]

    def with_model(
        self, added: CameraModel = CameraModel.PLAIN, removed: CameraModel = CameraModel.PLAIN
    ) -> "Context":
        """For every lens."""
        return replace(self, models=self.models & ~removed | added)

    @cached_property
    def prior_lenses(self) -> np.ndarray:
        return np.array([Lens.of(camera).parameters for camera in self.cameras])

    @cached_property
    def _allowed(self) -> np.ndarray:
        """(L,) masks of the lens parameters that the options and the models leave free."""
        has_shutter = self.options.rolling_shutter and self.measurements.shutter_shift is not None
        each = zip(self.models.tolist(), self.cameras, strict=True)
        masks = [_allowed(CameraModel(own), cam.model.name, self.options) for own, cam in each]
        return np.array(masks) | free_mask(P.READOUT) * has_shutter

    def allowed_parameters(self) -> tuple[P, ...]:
        """Of any of the lenses; `free_lenses` narrows them to each."""
        mask = np.bitwise_or.reduce(self._allowed)
        return tuple(parameter for parameter in P if mask >> parameter & 1)

    def free_lenses(self, parameters: Sequence[int], state: State) -> np.ndarray:
        """For each lens, the mask of those `parameters` that it may have."""
        each = self.cameras, state.families.tolist(), self.has(CameraModel.FIXED_TYPE)
        names = [
            camera.model.name if is_fixed else _RICHEST.get(family, camera.model.name)
            for camera, family, is_fixed in zip(*each, strict=True)
        ]
        masks = [free_mask(*MODELS[name].parameters, P.READOUT, *STRETCH, *DRIFT) for name in names]
        return np.array(masks) & self._allowed & free_mask(*parameters)

    @property
    def depth_in_positioning(self) -> bool:
        return self.measurements.depth is not None and self.options.depth_in_positioning

    @property
    def depth_in_adjustment(self) -> bool:
        return self.measurements.depth is not None and self.options.depth_in_adjustment

    @property
    def is_metric(self) -> bool:
        uses_depth = self.depth_in_positioning or self.depth_in_adjustment
        return uses_depth and self.options.metric_scale

    def solver(self, tolerance: float) -> SolverOptions:
        return SolverOptions(self.options.max_iterations, tolerance, self.threads)


@cache
def _allowed(model: CameraModel, name: str, options: MapperOptions) -> int:
    allowed: list[P] = []
    if CameraModel.HELD not in model and options.refine_distortion:
        allowed += MODELS[name].terms if CameraModel.FIXED_TYPE in model else [P.K1, P.K2, P.K3]
        allowed += STRETCH * (CameraModel.STRETCHED_SIDES in model)
    if not model & (CameraModel.HELD | CameraModel.PRIOR_FOCAL):
        allowed += [P.LOG_FOCAL, P.LOG_ASPECT] * options.refine_focal
        allowed += (CENTER + DRIFT * (CameraModel.ZOOM in model)) * options.refine_principal_point
    return free_mask(*allowed)
