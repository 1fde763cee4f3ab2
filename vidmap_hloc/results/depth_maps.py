"""The depth of any frame, from the maps of the frames around it; and a folder of such maps."""

import hashlib
import json
from collections.abc import Callable
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import cv2
import numpy as np

from vidmap_hloc.formats.atomic import write_text
from vidmap_hloc.formats.ply import Cloud, read_ply
from vidmap_hloc.geometry.sizes import Size, size_of
from vidmap_hloc.geometry.tagged_depths import splatted, tagged, weights_of
from vidmap_hloc.results.masks import has_masks, mask_at
from vidmap_hloc.results.shots import Shot
from vidmap_hloc.results.solved_part import SolvedPart
from vidmap_hloc.support.errors import InputError
from vidmap_hloc.support.listing import frame_ranges, frames_in

_VERSION = 1
_SOURCES = 3


class DepthMap(NamedTuple):
    """Float32 over the whole frame, with 0 where the depth is unknown."""

    depth: np.ndarray
    confidence: np.ndarray

    @staticmethod
    def of_tagged(inverse: np.ndarray) -> "DepthMap":
        depth = np.divide(1, inverse, out=np.zeros_like(inverse), where=inverse > 0)
        return DepthMap(depth, weights_of(inverse) / np.float32(255))

    def turned(self, quarters: int) -> "DepthMap":
        return DepthMap(*(np.ascontiguousarray(np.rot90(own, quarters)) for own in self))

    def masked(self, part: SolvedPart, row: int) -> "DepthMap":
        if not has_masks(part):
            return self
        is_scene = cv2.resize(mask_at(part, row), size_of(self.depth)) == 255
        return DepthMap(self.depth * is_scene, self.confidence * is_scene)


class DepthMaps:
    """`read` gives the maps of the ascending `rows`, turned as the model has its pictures."""

    def __init__(self, part: SolvedPart, rows: np.ndarray, read: Callable[[int], DepthMap]) -> None:
        self._part, self.rows, self._read = part, rows, read
        self.grid: Size = size_of(read(rows[0]).depth)
        self._points = lru_cache(4 * _SOURCES)(self._points_of)

    def at(self, row: int) -> DepthMap:
        if row in self.rows:
            return self._read(row)
        shot, found = Shot(self._part, row), np.zeros(self.grid[::-1], np.float32)
        nearest = self.rows[np.argsort(np.abs(self.rows - row), kind="stable")[:_SOURCES]]
        for source in nearest.tolist() if self._part.is_trusted[row] else ():
            points, weights = self._points(source)
            in_cam = (points - shot.center) @ shot.cam_from_world.T
            x, y = (shot.pixels(in_cam) * np.divide(self.grid, shot.size) - 0.5).T
            depths = shot.depths(in_cam)
            inverse = tagged((depths > 0) / np.maximum(depths, 1e-30), weights)
            found = np.where(found > 0, found, splatted(x, y, inverse, self.grid))
        return DepthMap.of_tagged(found).masked(self._part, row)

    def _points_of(self, row: int) -> tuple[np.ndarray, np.ndarray]:
        shot, (depth, confidence) = Shot(self._part, row), self._read(row)
        return shot.offsets(depth)[depth > 0] + shot.center, np.rint(255 * confidence[depth > 0])


class DenseFolder:
    """What `vidmap dense` writes."""

    def __init__(self, path: Path) -> None:
        self.path, self.cloud, self.page = path, path / "cloud.ply", path / "report.html"
        self._record = path / "dense.json"

    def write_map(self, part: SolvedPart, row: int, found: DepthMap) -> None:
        for kind, values in found.turned(-part.turn_at(row))._asdict().items():
            (self.path / kind).mkdir(exist_ok=True)
            np.save(self._file(kind, part.indices[row]), values)

    def write_record(self, part: SolvedPart, rows: np.ndarray) -> None:
        content = {
            "format_version": _VERSION,
            "part": part.number,
            "input": part.source.files.name or None,
            "poses": digest_of_poses(part),
            "frames": frame_ranges(part.indices[rows]),
        }
        write_text(self._record, json.dumps(content) + "\n")

    def maps(self, part: SolvedPart) -> DepthMaps:
        """`part` is in the run's own axes."""
        try:
            content = json.loads(self._record.read_bytes())
            if content["format_version"] != _VERSION:
                raise ValueError
            poses, frames = content["poses"], frames_in(content["frames"])
        except (OSError, ValueError, LookupError, TypeError):
            raise self._damaged(self._record) from None
        if poses != digest_of_poses(part):
            raise InputError(
                f"{self.path} was made from another run, part or input. "
                "Give the same --part and --input, or run `vidmap dense` again."
            )

        def read(row: int) -> DepthMap:
            found = DepthMap(*(self._load(kind, part.indices[row]) for kind in DepthMap._fields))
            return found.turned(part.turn_at(row))

        return DepthMaps(part, np.flatnonzero(np.isin(part.indices, frames)), read)

    def read_cloud(self) -> Cloud:
        try:
            return read_ply(self.cloud)
        except (OSError, ValueError):
            raise self._damaged(self.cloud) from None

    def _file(self, kind: str, index: int) -> Path:
        return self.path / kind / f"{index:06d}.npy"

    def _load(self, kind: str, index: int) -> np.ndarray:
        try:
            return np.load(self._file(kind, index))
        except (OSError, ValueError, EOFError):
            raise self._damaged(self._file(kind, index)) from None

    def _damaged(self, path: Path) -> InputError:
        return InputError(f"{path} is missing or damaged. Give a folder from `vidmap dense`.")


def digest_of_poses(part: SolvedPart) -> str:
    return hashlib.sha256(
        part.source.files.trajectory(part.number or None).read_bytes()
    ).hexdigest()
