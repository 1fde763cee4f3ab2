"""One part of a finished run: its frames, cameras, points and observations."""

import copy
import struct
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress
from pathlib import Path

import numpy as np
import pycolmap

from glomap_ext.cameras import LensParameter
from vidmap_hloc.exports.finished_run import FinishedRun, damaged
from vidmap_hloc.exports.kinds import UpAxis
from vidmap_hloc.exports.pinhole import Face, pinhole_faces
from vidmap_hloc.formats.trajectory import read_trajectory
from vidmap_hloc.geometry.lenses import CENTER, STRETCH, Lens
from vidmap_hloc.geometry.levelling import level_from_world, rotate_world
from vidmap_hloc.geometry.poses import Poses
from vidmap_hloc.geometry.sizes import Size
from vidmap_hloc.support.errors import InputError

_FROM_Z_UP = {
    "+z": np.eye(3),
    "+y": np.array([[1.0, 0, 0], [0, 0, 1], [0, -1, 0]]),
    "-y": np.array([[1.0, 0, 0], [0, 0, -1], [0, 1, 0]]),
}
_IMAGE_HEADER_BYTES = 64


@dataclass(frozen=True)
class View:
    """A keyframe."""

    name: str
    xy: np.ndarray  # (K, 2) its keypoints, in the pixels of the footage
    points: np.ndarray  # (K,) rows of the part's points; -1 for none


@dataclass(frozen=True)
class SolvedPart:
    """Frames are addressed by their row in these arrays."""

    run: FinishedRun
    indices: np.ndarray  # (F,) in the video
    times: np.ndarray  # (F,)
    poses: Poses  # (F,)
    camera: pycolmap.Camera  # of the first keyframe
    zooms: np.ndarray  # (F,) the focal over that of `camera`
    shifts: np.ndarray  # (F, 2) the principal point less that of `camera`
    keyframes: np.ndarray  # (N,) ascending rows
    views: list[View]  # (N,)
    points: np.ndarray  # (P, 3)
    colors: np.ndarray  # (P, 3) uint8

    @property
    def zooming(self) -> bool:
        return bool(np.ptp(self.zooms) > 0)

    @property
    def lens_varies(self) -> bool:
        return self.zooming or bool(self.shifts.any())

    @property
    def size(self) -> Size:
        return self.camera.width, self.camera.height

    @cached_property
    def is_doubtful(self) -> np.ndarray:
        return np.isin(self.indices, self.run.doubtful)

    def without_doubtful_points(self) -> "SolvedPart":
        """Only the points that a keyframe beyond doubt sees."""
        is_kept = np.zeros(len(self.points) + 1, bool)  # -1 selects the last
        for view in compress(self.views, ~self.is_doubtful[self.keyframes]):
            is_kept[view.points] = True
        is_kept[-1] = False
        new_rows = np.where(is_kept, np.cumsum(is_kept) - 1, -1)
        views = [replace(view, points=new_rows[view.points]) for view in self.views]
        is_kept = is_kept[:-1]
        return replace(self, views=views, points=self.points[is_kept], colors=self.colors[is_kept])

    def lens_at(self, row: int) -> Lens:
        """Between rays and the pixels of the footage."""
        lens = Lens.of(self.camera).with_values(STRETCH, self.run.stretch)
        lens.parameters[LensParameter.LOG_FOCAL] += np.log(self.zooms[row])
        lens.parameters[CENTER] += self.shifts[row]
        return lens

    def pinhole_faces(self, rows: np.ndarray) -> dict[int, list[Face]]:
        if self.lens_varies:
            return {row: pinhole_faces(self.lens_at(row), self.size) for row in rows.tolist()}
        return dict.fromkeys(rows.tolist(), pinhole_faces(self.lens_at(0), self.size))

    def every(self, step: int | None) -> np.ndarray:
        """The rows of every `step`th frame; by default, of all."""
        return np.arange(len(self.indices))[::step]

    def pictured(self, step: int | None) -> np.ndarray:
        """The rows of every `step`th frame; by default, of the keyframes."""
        return self.keyframes if step is None else self.every(step)

    def in_camera(self, row: int, points: np.ndarray) -> np.ndarray:
        return self.poses[row : row + 1].to_cam(points)

    def levelled(self, up: UpAxis) -> "SolvedPart":
        sound = self.keyframes[~self.is_doubtful[self.keyframes]]
        rows = sound if len(sound) else self.keyframes
        rotation = _FROM_Z_UP[up] @ level_from_world(self.poses[rows])
        poses = rotate_world(self.poses, rotation)
        return replace(self, poses=poses, points=self.points @ rotation.T)


