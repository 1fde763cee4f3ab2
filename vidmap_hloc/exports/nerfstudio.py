"""A data set for Nerfstudio: transforms.json, images and points."""

import json
from pathlib import Path

import numpy as np
import pycolmap

from vidmap_hloc.exports.masks import has_masks
from vidmap_hloc.exports.matrices import with_opengl_axes, world_from_cam_matrices
from vidmap_hloc.exports.pinhole import Face
from vidmap_hloc.exports.ply import write_ply
from vidmap_hloc.exports.solved_part import SolvedPart
from vidmap_hloc.exports.training_pictures import picture_name, write_pictures
from vidmap_hloc.geometry.camera_models import PORTABLE_MODELS
from vidmap_hloc.support.progress import Progress

_FISHEYE = "OPENCV_FISHEYE"
_POINTS = "sparse_pc.ply"


def write_nerfstudio(folder: Path, part: SolvedPart, rows: np.ndarray, progress: Progress) -> None:
    """Nerfstudio has the portable models exactly; pictures of any other become pinholes'."""
    is_native = part.camera.model.name in PORTABLE_MODELS and not part.lens_at(0).is_stretched
    model = part.camera.model.name if is_native else "PINHOLE"
    faces = part.pinhole_faces(rows)
    if is_native:
        faces = {row: [Face(part.lens_at(row), part.size)] for row in faces}
    write_pictures(folder, part, faces, _mask_name, progress)

    def intrinsics(face: Face) -> dict[str, float]:
        return _intrinsics(face.lens.camera(face.size, model))

    def frame(row: int, face: Face) -> dict[str, object]:
        name, pose = picture_name(part, row, face), face.poses(part.poses[row : row + 1])
        return {
            "file_path": f"images/{name}",
            "transform_matrix": world_from_cam_matrices(with_opengl_axes(pose))[0].tolist(),
            **(intrinsics(face) if part.lens_varies else {}),
            **({"mask_path": f"masks/{_mask_name(name)}"} if has_masks(part) else {}),
        }

    content = {
        "camera_model": _FISHEYE if model == _FISHEYE else "OPENCV",
        # Values at the top would win over those of the frames.
        **({} if part.lens_varies else intrinsics(faces[rows[0]][0])),
        **({"ply_file_path": _POINTS} if len(part.points) else {}),
        "frames": [frame(row, face) for row in faces for face in faces[row]],
    }
    if len(part.points):
        write_ply(folder / _POINTS, part)
    (folder / "transforms.json").write_text(json.dumps(content, indent=2) + "\n")


def _mask_name(picture: str) -> str:
    return f"{Path(picture).stem}.png"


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
