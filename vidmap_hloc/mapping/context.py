"""What stays the same through all stages of the mapper."""

from dataclasses import dataclass

import numpy as np
import pycolmap

from glomap_ext.solver import SolverOptions
from vidmap_hloc.mapping.measurements import Measurements
from vidmap_hloc.mapping.options import MapperOptions
from vidmap_hloc.mapping.tuning import Tuning


@dataclass(frozen=True)
class Context:
    measurements: Measurements
    cameras: list[pycolmap.Camera]  # as given
    hold_cameras: bool
    times: np.ndarray | None
    options: MapperOptions
    tuning: Tuning
    threads: int
    # The motion cannot fix the focal or the principal point, so both stay at their priors.
    focal_is_guess: bool = False
    is_crop: bool = False  # see `shutter_phase`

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