def read_part(run: FinishedRun, number: int) -> SolvedPart:
    count = len(run.part_frames)
    if not 0 <= number < count:
        raise InputError(
            f"{run.folder.path} has no part {number}. Give --part from 0 to {count - 1}."
        )
    indices = run.part_frames[number]
    path = run.folder.part_trajectory(number) if number else run.folder.trajectory
    trajectory = read_trajectory(path)
    if len(trajectory.times) != len(indices):
        raise damaged(path)
    folder = run.folder.model(number)
    try:
        model = pycolmap.Reconstruction(folder)
        point_ids = np.array(sorted(model.point3D_ids()), np.int64)
        views = _read_views(folder / "images.bin", point_ids)
        row_of = {index: row for row, index in enumerate(indices.tolist())}
        keyframes = np.array([row_of[int(Path(view.name).stem)] for view in views])
        camera = copy.copy(model.find_image_with_name(views[0].name).camera)
    except (OSError, ValueError, RuntimeError, LookupError, MemoryError, struct.error):
        raise damaged(folder) from None
    points = [model.point3D(point_id) for point_id in point_ids.tolist()]
    focals, centers = np.ones(len(indices)), np.zeros((len(indices), 2))
    lenses = np.array([Lens.of(each).parameters for each in model.cameras.values()])
    if np.ptp(lenses[:, LensParameter.LOG_FOCAL]) > 0:
        (focals,) = _read_by_time(run.folder.focals, 1, trajectory.times)
    if np.ptp(lenses[:, CENTER], axis=0).any():
        centers = _read_by_time(run.folder.principal_points, 2, trajectory.times).T
    lens = Lens.of(camera).with_values(STRETCH, run.stretch)
    return SolvedPart(
        run=run,
        indices=indices,
        times=trajectory.times,
        poses=trajectory.poses,
        camera=camera,
        zooms=focals / focals[keyframes[0]],
        shifts=centers - centers[keyframes[0]],
        keyframes=keyframes,
        views=[replace(view, xy=lens.stretched(view.xy)) for view in views],
        points=np.array([point.xyz for point in points]).reshape(-1, 3),
        colors=np.array([point.color for point in points], np.uint8).reshape(-1, 3),
    )


def _read_views(path: Path, point_ids: np.ndarray) -> list[View]:
    """In time order. pycolmap would take a Python call for each observation."""
    data, views, position = path.read_bytes(), [], 8
    for _ in range(struct.unpack_from("<Q", data)[0]):
        name_start = position + _IMAGE_HEADER_BYTES
        name_end = data.index(b"\0", name_start)
        (count,) = struct.unpack_from("<Q", data, name_end + 1)
        table = np.frombuffer(data, [("xy", "<f8", 2), ("id", "<i8")], count, name_end + 9)
        rows = np.where(table["id"] < 0, -1, np.searchsorted(point_ids, table["id"]))
        views.append(View(Path(data[name_start:name_end].decode()).name, table["xy"], rows))
        position = name_end + 9 + table.nbytes
    return sorted(views, key=lambda view: int(Path(view.name).stem))


def _read_by_time(path: Path, count: int, times: np.ndarray) -> np.ndarray:
    """(count, F) from a table whose first column is the time."""
    try:
        known_times, *columns = np.loadtxt(path, ndmin=2, usecols=range(1 + count)).T
    except (OSError, ValueError):
        raise damaged(path) from None
    return np.array([np.interp(times, known_times, column) for column in columns])
