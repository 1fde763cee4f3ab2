"""How far the poses of a map can be believed."""

import enum
from dataclasses import dataclass

import numpy as np


class Cause(enum.IntEnum):
    """Why a frame is doubtful. `pipeline.wording` has the words."""

    NONE = 0
    LOOSE = enum.auto()  # the covariance of the poses
    LENS_NOT_FIXED = enum.auto()  # the covariance of the lens
    DISAGREEMENT = enum.auto()  # between regions of the picture
    OTHER_LENS = enum.auto()  # a zoom or other pixels fit better, and give another path
    MISFIT = enum.auto()  # neighbouring points share their residuals
    CONTESTED = enum.auto()  # most of the tracked area is outliers
    FAINT = enum.auto()  # compression may have frozen the picture
    JUMP = enum.auto()
    NOT_CONVERGED = enum.auto()
    CARRIED = enum.auto()  # only the IMU ties it to the rest of its part


@dataclass(frozen=True)
class FrameTrust:
    """For every frame of one part. Sigmas are root mean square errors, in the gauge of the
    similarity that best aligns the part's trusted frames."""

    position_sigmas: np.ndarray  # (F,) in the part's unit
    rotation_sigmas: np.ndarray  # (F,) radians
    causes: np.ndarray  # (F,) `Cause.NONE` unless the frame is doubtful
    scale_sigma: float = 0.0  # of the log of the unit, where something in metres sets that

    def __getitem__(self, rows: np.ndarray) -> "FrameTrust":
        columns = self.position_sigmas[rows], self.rotation_sigmas[rows], self.causes[rows]
        return FrameTrust(*columns, self.scale_sigma)

    @property
    def is_doubtful(self) -> np.ndarray:
        return self.causes != Cause.NONE
