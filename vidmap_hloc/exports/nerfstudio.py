"""A data set for Nerfstudio: transforms.json, images and points."""

import json
from collections.abc import Sequence
from pathlib import Path

import pycolmap

from vidmap_hloc.exports.choice import Choice
from vidmap_hloc.exports.dense_depth import DenseDepth
from vidmap_hloc.exports.matrices import with_opengl_axes
from vidmap_hloc.exports.training_pictures import (
    depth_name,
    picture_name,
    write_depths,
    write_pictures,
)
from vidmap_hloc.formats.ply import Cloud, write_ply
from vidmap_hloc.geometry.camera_models import PORTABLE_MODELS
from vidmap_hloc.geometry.pinhole import Face, each_face
from vidmap_hloc.results.masks import has_masks
from vidmap_hloc.results.solved_part import SolvedPart
from vidmap_hloc.support.progress import Progress

_FISHEYE = "OPENCV_FISHEYE"
_POINTS = "sparse_pc.ply"


def write_nerfstudio(
    folder: Path, chosen: Sequence[Choice], dense: DenseDepth | None, progress: Progress
) -> None:
    """Nerfstudio has the portable models exactly; pictures of any other become pinholes'.

    It takes one family of lenses, so fisheyes do too if there are others.
    """
    parts = [part for part, _ in chosen]
    keeps_fisheyes = all(_is_native(part) and part.camera.model.name == _FISHEYE for part in parts)
    lens_varies = len(parts) > 1 or parts[0].lens_varies
    frames: list[dict[str, object]] = []
    for part, rows in chosen:
        if _is_native(part) and (keeps_fisheyes or part.camera.model.name != _FISHEYE):
            faces = {row: [Face(part.lens_at(row), part.size)] for row in rows.tolist()}
            model = part.camera.model.name
        else:
            faces, model = part.pinhole_faces(rows), "PINHOLE"
        write_pictures(folder, part, faces, _mask_name, progress)
        if dense:
            write_depths(folder, part, faces, dense, progress, for_nerfstudio=True)
        for row, face in each_face(faces):
            intrinsics = _intrinsics(face.lens.camera(face.size, model))
            frames.append(_frame(part, row, face, intrinsics if lens_varies else {}, bool(dense)))
    content = {
        "camera_model": _FISHEYE if keeps_fisheyes else "OPENCV",
        # It would otherwise turn the scene until the cameras' mean up is up.
        "orientation_override": "none",
        # Values at the top would win over those of the frames.
        **({} if lens_varies else intrinsics),
        **({"ply_file_path": _POINTS} if len(parts[0].points) else {}),
        "frames": frames,
    }
    if len(parts[0].points):
        write_ply(
            folder / _POINTS, dense.start() if dense else Cloud(parts[0].points, parts[0].colors)
        )
    (folder / "transforms.json").write_text(json.dumps(content, indent=2) + "\n")


def _is_native(part: SolvedPart) -> bool:
    return part.camera.model.name in PORTABLE_MODELS and not part.lens_at(0).is_stretched


def _frame(
    part: SolvedPart, row: int, face: Face, intrinsics: dict[str, float], has_depth: bool
) -> dict[str, object]:
    name, pose = picture_name(part, row, face), face.poses(part.poses[row : row + 1])
    return {
        "file_path": f"images/{name}",
        "transform_matrix": with_opengl_axes(pose).matrices[0].tolist(),
        **intrinsics,
        **({"mask_path": f"masks/{_mask_name(name)}"} if has_masks(part) else {}),
        **({"depth_file_path": f"depths/{depth_name(name)}"} if has_depth else {}),
    }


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
