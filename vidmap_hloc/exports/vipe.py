"""The layout of ViPE's results. Its readers pair the files by order, so frames count from 0."""

import zipfile
from collections.abc import Callable
from pathlib import Path

import cv2
import numpy as np

from vidmap_hloc.exports.dense_depth import DenseDepth
from vidmap_hloc.exports.footage import face_pictures
from vidmap_hloc.exports.video import write_video
from vidmap_hloc.formats.png import write_png
from vidmap_hloc.formats.run_folder import image_folder
from vidmap_hloc.geometry.lenses import CENTER
from vidmap_hloc.geometry.pinhole import Resampler
from vidmap_hloc.results.masks import has_masks, mask_at
from vidmap_hloc.results.solved_part import SolvedPart
from vidmap_hloc.support.extras import import_extra
from vidmap_hloc.support.progress import Progress


def write_vipe(
    folder: Path, part: SolvedPart, rows: np.ndarray, dense: DenseDepth | None, progress: Progress
) -> None:
    exr = dense and import_extra("OpenEXR", "Depth in ViPE's layout", "exr", "openexr")
    name, numbers = image_folder(part.source.video.stem), np.arange(len(rows))
    faces = {row: own[:1] for row, own in part.pinhole_faces(rows).items()}

    def path_of(kind: str, suffix: str) -> Path:
        (folder / kind).mkdir(parents=True, exist_ok=True)
        return folder / kind / (name + suffix)

    def write_zip(kind: str, suffix: str, write: Callable[[Path, int], None]) -> None:
        one, digits = folder / f"frame{suffix}", max(5, len(str(len(rows) - 1)))
        with zipfile.ZipFile(path_of(kind, ".zip"), "w") as archive:
            for number, row in enumerate(progress(rows.tolist(), kind.capitalize())):
                write(one, row)
                archive.write(one, f"{number:0{digits}d}{suffix}")
        one.unlink()

    poses = part.poses[rows].matrices.astype(np.float32)
    more = {
        "indices": part.indices[rows],
        "times": part.times[rows],
        "trusted": part.is_trusted[rows],
    }
    np.savez(path_of("pose", ".npz"), data=poses, inds=numbers, **more)
    # ViPE counts pixels from the centre of the first.
    lenses = [
        (*face.lens.focals, *face.lens.parameters[CENTER] - 0.5) for (face,) in faces.values()
    ]
    np.savez(path_of("intrinsics", ".npz"), data=np.array(lenses, np.float32), inds=numbers)
    path_of("intrinsics", "_camera.txt").write_text("".join(f"{k}: PINHOLE\n" for k in numbers))

    # At a steady rate, since readers would repeat or drop the frames of any other.
    rate = 1 / np.median(np.diff(part.times[rows])) if len(rows) > 1 else 1.0
    pictures = (
        (number / rate, cv2.cvtColor(bgr, cv2.COLOR_BGR2RGB))
        for number, (_, _, bgr) in enumerate(face_pictures(part, faces, progress))
    )
    write_video(path_of("rgb", ".mp4"), pictures, faces[rows[0]][0].size, rate)

    resample = Resampler()

    def write_mask(path: Path, row: int) -> None:
        mask = resample(mask_at(part, row), part.lens_at(row), faces[row][0])
        write_png(path, (mask <= 127).astype(np.uint8))

    def write_depth(path: Path, row: int) -> None:
        assert dense and exr
        depth = dense.of_face(row, faces[row][0], faces[row][0].size)
        depth = np.where(depth < np.finfo(np.float16).max, depth, 0).astype(np.float16)
        exr.File({"compression": exr.ZIP_COMPRESSION}, {"Z": depth}).write(str(path))

    if has_masks(part):
        write_zip("mask", ".png", write_mask)
        path_of("mask", ".txt").write_text("0: background\n1: left out\n")
    if dense:
        write_zip("depth", ".exr", write_depth)
