"""What can be said of a camera from the size of its picture."""

import numpy as np
import pycolmap

_REFERENCE_DIAGONAL = 800


def guess_camera(width: int, height: int) -> pycolmap.Camera:
    """A weak prior: video cameras see about 65 degrees along the longer side."""
    params = [0.8 * max(width, height), width / 2, height / 2]
    return pycolmap.Camera(model="SIMPLE_PINHOLE", width=width, height=height, params=params)


def panorama_camera(width: int, height: int) -> pycolmap.Camera:
    return pycolmap.Camera(
        model="EQUIRECTANGULAR",
        width=width,
        height=height,
        params=[width, height],
        has_prior_focal_length=True,
    )


def prior_camera(size: tuple[int, int], focal: float | None, is_panorama: bool) -> pycolmap.Camera:
    if is_panorama:
        return panorama_camera(*size)
    camera = guess_camera(*size)
    camera.focal_length = focal or camera.focal_length
    return camera


def nominal_pixel(camera: pycolmap.Camera) -> float:
    """The unit of thresholds: a pixel at 640x480, growing more slowly than the image does."""
    return max(1.0, float(np.hypot(camera.width, camera.height) / _REFERENCE_DIAGONAL)) ** 0.75


def shutter_phase(xy: np.ndarray, camera: pycolmap.Camera, is_crop: bool = False) -> np.ndarray:
    """When each pixel is read, from -0.5 to 0.5. Sensors are read along their shorter side.

    A portrait picture comes from a turned sensor, unless it is a crop of a wide one.
    """
    # A panorama is stitched from several sensors, so its rows say nothing about time.
    if camera.is_spherical():
        return np.zeros(len(xy))
    if camera.height > camera.width and not is_crop:
        return xy[:, 0] / camera.width - 0.5
    return xy[:, 1] / camera.height - 0.5
