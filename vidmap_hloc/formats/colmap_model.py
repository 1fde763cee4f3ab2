"""Writes a part of the map as a COLMAP model."""

from collections.abc import Callable, Iterable
from pathlib import Path

import numpy as np
import pycolmap

from vidmap_hloc.formats.colmap_rigs import RIG_FILES, write_rigs
from vidmap_hloc.geometry import quaternions
from vidmap_hloc.geometry.sizes import cells_at
from vidmap_hloc.scene.correspondences import Correspondences
from vidmap_hloc.scene.rigs import Rigs
from vidmap_hloc.scene.sparse_map import Part, SparseMap
from vidmap_hloc.support.errors import InputError
from vidmap_hloc.support.threads import parallel_map

_GREY = 128
_POINT_2D = np.dtype([("xy", "<f8", 2), ("point", "<i8")])
_POSE = np.dtype([("id", "<u4"), ("wxyz", "<f8", 4), ("translation", "<f8", 3), ("camera", "<u4")])
_CAMERA = np.dtype([("id", "<u4"), ("model", "<i4"), ("size", "<u8", 2)])
_POINT = np.dtype(
    [("id", "<u8"), ("xyz", "<f8", 3), ("rgb", "u1", 3), ("error", "<f8"), ("length", "<u8")]
)


def point_colors(
    part: Part,
    correspondences: Correspondences,
    rgb_of: Callable[[int], np.ndarray | None],
    threads: int = 1,
) -> np.ndarray:
    """(P, 3) uint8, from the image that saw each point first. `rgb_of` may have none for it."""
    keypoints = correspondences.keypoints
    colors = np.full((len(part.points), 3), _GREY, np.uint8)
    rows = part.keypoints[part.track_starts[:-1]]
    order = np.argsort(rows, kind="stable")
    ends = np.searchsorted(rows[order], keypoints.offsets)

    def paint(image: int) -> None:
        if (rgb := rgb_of(image)) is not None:
            points = order[ends[image] : ends[image + 1]]
            camera = correspondences.cameras[correspondences.camera_indices[image]]
            size = camera.width, camera.height
            colors[points] = rgb[cells_at(keypoints.xy[rows[points]], size, rgb.shape)]

    list(parallel_map(paint, np.flatnonzero(np.diff(ends)).tolist(), threads))
    return colors


def write_model(
    folder: Path,
    part: Part,
    sparse_map: SparseMap,
    correspondences: Correspondences,
    colors: np.ndarray,
    image_ids: np.ndarray | None = None,
    camera_ids: np.ndarray | None = None,
    rigs: Rigs | None = None,
) -> None:
    """Create `folder` with the binary files that every COLMAP since 3.0 reads.

    pycolmap would take a Python call for each observation. Ids count from 1 unless given.
    `rigs` are written too, unless a zoom has given each image a camera of its own.
    """
    if image_ids is None:
        image_ids = 1 + np.arange(len(correspondences.names))
    if camera_ids is None:
        camera_ids = 1 + np.arange(len(sparse_map.cameras))
    folder.mkdir(parents=True)
    used = np.unique(sparse_map.camera_indices[part.images])
    if rigs is not None and len(rigs.of_cameras) == len(sparse_map.cameras):
        used = write_rigs(folder, part, rigs, sparse_map.camera_indices, image_ids, camera_ids)
    cameras = [_camera_bytes(sparse_map.cameras[index], int(camera_ids[index])) for index in used]
    (folder / "cameras.bin").write_bytes(_count(len(cameras)) + b"".join(cameras))
    _write_images(folder / "images.bin", part, sparse_map, correspondences, image_ids, camera_ids)
    _write_points(
        folder / "points3D.bin", part, correspondences.keypoints.offsets, colors, image_ids
    )


def check_text_names(names: Iterable[str]) -> None:
    if spaced := [name for name in names if any(map(str.isspace, name))]:
        raise InputError(
            f"COLMAP's text format cuts an image's name at its first space, as in {spaced[0]!r}. "
            "Use --output_format bin, or rename the images."
        )


def convert_to_text(folder: Path) -> None:
    """Replace a model's binary files by the same as text."""
    model = pycolmap.Reconstruction(folder)
    model.write_text(folder)
    absent = [
        (folder / name).with_suffix(".txt") for name in RIG_FILES if not (folder / name).exists()
    ]
    for path in [*folder.glob("*.bin"), *absent]:
        path.unlink(missing_ok=True)


def _count(count: int) -> bytes:
    return int(count).to_bytes(8, "little")


def _camera_bytes(camera: pycolmap.Camera, camera_id: int) -> bytes:
    header = np.array((camera_id, camera.model.value, (camera.width, camera.height)), _CAMERA)
    return header.tobytes() + np.asarray(camera.params, "<f8").tobytes()


def _write_images(
    path: Path,
    part: Part,
    sparse_map: SparseMap,
    correspondences: Correspondences,
    image_ids: np.ndarray,
    camera_ids: np.ndarray,
) -> None:
    offsets = correspondences.keypoints.offsets
    poses = np.zeros(len(part.images), _POSE)
    poses["id"] = image_ids[part.images]
    poses["wxyz"] = quaternions.to_colmap(part.poses.cam_from_world)
    poses["translation"] = part.poses.translations
    poses["camera"] = camera_ids[sparse_map.camera_indices[part.images]]
    point_ids = np.full(len(sparse_map.xy), -1, np.int64)
    point_ids[part.keypoints] = 1 + np.repeat(
        np.arange(len(part.points)), np.diff(part.track_starts)
    )
    with path.open("wb") as file:
        file.write(_count(len(poses)))
        for image, pose in zip(part.images, poses, strict=True):
            rows = slice(offsets[image], offsets[image + 1])
            points = np.zeros(rows.stop - rows.start, _POINT_2D)
            points["xy"], points["point"] = sparse_map.xy[rows], point_ids[rows]
            name = correspondences.names[image].encode(errors="surrogateescape")
            file.write(pose.tobytes() + name + b"\0" + _count(len(points)) + points.tobytes())


def _write_points(
    path: Path, part: Part, offsets: np.ndarray, colors: np.ndarray, image_ids: np.ndarray
) -> None:
    lengths = np.diff(part.track_starts)
    headers = np.zeros(len(lengths), _POINT)
    headers["id"], headers["xyz"], headers["rgb"] = 1 + np.arange(len(lengths)), part.points, colors
    headers["length"] = lengths
    if len(lengths):
        headers["error"] = np.add.reduceat(part.errors, part.track_starts[:-1]) / lengths
    images = np.searchsorted(offsets, part.keypoints, side="right") - 1
    elements = np.stack([image_ids[images], part.keypoints - offsets[images]], axis=1).astype("<u4")
    # Each header is followed by its track's elements.
    sizes = np.stack([np.full(len(lengths), _POINT.itemsize), 8 * lengths], axis=1).ravel()
    is_header = np.repeat(np.tile([True, False], len(lengths)), sizes)
    content = np.empty(len(is_header), np.uint8)
    content[is_header] = np.frombuffer(headers.tobytes(), np.uint8)
    content[~is_header] = np.frombuffer(elements.tobytes(), np.uint8)
    path.write_bytes(_count(len(lengths)) + content.tobytes())
