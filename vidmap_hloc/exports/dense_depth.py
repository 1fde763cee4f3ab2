"""What the exports take from a folder of `vidmap dense`."""

from pathlib import Path

import cv2
import numpy as np

from vidmap_hloc.formats.ply import Cloud
from vidmap_hloc.geometry.pinhole import Face
from vidmap_hloc.geometry.sizes import Size, fit_pixels
from vidmap_hloc.results.depth_maps import DenseFolder
from vidmap_hloc.results.shots import Shot, pixel_centers
from vidmap_hloc.results.solved_part import SolvedPart

# More Gaussians than this at the start only cost memory.
_MAX_START_POINTS = 500_000


class DenseDepth:
    def __init__(self, folder: Path, solved: SolvedPart, levelled: SolvedPart) -> None:
        """`levelled` is the `solved` part in the axes of the export."""
        self._folder, self._part = DenseFolder(folder), solved
        self._maps = self._folder.maps(solved)
        self._rotation = levelled.poses.world_from_cam[0] @ solved.poses.cam_from_world[0]
        self._tables: dict[tuple[bytes, str, Size], tuple[np.ndarray, np.ndarray]] = {}

    def cloud(self) -> Cloud:
        points, colors, normals = self._folder.read_cloud()
        assert normals is not None
        return Cloud(points @ self._rotation.T, colors, normals @ self._rotation.T)

    def start(self) -> Cloud:
        points, colors, _ = self.cloud()
        step = 1 + len(points) // _MAX_START_POINTS
        return Cloud(points[::step], colors[::step])

    def of_face(self, row: int, face: Face, size: Size | None = None) -> np.ndarray:
        """z over the face's picture; by default about as fine as the maps are."""
        size = size or fit_pixels(face.size, self._maps.grid[0] * self._maps.grid[1])
        shot = Shot(self._part, row)
        if (key := (shot.lens.parameters.tobytes(), face.suffix, size)) not in self._tables:
            self._tables = {own: self._tables[own] for own in self._tables if own[0] == key[0]}
            rays = face.lens.rays(pixel_centers(size, face.size))
            in_cam = rays @ face.face_from_cam
            xy = shot.lens.pixels(in_cam) * np.divide(self._maps.grid, shot.size) - 0.5
            table = np.nan_to_num(xy, nan=-9).astype(np.float32).reshape(*size[::-1], 2)
            factors = rays[:, 2].clip(0) / np.maximum(shot.depths(in_cam), 1e-9)
            self._tables[key] = table, factors.astype(np.float32).reshape(size[::-1])
        table, factors = self._tables[key]
        return cv2.remap(self._maps.at(row).depth, table, None, cv2.INTER_NEAREST) * factors
