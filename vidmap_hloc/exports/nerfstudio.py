"""A data set for Nerfstudio: transforms.json, images and points."""

import json
from pathlib import Path

import numpy as np
import pycolmap

from vidmap_hloc.exports.footage import write_images
from vidmap_hloc.exports.masks import has_masks, write_masks
from vidmap_hloc.exports.matrices import with_opengl_axes, world_from_cam_matrices
from vidmap_hloc.exports.pinhole import ideal_camera
from vidmap_hloc.exports.ply import write_ply
from vidmap_hloc.exports.solved_part import SolvedPart
from vidmap_hloc.formats.run_folder import image_name, mask_name
from vidmap_hloc.support.progress import Progress

_FISHEYE = "OPENCV_FISHEYE"
# Nerfstudio has these exactly; pictures of any other model are undistorted.
_NATIVE_MODELS = "SIMPLE_PINHOLE", "PINHOLE", "SIMPLE_RADIAL", "RADIAL", "OPENCV", _FISHEYE
_POINTS = "sparse_pc.ply"


def write_nerfstudio(folder: Path, part: SolvedPart, rows: np.ndarray, progress: Progress) -> None:
    undistort = part.camera.model.name not in _NATIVE_MODELS
    write_images(folder / "images", part, rows, undistort, progress)

    def intrinsics(row: int) -> dict[str, float]:
        camera = part.camera_at(row)
        return _intrinsics(ideal_camera(camera) if undistort else camera)

    matrices = world_from_cam_matrices(with_opengl_axes(part.poses[rows]))
    frames = [
        {
            "file_path": f"images/{image_name(part.indices[row])}",
            "transform_matrix": matrix.tolist(),
            **(intrinsics(row) if part.zooming else {}),
        }
        for row, matrix in zip(rows, matrices, strict=True)
    ]
    if has_masks(part):
        names = [f"masks/{mask_name(index)}" for index in part.indices[rows]]
        write_masks([folder / name for name in names], part, rows, undistort)
        frames = [{**frame, "mask_path": name} for frame, name in zip(frames, names, strict=True)]
    content = {
        "camera_model": _FISHEYE if part.camera.model.name == _FISHEYE else "OPENCV",
        # Values at the top would win over those of the frames.
        **({} if part.zooming else intrinsics(rows[0])),
        **({"ply_file_path": _POINTS} if len(part.points) else {}),
        "frames": frames,
    }
    if len(part.points):
        write_ply(folder / _POINTS, part)
    (folder / "transforms.json").write_text(json.dumps(content, indent=2) + "\n")


def _intrinsics(camera: pycolmap.Camera) -> dict[str, float]:
    params = dict(zip(camera.params_info.split(", "), camera.params.tolist(), strict=True))
    params.setdefault("k1", params.get("k", 0.0))
    terms = ("k1", "k2", "k3", "k4") if camera.model.name == _FISHEYE else ("k1", "k2", "p1", "p2")
    return {
        "w": camera.width,
        "h": camera.height,
        "fl_x": camera.focal_length_x,
        "fl_y": camera.focal_length_y,
        "cx": camera.principal_point_x,
        "cy": camera.principal_point_y,
        **{term: params.get(term, 0.0) for term in terms},
    }
