"""What the mapper has to tell about its result. `pipeline.wording` puts it into words."""

import enum
from dataclasses import dataclass, field

import numpy as np

from vidmap_hloc.scene.trust import Cause


class Kind(enum.Enum):
    SEVERAL_PARTS = enum.auto()  # frames: of the longest part; values: the number of parts
    APART = enum.auto()  # the video is not in the first part; values: its own part
    ALIKE_BUT_APART = enum.auto()  # the same, although some of its images match that part's
    NOT_MOUNTED = enum.auto()  # values: the camera whose place on its rig was not found
    PLAY = enum.auto()  # values: a camera, and the degrees by which it turns on its mount
    UNPOSED = enum.auto()
    JOINED_BY_LOOP = enum.auto()  # frames: where each piece starts
    WEAK = enum.auto()
    NO_PARALLAX = enum.auto()  # frames: of that part
    FOCAL_NOT_FIXED = enum.auto()
    WRONG_FOCAL_PRIOR = enum.auto()  # values: the prior, and the focal that was found
    ZOOM = enum.auto()  # values: the shortest and the longest focal
    SQUEEZE = enum.auto()  # values: fy over fx
    SLIDING_CROP = enum.auto()
    WOBBLE = enum.auto()
    STRETCHED_SIDES = enum.auto()
    RICHER_MODEL = enum.auto()  # values: the name of one that fits better than the one kept
    NOT_METRIC = enum.auto()  # although depth was given
    RIG_NOT_METRIC = enum.auto()  # although its mounts were given
    MOVERS = enum.auto()  # values: the share of the keypoints that was left out
    TURNTABLE = enum.auto()  # a still camera before one rigid thing that turns
    GPS_CLOCK = enum.auto()
    GPS_TOO_FEW = enum.auto()
    GPS_CONTRADICTS = enum.auto()  # values: the usual distance from the path, in metres
    GPS_TOO_SHORT = enum.auto()
    GPS_TOO_COARSE = enum.auto()  # values: the step of its coordinates, in metres
    GPS_SWAPPED = enum.auto()
    GPS_MIRRORED = enum.auto()
    GPS_HEIGHTS_INVERTED = enum.auto()
    GPS_HEIGHTS_CONTRADICT = enum.auto()  # values: as for GPS_CONTRADICTS
    GPS_HEIGHT_UNIT = enum.auto()  # values: how many make a metre
    GPS_OTHER_RATE = enum.auto()  # values: the log's seconds in one of the video's
    IMU_CLOCK = enum.auto()
    IMU_IN_DEGREES = enum.auto()
    IMU_CONTRADICTS = enum.auto()
    IMU_OTHER_RATE = enum.auto()  # values: as for the GPS
    IMU_FORCES_CONTRADICT = enum.auto()
    IMU_OTHER_SIGN = enum.auto()  # and put right
    IMU_OTHER_AXES = enum.auto()  # and put right
    IMU_AMBIGUOUS = enum.auto()
    IMU_DEFIES_GPS = enum.auto()
    IMU_NO_SCALE = enum.auto()
    IMU_NO_UP = enum.auto()
    OTHER_MOUNT = enum.auto()  # than the one given
    STABILISED = enum.auto()
    OTHER_SCALE = enum.auto()  # values: the sensors' metres in one of the depth's or the rig's
    CARRIED = enum.auto()  # frames: that the IMU posed
    SEGMENT = enum.auto()  # frames: doubtful, yet right among themselves; values: its number
    DOUBTFUL = enum.auto()


@dataclass(frozen=True)
class Finding:
    kind: Kind
    frames: np.ndarray = field(default_factory=lambda: np.zeros(0, int))  # ascending
    values: tuple[float | str, ...] = ()
    cause: Cause = Cause.NONE  # of a doubt
    video: int | None = None  # if it is about one
