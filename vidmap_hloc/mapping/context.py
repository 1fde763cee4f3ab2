"""What stays the same through all stages of the mapper."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pycolmap

from glomap_ext.cameras import Family
from glomap_ext.cameras import LensParameter as P
from glomap_ext.scene import State, free_mask
from glomap_ext.solver import SolverOptions
from vidmap_hloc.geometry.camera_models import MODELS
from vidmap_hloc.geometry.lenses import DRIFT, STRETCH, Lens
from vidmap_hloc.mapping.measurements import Measurements
from vidmap_hloc.mapping.optics import Optics
from vidmap_hloc.mapping.options import MapperOptions
from vidmap_hloc.mapping.tuning import Tuning

# Where the model is open, the richest portable one of each family bounds it.
_RICHEST = {Family.PERSPECTIVE: "OPENCV", Family.FISHEYE: "OPENCV_FISHEYE"}


@dataclass(frozen=True)
class Context:
    measurements: Measurements
    cameras: list[pycolmap.Camera]  # the priors
    hold_cameras: bool
    times: np.ndarray | None
    options: MapperOptions
    tuning: Tuning
    threads: int
    # The motion cannot fix the focal or the principal point, so both stay at their priors.
    focal_is_guess: bool = False
    is_crop: bool = False  # see `shutter_phase`
    keeps_models: bool = False  # the cameras come back in the COLMAP models that they have
    optics: Optics = Optics.PLAIN

    @cached_property
    def prior_lenses(self) -> np.ndarray:
        return np.array([Lens.of(camera).parameters for camera in self.cameras])

    def free_lenses(self, parameters: Sequence[int], state: State) -> np.ndarray:
        """For each lens, the mask of those `parameters` that its camera model can hold."""
        models = (
            camera.model.name if self.keeps_models else _RICHEST.get(family, camera.model.name)
            for camera, family in zip(self.cameras, state.families.tolist(), strict=True)
        )
        masks = [
            free_mask(*MODELS[model].parameters, P.READOUT, *STRETCH, *DRIFT) for model in models
        ]
        return np.array(masks) & free_mask(*parameters)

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
