"""Lays out any choice of images as a folder of frames for each take, which the tracker reads."""

import contextlib
import re
import shutil
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import groupby
from pathlib import Path

import cv2
import numpy as np

from vidmap_hloc.pipeline.front_end.inputs import MIN_FRAMES, Footage
from vidmap_hloc.support.errors import InputError, VidmapError
from vidmap_hloc.video.frame_files import FrameFiles
from vidmap_hloc.video.images import IMAGE_SUFFIXES, list_files, read_image

_UNCOMPRESSED = cv2.IMWRITE_TIFF_COMPRESSION, 1
_EXIF_SEARCH_BYTES = 2**17


def list_frames(image_dir: Path) -> list[str]:
    """The images of a folder and its subfolders; `a.jpg.png` beside `a.jpg` is a mask."""
    found = set(list_files(image_dir, IMAGE_SUFFIXES, recursive=True))
    return sorted(name for name in found if name.rpartition(".")[0] not in found)


def split_takes(names: Sequence[str]) -> dict[str, list[str]]:
    """The images of each folder that has enough to track. If none has, all are one take."""
    folders = groupby(names, lambda name: name.rpartition("/")[0])
    takes = {folder: list(own) for folder, own in folders}
    return {key: own for key, own in takes.items() if len(own) >= MIN_FRAMES} or {"": list(names)}


def companion_of(path: Path | None, take: str) -> Path | None:
    """The mask or the depth folder of a take, for which `{name}` stands."""
    return path and Path(str(path).replace("{name}", take))


def without_companions(names: Sequence[str], footage: Footage) -> list[str]:
    """Masks and depth maps may lie in the folder of images, and are no take."""
    root, companions = footage.path.resolve(), (footage.mask, footage.depth_dir)
    paths = {companion_of(path, take) for path in companions for take in split_takes(names)}
    inside = [path.resolve() for path in paths if path and root in path.resolve().parents]
    prefixes = tuple(f"{path.relative_to(root).as_posix()}/" for path in inside)
    return [name for name in names if not f"{name}/".startswith(prefixes)]


def stage_images(image_dir: Path, names: Sequence[str], folder: Path) -> list[str]:
    """Returns the name of each image in the new `folder`.

    The images of one folder keep their names, which may give their order and their times.
    """
    folder.mkdir(parents=True)
    staged = [name.rpartition("/")[2] for name in names]
    if len({name.rpartition("/")[0] for name in names}) > 1:
        staged = [f"{index}{Path(name).suffix}" for index, name in enumerate(names)]
    for name, staged_name in zip(names, staged, strict=True):
        stored = _stored_if_turned(image_dir / name)
        if stored is None:
            _link(image_dir / name, folder / staged_name)
        else:
            # Without deflate, which may be broken: see formats/png.py.
            (folder / staged_name).write_bytes(cv2.imencode(".tif", stored, _UNCOMPRESSED)[1].data)
    return staged


@dataclass
class StagedTake:
    """A take's images, masks and depth maps in `folder`, and the way back to the user's names."""

    folder: Path
    footage: Footage
    # From staged names and paths.
    originals: dict[str, str] = field(default_factory=dict)

    @staticmethod
    def of(given: Footage, take: str, names: Sequence[str], folder: Path) -> "StagedTake":
        own = StagedTake(folder, Footage(folder / "images"))
        staged = stage_images(given.path, names, own.footage.path)
        own.originals[str(own.footage.path)] = str(given.path / take)
        for name, staged_name in zip(names, staged, strict=True):
            own._note(own.footage.path / staged_name, given.path, name)
        staged_of = dict(zip(names, staged, strict=True))
        mask = own._stage_companions(given.mask, take, staged_of, folder / "masks")
        depth_dir = own._stage_companions(given.depth_dir, take, staged_of, folder / "depth")
        own.footage = replace(own.footage, mask=mask, depth_dir=depth_dir)
        return own

    def reworded(self, message: str) -> str:
        """hloc's names hold no spaces, so each is one word."""
        word = rf"(?:{re.escape(str(self.folder))})?\S*[^\s,.:;]"
        return re.sub(word, lambda found: self.originals.get(found[0], found[0]), message)

    @contextlib.contextmanager
    def rewording_errors(self) -> Iterator[None]:
        try:
            yield
        except VidmapError as error:
            error.args = (self.reworded(str(error)),)
            raise

    def _stage_companions(
        self, given: Path | None, take: str, staged_of: dict[str, str], folder: Path
    ) -> Path | None:
        """A single file serves as it is. None if a folder has nothing for this take."""
        source = companion_of(given, take)
        if source is None or not source.is_dir():
            return source
        files = FrameFiles(source, IMAGE_SUFFIXES | {".npy"})
        folder.mkdir()
        self.originals[str(folder)] = str(source)
        for name, staged in staged_of.items():
            if path := files.find(None, name if source == given else name.removeprefix(f"{take}/")):
                _link(path, target := folder / (staged + path.suffix))
                self._note(target, source, path.relative_to(source).as_posix())
        return folder if any(folder.iterdir()) else None

    def _note(self, staged: Path, folder: Path, name: str) -> None:
        self.originals |= {staged.name: name, str(staged): str(folder / name)}


def check_companions(given: Footage, staged: dict[str, StagedTake], example: str) -> list[str]:
    """Warns of takes without masks or depth maps, and refuses a folder that serves none."""
    warnings = []
    for key, kind in ("mask", "mask"), ("depth_dir", "depth map"):
        source = getattr(given, key)
        without = [take for take, own in staged.items() if source and not getattr(own.footage, key)]
        if len(without) == len(staged):
            raise InputError(f"No file in {source} is named after an image, as {example}.png is.")
        warnings += [
            f"{source} has no {kind} for the images in {take or '.'}/." for take in without
        ]
    return warnings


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
