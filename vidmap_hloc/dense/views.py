"""The keyframes as stereo sees them: pinhole pictures of a global shutter, at a working size."""

from dataclasses import dataclass
from functools import lru_cache

import cv2
import numpy as np

from vidmap_hloc.geometry.rays import CUBE_FACES
from vidmap_hloc.geometry.sizes import Size, fit_pixels, resize, resize_mask
from vidmap_hloc.results.masks import has_masks, mask_at
from vidmap_hloc.results.shots import Shot, over_grid, pixel_centers
from vidmap_hloc.results.solved_part import SolvedPart

# Tangents: how far from its axis one picture may reach, and each face of a cube does.
_MAX_REACH, _FACE_REACH = 1.5, 1.1
_MIN_SIDE = 12
_OUTLINE_GRID = 129, 97
_CACHED_PICTURES = 64


@dataclass(frozen=True, eq=False)
class View:
    """A keyframe, or a face of a wide one. Pixel centres are integers."""

    keyframe: int  # among the part's
    view_from_cam: np.ndarray  # (3, 3)
    view_from_world: np.ndarray
    center: np.ndarray
    matrix: np.ndarray  # (3, 3) the intrinsics
    size: Size

    def projection_from(self, other: "View") -> np.ndarray:
        """(3, 4) of the other's pixels (x, y, 1, inverse depth)."""
        ours = self.matrix @ self.view_from_world
        turn = ours @ other.view_from_world.T @ np.linalg.inv(other.matrix)
        return np.column_stack([turn, ours @ (other.center - self.center)]).astype(np.float32)

    def project(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """(N, 3) x, y and inverse depth of points in the world, and which it shows."""
        x, y, z = self.matrix @ self.view_from_world @ (points - self.center).T
        inverse = 1 / np.maximum(z, 1e-12)
        found = np.column_stack([x * inverse, y * inverse, inverse])
        return found, (z > 0) & self.shows(found[:, 0], found[:, 1])

    def planes_from(self, other: "View", planes: np.ndarray) -> np.ndarray:
        """A plane is the (3,) that gives pixel (x, y, 1) its inverse depth."""
        theirs = other.projection_from(self).astype(float)
        along = planes @ theirs[:, 3]
        return planes @ theirs[:, :3] / np.where(along == 1, np.inf, 1 - along)[:, None]

    def shows(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        return (np.minimum(x, y) > -0.5) & (x < self.size[0] - 0.5) & (y < self.size[1] - 0.5)

    def rays(self, xy: np.ndarray) -> np.ndarray:
        """(N, 3) with z = 1."""
        return np.insert((xy - self.matrix[:2, 2]) / self.matrix[0, 0], 2, 1, axis=1)


@dataclass(frozen=True)
class Picture:
    gray: np.ndarray  # uint16 in 256ths of a level; 0 where there is no scene
    bgr: np.ndarray


class Views:
    """Of the trusted keyframes."""

    def __init__(self, part: SolvedPart, pixels: int) -> None:
        self.part = part
        # Of the depth maps. A panorama shows several times as much.
        self.grid = fit_pixels(part.size, pixels * (1 + Shot(part, 0).is_panorama))
        self.of_keyframes: dict[int, range] = {}
        self._views: list[View] = []
        self._panorama_pixels: dict[bytes, np.ndarray] = {}
        layout = None
        for keyframe in np.flatnonzero(part.is_trusted[part.keyframes]).tolist():
            shot = self.shot(keyframe)
            layout = layout if layout and not part.lens_varies else self._layout(shot)
            self.of_keyframes[keyframe] = range(len(self), len(self) + len(layout))
            self._views += [
                View(keyframe, turn, turn @ shot.cam_from_world, shot.center, matrix, size)
                for turn, matrix, size in layout
            ]
        self.picture = lru_cache(_CACHED_PICTURES)(self._picture)

    def __len__(self) -> int:
        return len(self._views)

    def __getitem__(self, number: int) -> View:
        return self._views[number]

    def shot(self, keyframe: int) -> Shot:
        return Shot(self.part, self.part.keyframes[keyframe])

    def _layout(self, shot: Shot) -> list[tuple[np.ndarray, np.ndarray, Size]]:
        """One pinhole that holds the frame, or else what each face of a cube holds of it."""
        rays = shot.lens.rays(pixel_centers(_OUTLINE_GRID, shot.size))
        focal = shot.lens.focals.mean() * self.grid[0] / shot.size[0]
        is_narrow = (np.abs(rays[:, :2]).max(axis=1) < _MAX_REACH * rays[:, 2]).all()
        reach, layout = _MAX_REACH if is_narrow else _FACE_REACH, []
        for turn in [np.eye(3)] if is_narrow else CUBE_FACES.values():
            turned = rays @ turn.T
            turned = turned[np.abs(turned[:, :2]).max(axis=1) < reach * turned[:, 2]]
            if len(xy := focal * turned[:, :2] / turned[:, 2:]) and np.ptp(xy, 0).min() > _MIN_SIDE:
                low, high = np.floor(xy.min(axis=0)), np.ceil(xy.max(axis=0))
                matrix = np.array([[focal, 0, -low[0]], [0, focal, -low[1]], [0, 0, 1]])
                width, height = (high - low + 1).astype(int).tolist()
                layout.append((turn, matrix, (width, height)))
        return layout

    def _picture(self, number: int) -> Picture:
        view, part = self[number], self.part
        row = part.keyframes[view.keyframe]
        bgr = part.keyframe_picture(row)
        # Resampled from twice the size where there is that much, so that it blurs less.
        finer = fit_pixels(part.size, 4 * self.grid[0] * self.grid[1])
        bgr = resize(bgr, finer).astype(np.float32)
        bgr = cv2.GaussianBlur(bgr, (3, 3), 0.1 + 0.7 * (finer[0] / self.grid[0] - 1))
        xy = self.frame_pixels(view)
        is_scene = cv2.inRange(xy, (0, 0), part.size) > 0
        if has_masks(part):
            usable = resize_mask(mask_at(part, row) > 127, finer)
            is_scene &= sampled(usable.astype(np.uint8), xy, part.size, cv2.INTER_NEAREST) > 0
        bgr = sampled(bgr, xy, part.size, cv2.INTER_LINEAR)
        gray = np.maximum(256 * cv2.cvtColor(bgr, cv2.COLOR_BGR2GRAY), 1) * is_scene
        return Picture(gray.astype(np.uint16), bgr.astype(np.uint8))

    def frame_pixels(self, view: View) -> np.ndarray:
        """(h, w, 2) where the keyframe shows each of the view's pixels; -1 if it does not."""
        shot = self.shot(view.keyframe)

        def pixels(xy: np.ndarray) -> np.ndarray:
            return shot.pixels(view.rays(xy - 0.5) @ view.view_from_cam, only_shown=True)

        if not shot.is_panorama:
            return cv2.patchNaNs(over_grid(pixels, view.size), -1)
        # Its seam and its poles are not smooth, but the same in all frames.
        if (face := view.view_from_cam.tobytes()) not in self._panorama_pixels:
            xy = pixels(pixel_centers(view.size, view.size)).reshape(*view.size[::-1], 2)
            self._panorama_pixels[face] = cv2.patchNaNs(xy.astype(np.float32), -1)
        return self._panorama_pixels[face]


def sampled(image: np.ndarray, xy: np.ndarray, size: Size, interpolation: int) -> np.ndarray:
    """An image that covers a frame of `size`, at that frame's pixels (h, w, 2)."""
    table = xy * np.float32(np.divide(image.shape[1::-1], size)) - 0.5
    return cv2.remap(image, table, None, interpolation, borderMode=cv2.BORDER_REPLICATE)
