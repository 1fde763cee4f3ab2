"""An undistorted COLMAP data set, laid out as Gaussian splatting reads it."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pycolmap

from vidmap_hloc.exports.choice import Choice
from vidmap_hloc.exports.dense_depth import DenseDepth
from vidmap_hloc.exports.training_pictures import picture_name, write_depths, write_pictures
from vidmap_hloc.formats.colmap_model import write_model
from vidmap_hloc.formats.hloc_reader import read_following_frames
from vidmap_hloc.formats.ply import Cloud
from vidmap_hloc.formats.run_folder import RunFolder
from vidmap_hloc.geometry.pinhole import Face, each_face
from vidmap_hloc.geometry.poses import Poses
from vidmap_hloc.results.solved_part import SolvedPart
from vidmap_hloc.scene.correspondences import Correspondences, Keypoints
from vidmap_hloc.scene.sparse_map import LensFacts, Part, SparseMap
from vidmap_hloc.support.progress import Progress

# In the longer side. Between keyframes, the stored positions still include the outliers.
_MAX_ERROR = 0.004


class _Picture(NamedTuple):
    name: str
    pose: Poses
    camera: int
    xy: np.ndarray
    points: np.ndarray
    errors: np.ndarray


def write_colmap(
    folder: Path, chosen: Sequence[Choice], dense: DenseDepth | None, progress: Progress
) -> None:
    cameras: list[pycolmap.Camera] = []
    pictures: list[_Picture] = []
    for part, rows in chosen:
        faces = part.pinhole_faces(rows)
        write_pictures(folder, part, faces, lambda name: f"{name}.png", progress)
        if dense:
            write_depths(folder, part, faces, dense, progress)
        seen = {row: (xy, points) for row, xy, points in _observations(part, rows)}
        for number, (row, face) in enumerate(each_face(faces)):
            if number == 0 or part.lens_varies:
                cameras.append(face.pinhole)
            name, pose = picture_name(part, row, face), face.poses(part.poses[row : row + 1])
            observed = _in_face(
                part, row, face, *seen.get(row, (np.zeros((0, 2)), np.zeros(0, int)))
            )
            pictures.append(_Picture(name, pose, len(cameras) - 1, *observed))
    more = dense.start() if dense else Cloud(np.zeros((0, 3)), np.zeros((0, 3), np.uint8))
    _write_model(folder / "sparse" / "0", pictures, cameras, chosen[0][0], more)


def _in_face(
    part: SolvedPart, row: int, face: Face, xy: np.ndarray, points: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The observations of a frame that the face shows, their points and their errors."""
    xy, points = face.pixels(part.lens_at(row).rays(xy[points >= 0])), points[points >= 0]
    errors = np.linalg.norm(face.pixels(part.in_camera(row, part.points[points])) - xy, axis=1)
    is_kept = (errors < _MAX_ERROR * max(face.size)) & ((xy >= 0) & (xy <= face.size)).all(axis=1)
    return xy[is_kept], points[is_kept], errors[is_kept]


def _write_model(
    folder: Path,
    pictures: list[_Picture],
    cameras: list[pycolmap.Camera],
    part: SolvedPart,
    more: Cloud,
) -> None:
    """The `more` points have no tracks."""
    names, poses, lenses, *columns = zip(*pictures, strict=True)
    xy, points, errors = map(np.concatenate, columns)
    offsets = np.cumsum([0, *(len(picture.xy) for picture in pictures)])
    # COLMAP wants two views of a point.
    lengths = np.bincount(points, minlength=len(part.points))
    is_used = lengths >= 2
    keypoints = np.argsort(points, kind="stable")
    keypoints = keypoints[is_used[points[keypoints]]]
    model = Part(
        images=np.arange(len(pictures)),
        poses=Poses.joined(poses),
        points=np.vstack([part.points[is_used], more.points]),
        track_starts=np.cumsum(np.pad(lengths[is_used], (1, len(more.points)))),
        keypoints=keypoints,
        errors=errors[keypoints],
        is_loop=np.zeros(len(keypoints), bool),
        has_parallax=bool(is_used.any()),
        metric=False,
    )
    images = Correspondences(
        list(names), cameras, np.array(lenses), Keypoints(offsets, xy), pairs=[]
    )
    write_model(
        folder,
        model,
        _map_of(model, images),
        images,
        np.vstack([part.colors[is_used], more.colors]),
    )


def _observations(
    part: SolvedPart, rows: np.ndarray
) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
    """Rows, with their measured positions and the points of those."""
    for row, view in zip(part.keyframes.tolist(), part.views, strict=True):
        yield row, view.xy, view.points
    between = np.setdiff1d(rows, part.keyframes)
    if len(between) == 0:
        return
    row_of = dict(zip(part.indices[between].tolist(), between.tolist(), strict=True))
    names = [view.name for view in part.views]
    for position, frames in read_following_frames(
        RunFolder(part.source.files.root).hloc.features, names
    ):
        for number, index in enumerate(frames.indices.tolist()):
            if index in row_of:
                own = slice(*frames.offsets[number : number + 2])
                points = part.views[position].points[frames.keypoints[own]]
                yield row_of[index], frames.xy[own].astype(float), points


def _map_of(model: Part, images: Correspondences) -> SparseMap:
    return SparseMap(
        parts=[model],
        cameras=images.cameras,
        camera_indices=images.camera_indices,
        xy=images.keypoints.xy,
        videos=images.video_indices(),
        facts=[LensFacts()],
        depth_scales=None,
        loops=np.zeros((0, 2), int),
        loop_accepted=np.zeros(0, bool),
        is_weak=np.zeros(len(images.names), bool),
    )
