"""An undistorted COLMAP data set, laid out as Gaussian splatting reads it."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from vidmap_hloc.exports.solved_part import SolvedPart
from vidmap_hloc.exports.training_pictures import picture_name, write_pictures
from vidmap_hloc.formats.colmap_model import write_model
from vidmap_hloc.formats.hloc_reader import read_following_frames
from vidmap_hloc.geometry.poses import Poses
from vidmap_hloc.scene.correspondences import Correspondences, Keypoints
from vidmap_hloc.scene.sparse_map import Part, SparseMap
from vidmap_hloc.support.progress import Progress

# In the longer side. Between keyframes, the stored positions still include the outliers.
_MAX_ERROR = 0.004


def write_colmap(folder: Path, part: SolvedPart, rows: np.ndarray, progress: Progress) -> None:
    faces = part.pinhole_faces(rows)
    write_pictures(folder, part, faces, lambda name: f"{name}.png", progress)
    pictures = [(row, face) for row in faces for face in faces[row]]
    lenses = np.arange(len(pictures)) if part.lens_varies else np.zeros(len(pictures), int)
    cameras = [face.pinhole for _, face in pictures[: lenses[-1] + 1]]
    seen = {row: (xy, points) for row, xy, points in _observations(part, rows)}
    nothing = np.zeros((0, 2)), np.zeros(0, int)
    columns = []
    for row, face in pictures:
        xy, points = seen.get(row, nothing)
        xy, points = face.pixels(part.lens_at(row).rays(xy[points >= 0])), points[points >= 0]
        errors = np.linalg.norm(face.pixels(part.in_camera(row, part.points[points])) - xy, axis=1)
        is_kept = (errors < _MAX_ERROR * max(face.size)) & ((xy >= 0) & (xy <= face.size)).all(
            axis=1
        )
        columns.append((xy[is_kept], points[is_kept], errors[is_kept]))
    xy, points, errors = (np.concatenate(column) for column in zip(*columns, strict=True))
    offsets = np.cumsum([0, *(len(column[0]) for column in columns)])

    # COLMAP wants two views of a point.
    lengths = np.bincount(points, minlength=len(part.points))
    is_used = lengths >= 2
    keypoints = np.argsort(points, kind="stable")
    keypoints = keypoints[is_used[points[keypoints]]]
    poses = part.poses[np.array([row for row, _ in pictures])]
    turns = np.array([face.face_from_cam for _, face in pictures])
    model = Part(
        images=np.arange(len(pictures)),
        poses=Poses(turns @ poses.cam_from_world, poses.centers),
        points=part.points[is_used],
        track_starts=np.cumsum(np.append(0, lengths[is_used])),
        keypoints=keypoints,
        errors=errors[keypoints],
        is_loop=np.zeros(len(keypoints), bool),
        has_parallax=bool(is_used.any()),
        metric=False,
    )
    names = [picture_name(part, *picture) for picture in pictures]
    images = Correspondences(names, cameras, lenses, Keypoints(offsets, xy), pairs=[])
    write_model(
        folder / "sparse" / "0", model, _map_of(model, images), images, part.colors[is_used]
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
    for position, frames in read_following_frames(part.run.folder.hloc.features, names):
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
        readout=0.0,
        depth_scales=None,
        loops=np.zeros((0, 2), int),
        loop_accepted=np.zeros(0, bool),
        is_weak=np.zeros(len(images.names), bool),
        focal_is_guess=False,
        zooming=len(images.cameras) > 1,
    )
