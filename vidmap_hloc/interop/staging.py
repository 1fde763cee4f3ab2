"""Lays out any choice of images as one flat folder of frames, which the tracker reads."""

import shutil
from collections.abc import Sequence
from pathlib import Path, PurePosixPath

import cv2
import numpy as np

from vidmap_hloc.support.errors import InputError
from vidmap_hloc.video.frame_files import FrameFiles
from vidmap_hloc.video.images import IMAGE_SUFFIXES, list_files, read_image

_UNCOMPRESSED = cv2.IMWRITE_TIFF_COMPRESSION, 1
_EXIF_SEARCH_BYTES = 2**17


def list_frames(image_dir: Path) -> list[str]:
    """The images of a folder and its subfolders; `a.jpg.png` beside `a.jpg` is a mask."""
    found = set(list_files(image_dir, IMAGE_SUFFIXES, recursive=True))
    return sorted(name for name in found if name.rpartition(".")[0] not in found)


def stage_images(image_dir: Path, names: Sequence[str], folder: Path) -> list[str]:
    """Returns the name of each image in the new `folder`. They sort as `names` are ordered."""
    folder.mkdir()
    staged = []
    for index, name in enumerate(names):
        target = folder / f"{index:07d}-{PurePosixPath(name).name}"
        stored = _stored_if_turned(image_dir / name)
        if stored is None:
            _link(image_dir / name, target)
        else:
            # Without deflate, which may be broken: see formats/png.py.
            target = target.with_suffix(".tif")
            target.write_bytes(cv2.imencode(".tif", stored, _UNCOMPRESSED)[1].tobytes())
        staged.append(target.name)
    return staged


def stage_companions(
    source: Path | None, names: Sequence[str], staged: Sequence[str], folder: Path
) -> Path | None:
    """The same for the images' masks or depth maps. A single file serves as it is."""
    if source is None or not source.is_dir():
        return source
    files = FrameFiles(source, IMAGE_SUFFIXES | {".npy"})
    folder.mkdir()
    for name, staged_name in zip(names, staged, strict=True):
        if path := files.find(None, name):
            _link(path, folder / (staged_name + path.suffix))
    if not any(folder.iterdir()):
        raise InputError(f"No file in {source} is named after an image, as {names[0]}.png is.")
    return folder


def _stored_if_turned(path: Path) -> np.ndarray | None:
    """The tracker obeys the EXIF orientation, but hloc and COLMAP want pixels as stored."""
    with path.open("rb") as file:
        if b"exif" not in file.read(_EXIF_SEARCH_BYTES).lower():
            return None
    stored, upright = read_image(path, keep_alpha=True), read_image(path)
    if stored is None or upright is None:
        return None
    is_same = np.array_equal(np.atleast_3d(stored)[..., 0], np.atleast_3d(upright)[..., 0])
    return None if is_same else stored


def _link(source: Path, target: Path) -> None:
    try:
        target.symlink_to(source.resolve())
    except OSError:  # Windows reserves links for administrators
        shutil.copyfile(source, target)
