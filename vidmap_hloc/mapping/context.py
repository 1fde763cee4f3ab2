"""What stays the same through all stages of the mapper."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pycolmap

from glomap_ext.cameras import Family
from glomap_ext.cameras import LensParameter as P
from glomap_ext.scene import State, free_mask
from glomap_ext.solver import SolverOptions
from vidmap_hloc.geometry.camera_models import MODELS
from vidmap_hloc.geometry.lenses import CENTER, DRIFT, STRETCH, Lens
from vidmap_hloc.mapping.measurements import Measurements
from vidmap_hloc.mapping.optics import Optics
from vidmap_hloc.mapping.options import MapperOptions
from vidmap_hloc.mapping.survey import Survey
from vidmap_hloc.mapping.tuning import Tuning
from vidmap_hloc.scene.rigs import Rigs
from vidmap_hloc.scene.sensors import Sensors

# Where the model is open, the richest portable one of each family bounds it.
_RICHEST = {Family.PERSPECTIVE: "OPENCV", Family.FISHEYE: "OPENCV_FISHEYE"}


@dataclass(frozen=True)
class LensRules:
    """The fields of `Context` in which the lenses of joined videos differ."""

    hold_cameras: bool
    focal_is_guess: bool
    is_crop: bool
    keeps_models: bool
    optics: Optics


@dataclass(frozen=True)
class Context:
    measurements: Measurements
    cameras: list[pycolmap.Camera]  # the priors
    hold_cameras: bool
    times: np.ndarray | None
    options: MapperOptions
    tuning: Tuning
    threads: int
    videos: np.ndarray  # (N,)
    rigs: Rigs | None = None
    # The motion cannot fix the focal or the principal point, so both stay at their priors.
    focal_is_guess: bool = False
    is_crop: bool = False  # see `shutter_phase`
    keeps_models: bool = False  # the cameras come back in the COLMAP models that they have
    optics: Optics = Optics.PLAIN
    # Of videos that were solved apart, which have a lens each. Ask `for_lens` for these fields.
    own_rules: tuple[LensRules, ...] = ()
    sensors: tuple[Sensors, ...] = ()  # of each video, or none
    surveys: tuple[Survey, ...] = ()  # of the parts whose fixes hold

    def for_lens(self, lens: int) -> "Context":
        return replace(self, **vars(self.own_rules[lens]), own_rules=()) if self.own_rules else self

    def with_rules(self, **changes: Any) -> "Context":
        """For every lens."""
        rules = tuple(replace(own, **changes) for own in self.own_rules)
        return replace(self, **changes, own_rules=rules)

    def may_have(self, optics: Optics) -> np.ndarray:
        """(N,) the images that take part, if an estimate has these optics."""
        if not self.own_rules:
            return np.ones(len(self.videos), bool)
        return np.array([optics in own.optics for own in self.own_rules])[self.videos]

    @property
    def crops(self) -> np.ndarray:
        """`is_crop` of each lens."""
        return np.array([self.for_lens(lens).is_crop for lens in range(len(self.cameras))])

    @cached_property
    def prior_lenses(self) -> np.ndarray:
        return np.array([Lens.of(camera).parameters for camera in self.cameras])

    def free_lenses(self, parameters: Sequence[int], state: State) -> np.ndarray:
        """For each lens, the mask of those `parameters` that its camera model can hold."""
        masks = []
        for lens, family in enumerate(state.families.tolist()):
            own, model = self.for_lens(lens), self.cameras[lens].model.name
            model = model if own.keeps_models else _RICHEST.get(family, model)
            mask = free_mask(*MODELS[model].parameters, P.READOUT, *STRETCH, *DRIFT)
            masks.append(mask & free_mask(*own.allowed_parameters()) if self.own_rules else mask)
        return np.array(masks) & free_mask(*parameters)

    def allowed_parameters(self) -> tuple[P, ...]:
        """Of any of the lenses; `free_lenses` narrows them to each."""
        if self.own_rules:
            each = (self.for_lens(lens).allowed_parameters() for lens in range(len(self.cameras)))
            return tuple(sorted(set().union(*each)))
        options = self.options
        allowed: list[P] = []
        if not self.hold_cameras and options.refine_distortion:
            given = {term for camera in self.cameras for term in MODELS[camera.model.name].terms}
            allowed += sorted(given) if self.keeps_models else [P.K1, P.K2, P.K3]
            allowed += STRETCH * (Optics.STRETCHED_SIDES in self.optics)
        if not self.hold_cameras and not self.focal_is_guess:
            allowed += [P.LOG_FOCAL, P.LOG_ASPECT] * options.refine_focal
            drift = DRIFT * (Optics.ZOOM in self.optics)
            allowed += (CENTER + drift) * options.refine_principal_point
        if options.rolling_shutter and self.measurements.shutter_shift is not None:
            allowed.append(P.READOUT)
        return tuple(allowed)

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
