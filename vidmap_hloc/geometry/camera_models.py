"""COLMAP's camera models in the solver's terms."""

from dataclasses import dataclass

from glomap_ext.cameras import Family
from glomap_ext.cameras import LensParameter as P

PANORAMA = "EQUIRECTANGULAR"


@dataclass(frozen=True)
class CameraModel:
    family: Family
    has_aspect: bool
    terms: tuple[P, ...] = ()  # of distortion, in COLMAP's order

    @property
    def parameters(self) -> tuple[P, ...]:
        """Those that it can vary."""
        if self.family == Family.EQUIRECTANGULAR:
            return ()
        return P.LOG_FOCAL, *[P.LOG_ASPECT] * self.has_aspect, P.CENTER_X, P.CENTER_Y, *self.terms


_OPENCV = P.K1, P.K2, P.P1, P.P2
MODELS = {
    "SIMPLE_PINHOLE": CameraModel(Family.PERSPECTIVE, False),
    "PINHOLE": CameraModel(Family.PERSPECTIVE, True),
    "SIMPLE_RADIAL": CameraModel(Family.PERSPECTIVE, False, (P.K1,)),
    "RADIAL": CameraModel(Family.PERSPECTIVE, False, (P.K1, P.K2)),
    "OPENCV": CameraModel(Family.PERSPECTIVE, True, _OPENCV),
    "FULL_OPENCV": CameraModel(Family.PERSPECTIVE, True, (*_OPENCV, P.K3, P.K4, P.K5, P.K6)),
    "SIMPLE_FISHEYE": CameraModel(Family.FISHEYE, False),
    "FISHEYE": CameraModel(Family.FISHEYE, True),
    "SIMPLE_RADIAL_FISHEYE": CameraModel(Family.FISHEYE, False, (P.K1,)),
    "RADIAL_FISHEYE": CameraModel(Family.FISHEYE, False, (P.K1, P.K2)),
    "OPENCV_FISHEYE": CameraModel(Family.FISHEYE, True, (P.K1, P.K2, P.K3, P.K4)),
    "THIN_PRISM_FISHEYE": CameraModel(Family.FISHEYE, True, (*_OPENCV, P.K3, P.K4, P.SX1, P.SY1)),
    # COLMAP counts these from k0, and its p0 acts as the others' p2.
    "RAD_TAN_THIN_PRISM_FISHEYE": CameraModel(
        Family.RAD_TAN_FISHEYE,
        True,
        (P.K1, P.K2, P.K3, P.K4, P.K5, P.K6, P.P2, P.P1, P.SX1, P.SX2, P.SY1, P.SY2),
    ),
    "FOV": CameraModel(Family.FOV, True, (P.K1,)),
    "SIMPLE_DIVISION": CameraModel(Family.DIVISION, False, (P.K1,)),
    "DIVISION": CameraModel(Family.DIVISION, True, (P.K1,)),
    "EUCM": CameraModel(Family.UNIFIED, True, (P.K1, P.K2)),
    PANORAMA: CameraModel(Family.EQUIRECTANGULAR, True),
}
# Those that the COLMAP readers of nerfstudio and gsplat both take, the simplest first.
PORTABLE_MODELS = "SIMPLE_PINHOLE", "PINHOLE", "SIMPLE_RADIAL", "RADIAL", "OPENCV", "OPENCV_FISHEYE"
FISHEYE_FAMILIES = Family.FISHEYE, Family.RAD_TAN_FISHEYE
