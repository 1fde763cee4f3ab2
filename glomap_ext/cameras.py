"""The solver's lenses. Each of COLMAP's camera models is a family with some terms zero."""

from enum import IntEnum

import numpy as np

from glomap_ext.native import native

LENS_BLOCKS = 3  # of eight parameters
LENS_SIZE = 8 * LENS_BLOCKS


class Family(IntEnum):
    PERSPECTIVE = 0
    FISHEYE = 1
    RAD_TAN_FISHEYE = 2
    FOV = 3
    DIVISION = 4
    UNIFIED = 5
    EQUIRECTANGULAR = 6


class LensParameter(IntEnum):
    """A lens is fastest if it is perspective or a fisheye, and needs only the first eight."""

    LOG_FOCAL = 0
    LOG_ASPECT = 1  # fy over fx
    CENTER_X = 2
    CENTER_Y = 3
    K1 = 4
    K2 = 5
    K3 = 6
    READOUT = 7  # multiplies `Observations.shutter_shift`
    K4 = 8
    K5 = 9
    K6 = 10
    P1 = 11
    P2 = 12
    # With t from -1 to 1 across the picture, a column shows t + STRETCH_3 t^3 + STRETCH_5 t^5.
    STRETCH_3 = 13
    STRETCH_5 = 14
    HALF_WIDTH = 15  # pixels; never free
    SX1 = 16
    SX2 = 17
    SY1 = 18
    SY2 = 19
    # The principal point moves by this for each unit of an image's zoom, as in a digital one.
    DRIFT_X = 20
    DRIFT_Y = 21


def project(lens: np.ndarray, family: int, points: np.ndarray) -> np.ndarray:
    """Points (N, 3) to focal lengths (N, 2) from the principal point; NaN where unseen."""
    return native.project(lens, int(family), points)


def unproject(lens: np.ndarray, family: int, xy: np.ndarray) -> np.ndarray:
    """Its inverse, to unit rays. Beyond where the lens ends or folds back, they go on evenly."""
    return native.unproject(lens, int(family), xy)
