"""The pictures, masks and depth maps of a training set, at full size and reduced."""

from collections.abc import Callable, Mapping
from pathlib import Path

import cv2
import numpy as np

from vidmap_hloc.exports.dense_depth import DenseDepth
from vidmap_hloc.exports.footage import as_jpeg, face_pictures
from vidmap_hloc.formats.jpeg import encode_jpeg
from vidmap_hloc.formats.png import write_png
from vidmap_hloc.formats.run_folder import image_folder, image_name
from vidmap_hloc.geometry.pinhole import Face, Resampler, each_face
from vidmap_hloc.results.masks import has_masks, mask_at
from vidmap_hloc.results.solved_part import SolvedPart
from vidmap_hloc.support.progress import Progress

# gsplat and nerfstudio look for `images_2` and so on, with sizes rounded down.
_FACTORS = 2, 4, 8


def picture_name(part: SolvedPart, row: int, face: Face) -> str:
    name = Path(image_name(part.indices[row]))
    # In one folder, because some trainers drop an image's.
    prefix = image_folder(part.source.files.name)
    return (prefix and f"{prefix}_") + name.stem + face.suffix + name.suffix


def write_pictures(
    folder: Path,
    part: SolvedPart,
    faces: Mapping[int, list[Face]],
    mask_name: Callable[[str], str],
    progress: Progress,
) -> None:
    """`faces` are those of each row to write. `mask_name` is given a picture's."""
    resample = Resampler()
    for row, face, bgr in face_pictures(part, faces, progress):
        name = picture_name(part, row, face)
        _path_of(folder, "images", 1, name).write_bytes(as_jpeg(part, row, face, bgr))
        for factor in _FACTORS:
            _path_of(folder, "images", factor, name).write_bytes(encode_jpeg(_reduced(bgr, factor)))
        if has_masks(part):
            mask = resample(mask_at(part, row), part.lens_at(row), face)
            for factor in 1, *_FACTORS:
                binary = np.where(_reduced(mask, factor) > 127, 255, 0).astype(np.uint8)
                write_png(_path_of(folder, "masks", factor, mask_name(name)), binary)


def depth_name(picture: str) -> str:
    return f"{Path(picture).stem}.npy"


def write_depths(
    folder: Path,
    part: SolvedPart,
    faces: Mapping[int, list[Face]],
    dense: DenseDepth,
    progress: Progress,
    for_nerfstudio: bool = False,
) -> None:
    """nerfstudio wants thousandths, and a file for each size of the pictures, which it resizes."""
    unit, factors = (1000, (1, *_FACTORS)) if for_nerfstudio else (1, (1,))
    for row, face in progress(each_face(faces), "Depth"):
        depth, name = unit * dense.of_face(row, face), depth_name(picture_name(part, row, face))
        for factor in factors:
            np.save(_path_of(folder, "depths", factor, name), depth)


def _path_of(folder: Path, kind: str, factor: int, name: str) -> Path:
    parent = folder / (kind if factor == 1 else f"{kind}_{factor}")
    parent.mkdir(parents=True, exist_ok=True)
    return parent / name


def _reduced(image: np.ndarray, factor: int) -> np.ndarray:
    """Cut to a multiple first, so that the camera's parameters scale by exactly that factor."""
    height, width = (side // factor for side in image.shape[:2])
    whole = image[: height * factor, : width * factor]
    return cv2.resize(whole, (width, height), interpolation=cv2.INTER_AREA)
