"""Writes a part of the map as a COLMAP model."""

import copy
import itertools
import os
from collections.abc import Callable, Iterable
from pathlib import Path

import numpy as np
import pycolmap

from vidmap_hloc.formats.colmap_rigs import RIG_FILES, add_rigs, as_rigid
from vidmap_hloc.geometry.sizes import cells_at
from vidmap_hloc.scene.correspondences import Correspondences
from vidmap_hloc.scene.rigs import Rigs
from vidmap_hloc.scene.sparse_map import Part, SparseMap
from vidmap_hloc.support.errors import InputError
from vidmap_hloc.support.threads import parallel_map

_GREY = 128
_PROBE = bytes(8192)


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
    as_text: bool = False,
) -> None:
    """Create `folder` with the files that every COLMAP since 3.0 reads.

    Ids count from 1 unless given. `rigs` are written too, unless a zoom has given each image a
    camera of its own.
    """
    if image_ids is None:
        image_ids = 1 + np.arange(len(correspondences.names))
    if camera_ids is None:
        camera_ids = 1 + np.arange(len(sparse_map.cameras))
    model, offsets = pycolmap.Reconstruction(), correspondences.keypoints.offsets
    cameras = list(map(_with_id, sparse_map.cameras, camera_ids.tolist()))
    names = [correspondences.names[image].encode(errors="surrogateescape") for image in part.images]
    lenses = sparse_map.camera_indices[part.images]
    images = (
        pycolmap.Image(
            name, sparse_map.xy[offsets[i] : offsets[i + 1]], camera_ids[lens], image_ids[i]
        )
        for i, name, lens in zip(part.images, names, lenses, strict=True)
    )
    if rigs is not None and len(rigs.of_cameras) == len(cameras):
        frame_ids = add_rigs(model, part, rigs, cameras, lenses, image_ids[part.images])
        for image, frame_id in zip(images, frame_ids, strict=True):
            image.frame_id = frame_id
            model.add_image(image)
        unwanted: tuple[str, ...] = ()
    else:
        for lens in np.unique(lenses):
            model.add_camera_with_trivial_rig(cameras[lens])
        for image, pose in zip(images, as_rigid(part.poses), strict=True):
            model.add_image_with_trivial_frame(image, pose)
        unwanted = RIG_FILES  # a tool that knows no rigs would move the images and leave these
    _add_points(model, part, offsets, colors, image_ids)
    write_reconstruction(folder, model, as_text)
    for name in unwanted:
        (folder / name).with_suffix(".txt" if as_text else ".bin").unlink()


def write_reconstruction(folder: Path, model: pycolmap.Reconstruction, as_text: bool) -> None:
    folder.mkdir(parents=True)
    (model.write_text if as_text else model.write_binary)(folder)
    # On a full disk pycolmap cuts its files short, and raises nothing. Then none can grow.
    for path in folder.iterdir():
        size = path.stat().st_size
        with path.open("ab") as file:
            file.write(_PROBE)
        os.truncate(path, size)


def check_text_names(names: Iterable[str]) -> None:
    if spaced := [name for name in names if any(map(str.isspace, name))]:
        raise InputError(
            f"COLMAP's text format cuts an image's name at its first space, as in {spaced[0]!r}. "
            "Use --output_format bin, or rename the images."
        )


def _with_id(camera: pycolmap.Camera, camera_id: int) -> pycolmap.Camera:
    camera = copy.copy(camera)
    camera.camera_id = camera_id
    return camera


def _add_points(
    model: pycolmap.Reconstruction,
    part: Part,
    offsets: np.ndarray,
    colors: np.ndarray,
    image_ids: np.ndarray,
) -> None:
    """pycolmap takes no arrays of points. For what that costs, see docs/speed.md."""
    lengths = np.diff(part.track_starts)
    points = np.repeat(np.arange(len(lengths)), lengths)
    errors = np.bincount(points, part.errors, len(lengths)) / np.maximum(lengths, 1)
    images = np.searchsorted(offsets, part.keypoints, side="right") - 1
    indices = part.keypoints - offsets[images]
    elements = map(pycolmap.TrackElement, image_ids[images].tolist(), indices.tolist())
    for xyz, color, error, length in zip(part.points, colors, errors, lengths, strict=True):
        track = pycolmap.Track(list(itertools.islice(elements, length)))
        model.point3D(model.add_point3D(xyz, track, color)).error = error
