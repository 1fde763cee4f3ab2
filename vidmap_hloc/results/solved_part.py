"""One part of a finished run: its frames, cameras, points and observations."""

import copy
import struct
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np
import pycolmap

from glomap_ext.cameras import LensParameter
from vidmap_hloc.formats.run_folder import RunFolder, image_folder, image_name
from vidmap_hloc.formats.trajectory import read_trajectory
from vidmap_hloc.geometry.lenses import CENTER, STRETCH, Lens
from vidmap_hloc.geometry.pinhole import Face, pinhole_faces
from vidmap_hloc.geometry.poses import Poses
from vidmap_hloc.geometry.sizes import Size, size_of
from vidmap_hloc.geometry.stretch import stretched_image
from vidmap_hloc.results.finished_run import FinishedInput, FinishedRun, damaged
from vidmap_hloc.support.errors import InputError
from vidmap_hloc.video.images import read_image

_IMAGE_HEADER_BYTES = 64


@dataclass(frozen=True)
class View:
    """A keyframe."""

    name: str
    xy: np.ndarray  # (K, 2) its keypoints, in the pixels of the footage
    points: np.ndarray  # (K,) rows of the part's points; -1 for none


@dataclass(frozen=True)
class SolvedPart:
    """What one input has in a part, with all points of the part. Frames are addressed by row."""

    source: FinishedInput
    number: int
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
    def model_folder(self) -> Path:
        return RunFolder(self.source.files.root).model(self.number)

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
        return np.isin(self.indices, self.source.doubtful)

    @cached_property
    def is_trusted(self) -> np.ndarray:
        return ~self.is_doubtful & ~np.isin(self.indices, self.source.weak)

    def turn_at(self, row: int) -> int:
        """The quarters by which the model holds this picture turned; see `Report`."""
        return self.source.turns.get(int(self.indices[row]), 0)

    def keyframe_path(self, row: int) -> Path:
        return self.source.files.images / image_name(self.indices[row])

    def keyframe_picture(self, row: int) -> np.ndarray:
        """BGR, with the stretch that the footage has."""
        image = read_image(self.keyframe_path(row))
        if image is None or size_of(image) != self.size:
            raise damaged(self.keyframe_path(row))
        return stretched_image(image, lens) if (lens := self.lens_at(0)).is_stretched else image

    def lens_at(self, row: int) -> Lens:
        """Between rays and the pixels of the footage."""
        lens = Lens.of(self.camera).with_values(STRETCH, self.source.stretch)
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


def read_part(run: FinishedRun, number: int) -> list[SolvedPart]:
    """For each of the run's inputs that has frames in it, of which there must be one."""
    if not 0 <= number < run.num_parts:
        raise InputError(
            f"{run.folder.path} has no part {number}. Give --part from 0 to {run.num_parts - 1}."
        )
    if not any(len(source.part_frames[number]) for source in run.inputs):
        raise InputError(
            f"{run.inputs[0].files.name} has no frame in part {number}. See report.json."
        )
    folder = run.folder.model(number)
    try:
        model = pycolmap.Reconstruction(folder)
        point_ids = np.array(sorted(model.point3D_ids()), np.int64)
        views = _read_views(folder / "images.bin", point_ids)
        found = [model.point3D(point_id) for point_id in point_ids.tolist()]
        points = np.array([point.xyz for point in found]).reshape(-1, 3)
        colors = np.array([point.color for point in found], np.uint8).reshape(-1, 3)
        return [
            _of_input(source, number, model, views, points, colors)
            for source in run.inputs
            if len(source.part_frames[number])
        ]
    except (OSError, ValueError, RuntimeError, LookupError, MemoryError, struct.error):
        raise damaged(folder) from None


def _of_input(
    source: FinishedInput,
    number: int,
    model: pycolmap.Reconstruction,
    views: list[View],
    points: np.ndarray,
    colors: np.ndarray,
) -> SolvedPart:
    files, indices = source.files, source.part_frames[number]
    trajectory = read_trajectory(path := files.trajectory(number or None))
    if len(trajectory.times) != len(indices):
        raise damaged(path)
    views = [view for view in views if view.name.rpartition("/")[0] == image_folder(files.name)]
    row_of = {index: row for row, index in enumerate(indices.tolist())}
    keyframes = np.array([row_of[int(Path(view.name).stem)] for view in views])
    camera_of = {image.name: image.camera_id for image in model.images.values()}
    camera = copy.copy(model.camera(camera_of[views[0].name]))
    cameras = map(model.camera, {camera_of[view.name] for view in views})
    lenses = np.array([Lens.of(each).parameters for each in cameras])
    focals, centers = np.ones(len(indices)), np.zeros((len(indices), 2))
    if np.ptp(lenses[:, LensParameter.LOG_FOCAL]) > 0:
        (focals,) = read_by_time(files.focals, 1, trajectory.times)
    if np.ptp(lenses[:, CENTER], axis=0).any():
        centers = read_by_time(files.principal_points, 2, trajectory.times).T
    lens = Lens.of(camera).with_values(STRETCH, source.stretch)
    return SolvedPart(
        source=source,
        number=number,
        indices=indices,
        times=trajectory.times,
        poses=trajectory.poses.rolled(np.array([source.turns.get(k, 0) for k in row_of])),
        camera=camera,
        zooms=focals / focals[keyframes[0]],
        shifts=centers - centers[keyframes[0]],
        keyframes=keyframes,
        views=[replace(view, xy=lens.stretched(view.xy)) for view in views],
        points=points,
        colors=colors,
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
        views.append(View(data[name_start:name_end].decode(), table["xy"], rows))
        position = name_end + 9 + table.nbytes
    return sorted(views, key=lambda view: int(Path(view.name).stem))


def read_by_time(path: Path, count: int, times: np.ndarray) -> np.ndarray:
    """(count, F) from a table whose first column is the time."""
    try:
        known_times, *columns = np.loadtxt(path, ndmin=2, usecols=range(1 + count)).T
    except (OSError, ValueError):
        raise damaged(path) from None
    return np.array([np.interp(times, known_times, column) for column in columns])
