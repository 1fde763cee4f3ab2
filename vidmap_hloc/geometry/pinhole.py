"""The ideal cameras that splatting and 3D tools expect, and pictures resampled to them."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import cv2
import numpy as np
import pycolmap

from glomap_ext.cameras import Family
from vidmap_hloc.geometry.lenses import Lens
from vidmap_hloc.geometry.poses import Poses
from vidmap_hloc.geometry.rays import CUBE_FACES
from vidmap_hloc.geometry.sizes import Size

_MAX_HALF_ANGLE = np.radians(60)  # beyond it, a pinhole spends its pixels on the rim
_SAMPLES_A_SIDE = 48


@dataclass(frozen=True)
class Face:
    """A picture that is made from each frame."""

    lens: Lens
    size: Size
    suffix: str = ""  # of the file's stem
    face_from_cam: np.ndarray = field(default_factory=lambda: np.eye(3))

    @property
    def pinhole(self) -> pycolmap.Camera:
        return self.lens.camera(self.size, "PINHOLE")

    def poses(self, of_camera: Poses) -> Poses:
        return Poses(self.face_from_cam @ of_camera.cam_from_world, of_camera.centers)

    def pixels(self, points_in_cam: np.ndarray) -> np.ndarray:
        return self.lens.pixels(points_in_cam @ self.face_from_cam.T)

    def is_frame(self, lens: Lens) -> bool:
        """Whether it is the frame itself, which has that lens."""
        return lens.family == self.lens.family and np.allclose(
            lens.parameters, self.lens.parameters, rtol=1e-12, atol=0
        )


def each_face(faces: Mapping[int, list[Face]]) -> list[tuple[int, Face]]:
    """Each frame's row with each of its faces."""
    return [(row, face) for row, own in faces.items() for face in own]


def pinhole_faces(lens: Lens, size: Size) -> list[Face]:
    """A cube for a panorama; else the widest centred pinhole of the same size with no blank."""
    if lens.family == Family.EQUIRECTANGULAR:
        side = 2 * round(lens.focals[0])
        square = _centred(np.full(2, side / 2), (side, side))
        return [Face(square, (side, side), f"_{name}", turn) for name, turn in CUBE_FACES.items()]
    if (plain := Face(_centred(lens.focals, size), size)).is_frame(lens):
        return [plain]
    steps = np.linspace(-1, 1, _SAMPLES_A_SIDE)
    grid = np.stack(np.meshgrid(steps, steps), axis=-1).reshape(-1, 2)
    rim = grid[np.abs(grid).max(axis=1) == 1] * np.subtract(size, 1) / 2 / lens.focals

    def is_filled(scale: float) -> bool:
        xy = shown_pixels(lens, np.column_stack([rim, np.full(len(rim), scale)]))
        return bool(((xy >= 0.5) & (xy <= np.subtract(size, 0.5))).all())

    low = np.abs(rim).max() / np.tan(_MAX_HALF_ANGLE)
    high = 4 * max(low, 1.0)
    for _ in range(20):
        middle = (low + high) / 2
        low, high = (low, middle) if is_filled(middle) else (middle, high)
    return [Face(_centred(high * lens.focals, size), size)]


def shown_pixels(lens: Lens, points: np.ndarray) -> np.ndarray:
    """NaN also for the points that strong distortion folds back into the picture."""
    xy = lens.pixels(points)
    cosines = (lens.rays(np.nan_to_num(xy)) * points).sum(axis=1) / np.linalg.norm(points, axis=1)
    return np.where(cosines[:, None] > 1 - 1e-6, xy, np.nan)


def _centred(focals: np.ndarray, size: Size) -> Lens:
    params = [*focals, size[0] / 2, size[1] / 2]
    return Lens.of(pycolmap.Camera(model="PINHOLE", width=size[0], height=size[1], params=params))


class Resampler:
    """Keeps each face's lookup table for as long as the lens stays the same."""

    def __init__(self) -> None:
        self._lens: list[float] = []
        self._tables: dict[str, np.ndarray] = {}

    def __call__(self, image: np.ndarray, lens: Lens, face: Face) -> np.ndarray:
        if face.is_frame(lens):
            return image
        if lens.parameters.tolist() != self._lens:
            self._lens, self._tables = lens.parameters.tolist(), {}
        if face.suffix not in self._tables:
            centers = np.indices(face.size[::-1])[::-1].reshape(2, -1).T + 0.5
            # OpenCV counts from the first pixel's centre.
            sources = lens.pixels(face.lens.rays(centers) @ face.face_from_cam) - 0.5
            sources[:, 1] = sources[:, 1].clip(0, len(image) - 1)
            table = np.nan_to_num(sources).reshape(*face.size[::-1], 2)
            self._tables[face.suffix] = table.astype(np.float32)
        x, y = np.moveaxis(self._tables[face.suffix], 2, 0)
        border = cv2.BORDER_WRAP if lens.family == Family.EQUIRECTANGULAR else cv2.BORDER_REPLICATE
        return cv2.remap(image, x, y, cv2.INTER_CUBIC, borderMode=border)
