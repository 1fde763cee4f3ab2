"""The solver's lens model, to and from COLMAP's cameras and the plane z = 1."""

import numpy as np
import pycolmap

from glomap_ext.limits import MAX_RAY_DEGREES
from glomap_ext.scene import LensParameter as P

RADIAL_TERMS = [P.K1, P.K2, P.K3]
_MAX_ANGLE = np.radians(MAX_RAY_DEGREES)
_PROFILE_SAMPLES = 4000
_RADIAL_NAMES = {"k": P.K1, "k1": P.K1, "k2": P.K2, "k3": P.K3}


def pinhole_lens(camera: pycolmap.Camera) -> np.ndarray:
    """The camera without its distortion."""
    lens = np.zeros(len(P))
    lens[P.LOG_FOCAL] = np.log(camera.focal_length_x)
    lens[P.LOG_ASPECT] = np.log(camera.focal_length_y / camera.focal_length_x)
    lens[[P.CENTER_X, P.CENTER_Y]] = camera.principal_point_x, camera.principal_point_y
    return lens


def is_fisheye(camera: pycolmap.Camera) -> bool:
    return "FISHEYE" in camera.model.name


def lens_of(camera: pycolmap.Camera) -> np.ndarray:
    """A start for self-calibration: the camera less the distortion terms that we do not model."""
    lens = pinhole_lens(camera)
    if "DIVISION" not in camera.model.name:
        for name, value in zip(camera.params_info.split(", "), camera.params, strict=True):
            if name in _RADIAL_NAMES:
                lens[_RADIAL_NAMES[name]] = value
    return lens


def focals(lens: np.ndarray) -> np.ndarray:
    return np.exp(lens[P.LOG_FOCAL] + np.array([0, lens[P.LOG_ASPECT]]))


def camera_of(lens: np.ndarray, fisheye: bool, width: int, height: int) -> pycolmap.Camera:
    """The simplest COLMAP camera that is this lens exactly."""
    (fx, fy), (cx, cy) = focals(lens), lens[[P.CENTER_X, P.CENTER_Y]]
    k1, k2, k3 = lens[RADIAL_TERMS]
    if fisheye:
        model, params = "OPENCV_FISHEYE", [fx, fy, cx, cy, k1, k2, k3, 0]
    elif k3:
        model, params = "FULL_OPENCV", [fx, fy, cx, cy, k1, k2, 0, 0, k3, 0, 0, 0]
    elif fx != fy and (k1 or k2):
        model, params = "OPENCV", [fx, fy, cx, cy, k1, k2, 0, 0]
    elif fx != fy:
        model, params = "PINHOLE", [fx, fy, cx, cy]
    elif k2:
        model, params = "RADIAL", [fx, cx, cy, k1, k2]
    elif k1:
        model, params = "SIMPLE_RADIAL", [fx, cx, cy, k1]
    else:
        model, params = "SIMPLE_PINHOLE", [fx, cx, cy]
    return pycolmap.Camera(model=model, width=width, height=height, params=params)


def radial_profile(lens: np.ndarray, fisheye: bool) -> tuple[np.ndarray, np.ndarray]:
    """Angles from the axis and their image radii in focal lengths, while the radius grows."""
    angles = np.linspace(1e-6, _MAX_ANGLE, _PROFILE_SAMPLES)
    argument = angles if fisheye else np.tan(angles)
    radii = argument * np.polyval([*lens[RADIAL_TERMS[::-1]], 1], argument**2)
    end = 1 + np.argmin(np.append(np.diff(radii) > 0, False))
    return angles[:end], radii[:end]


def undistort(camera: pycolmap.Camera, xy: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Pixels as the camera's `pinhole_lens` would see them, and the Jacobians (N, 2, 2) of that.

    Both are NaN where the camera has no ray for a pixel.
    """
    lens = pinhole_lens(camera)

    def ideal(pixels: np.ndarray) -> np.ndarray:
        plane = camera.cam_from_img(pixels)
        plane[~(np.linalg.norm(plane, axis=1) < np.tan(_MAX_ANGLE))] = np.nan
        return plane * focals(lens) + lens[[P.CENTER_X, P.CENTER_Y]]

    result = ideal(xy)
    return result, np.stack([ideal(xy + step) - result for step in np.eye(2)], axis=2)
