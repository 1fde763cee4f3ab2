"""The ideal camera that splatting and 3D tools expect, and pictures resampled to it."""

import cv2
import numpy as np
import pycolmap

_MAX_HALF_ANGLE = np.radians(60)  # beyond it, a pinhole spends its pixels on the rim
_SAMPLES_A_SIDE = 48


def ideal_camera(camera: pycolmap.Camera) -> pycolmap.Camera:
    """The widest centred pinhole of the same size that has no blank pixels."""
    size = np.array([camera.width, camera.height])
    focals = np.array([camera.focal_length_x, camera.focal_length_y])

    def with_focals(scale: float) -> pycolmap.Camera:
        params = [*(scale * focals), *(size / 2)]
        return pycolmap.Camera(model="PINHOLE", width=size[0], height=size[1], params=params)

    if is_ideal(camera):
        return with_focals(1.0)
    steps = np.linspace(-1, 1, _SAMPLES_A_SIDE)
    grid = np.stack(np.meshgrid(steps, steps), axis=-1).reshape(-1, 2)
    rim = grid[np.abs(grid).max(axis=1) == 1] * (size - 1) / 2 / focals

    def is_filled(scale: float) -> bool:
        pixels = camera.img_from_cam(_rays(rim / scale))
        # Far out, a distortion polynomial folds back into the picture.
        is_unfolded = np.allclose(camera.cam_from_img(pixels), rim / scale, atol=1e-3)
        return is_unfolded and bool(((pixels >= 0.5) & (pixels <= size - 0.5)).all())

    low = np.abs(rim).max() / np.tan(_MAX_HALF_ANGLE)
    high = 4 * max(low, 1.0)
    for _ in range(20):
        middle = (low + high) / 2
        low, high = (low, middle) if is_filled(middle) else (middle, high)
    return with_focals(high)


def is_ideal(camera: pycolmap.Camera) -> bool:
    center = camera.principal_point_x, camera.principal_point_y
    is_pinhole = camera.model.name in ("SIMPLE_PINHOLE", "PINHOLE")
    return is_pinhole and center == (camera.width / 2, camera.height / 2)


def ideal_pixels(xy: np.ndarray, camera: pycolmap.Camera, ideal: pycolmap.Camera) -> np.ndarray:
    return ideal.img_from_cam(_rays(camera.cam_from_img(xy))).reshape(-1, 2)


class Undistorter:
    """Keeps the lookup table for as long as the camera stays the same."""

    def __init__(self) -> None:
        self._params: list[float] = []
        self._table = np.zeros(0, np.float32)

    def __call__(self, image: np.ndarray, camera: pycolmap.Camera) -> np.ndarray:
        if is_ideal(camera):
            return image
        if camera.params.tolist() != self._params:
            ideal = ideal_camera(camera)
            centers = np.meshgrid(np.arange(ideal.width) + 0.5, np.arange(ideal.height) + 0.5)
            pixels = np.stack(centers, axis=-1).reshape(-1, 2)
            # OpenCV counts from the first pixel's centre.
            sources = camera.img_from_cam(_rays(ideal.cam_from_img(pixels))) - 0.5
            self._table = sources.reshape(ideal.height, ideal.width, 2).astype(np.float32)
            self._params = camera.params.tolist()
        x, y = self._table[..., 0], self._table[..., 1]
        return cv2.remap(image, x, y, cv2.INTER_CUBIC, borderMode=cv2.BORDER_REPLICATE)


def _rays(plane: np.ndarray) -> np.ndarray:
    return np.column_stack([plane.reshape(-1, 2), np.ones(len(plane))])
