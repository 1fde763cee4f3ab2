"""Whether a misfit is only that of a held calibration, none of which is exact.

If it goes once the lens is free, the minimum is not wrong, and the harm is how far the path moves.
"""

from dataclasses import replace

import numpy as np

from glomap_ext.cameras import Family
from glomap_ext.cameras import LensParameter as P
from glomap_ext.posterior import CENTER, ROTATION
from vidmap_hloc.geometry import quaternions
from vidmap_hloc.geometry.lenses import with_model
from vidmap_hloc.mapping.adjustment.bundle import Round, bundle_adjust
from vidmap_hloc.mapping.core.camera_model import CameraModel
from vidmap_hloc.mapping.core.mapped import Mapped
from vidmap_hloc.mapping.trust.options import VERDICT

_WITH_K3 = {Family.PERSPECTIVE: "FULL_OPENCV", Family.FISHEYE: "OPENCV_FISHEYE"}
_FREED = P.LOG_FOCAL, P.LOG_ASPECT, P.CENTER_X, P.CENTER_Y, P.K1, P.K2, P.K3, P.READOUT


def recalibrated(mapped: Mapped) -> tuple[Mapped, np.ndarray] | None:
    """The map with free lenses, and the step (N, 8) to its poses.

    None if no lens is held, or if a focal is so far off that the camera is another one.
    """
    context, before = mapped.context, mapped.estimate.state
    lenses = range(len(context.cameras))
    if not context.has(CameraModel.HELD).any():
        return None
    families = before.families.tolist()
    if not set(families) <= _WITH_K3.keys():
        return None
    cameras = [with_model(context.cameras[lens], _WITH_K3[families[lens]]) for lens in lenses]
    context = replace(context, cameras=cameras).with_model(CameraModel.FIXED_TYPE, CameraModel.HELD)
    free = tuple(parameter for parameter in _FREED if parameter in context.allowed_parameters())
    estimate = bundle_adjust(mapped.estimate, context, Round(free))
    after = estimate.state
    change = np.abs(after.lenses - before.lenses)[:, [P.LOG_FOCAL, P.LOG_ASPECT]].max()
    if change > VERDICT.max_calibration_error:
        return None
    step = np.zeros((len(before.centers), 8))
    step[:, CENTER] = after.centers - before.centers
    step[:, ROTATION] = quaternions.to_vectors(after.cam_from_world @ before.cam_from_world.mT)
    return replace(mapped, estimate=estimate, context=context), step
