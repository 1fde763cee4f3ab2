"""How far the poses of a map can be believed."""

import enum
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from vidmap_hloc.scene.sparse_map import FramePoses


class Cause(enum.IntEnum):
    """Why a frame is doubtful. `pipeline.wording` has the words."""

    NONE = 0
    LOOSE = enum.auto()  # the covariance of the poses
    LENS_NOT_FIXED = enum.auto()  # the covariance of the lens
    DISAGREEMENT = enum.auto()  # between regions of the picture
    OTHER_LENS = enum.auto()  # a zoom or other pixels fit better, and give another path
    NOISY = enum.auto()  # the errors that the points of an image share
    MISFIT = enum.auto()  # neighbouring points share their residuals
    CONTESTED = enum.auto()  # most of the tracked area is outliers
    FAINT = enum.auto()  # compression may have frozen the picture
    JUMP = enum.auto()
    TWO_VIEWS = enum.auto()
    ZOOM_OR_APPROACH = enum.auto()
    PAN_OR_SLIDE = enum.auto()
    LITTLE_PARALLAX = enum.auto()  # most points have none, so the few that seem to may be movers
    NOT_CONVERGED = enum.auto()
    OTHER_SEGMENT = enum.auto()  # right among its own, but only a loose link ties it to the rest
    CARRIED = enum.auto()  # only the IMU ties it to the rest of its part


@dataclass(frozen=True)
class FrameTrust:
    """For every frame of one part. Sigmas are root mean square errors, in the gauge of the
    similarity that best aligns the part's trusted frames."""

    position_sigmas: np.ndarray  # (F,) in the part's unit
    rotation_sigmas: np.ndarray  # (F,) radians
    causes: np.ndarray  # (F,) `Cause.NONE` unless the frame is doubtful
    segments: np.ndarray  # (F,) 0 for the trusted frames, from 1 for further segments; or -1
    scale_sigma: float = 0.0  # of the log of the unit, where something in metres sets that

    def __getitem__(self, rows: np.ndarray) -> "FrameTrust":
        columns = (
            self.position_sigmas[rows],
            self.rotation_sigmas[rows],
            self.causes[rows],
            self.segments[rows],
        )
        return FrameTrust(*columns, self.scale_sigma)

    @property
    def is_doubtful(self) -> np.ndarray:
        return self.causes != Cause.NONE


def list_segments(
    frames: Sequence[FramePoses], trust: Sequence[FrameTrust]
) -> list[tuple[int, np.ndarray]]:
    """In the order of their numbers: the part of each, and a mask of that part's frames."""
    return [
        (part, chosen)
        for part, (poses, own) in enumerate(zip(frames, trust, strict=True))
        for label in range(own.segments.max() + 1)
        if (chosen := (own.segments == label) & ~poses.is_weak).any()
    ]
