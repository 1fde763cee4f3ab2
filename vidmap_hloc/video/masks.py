"""The user's masks: one image for all frames, or a folder with one for each."""

from collections.abc import Iterable, Mapping
from pathlib import Path

import numpy as np

from vidmap_hloc.geometry.sizes import (
    Size,
    is_sideways,
    resize_mask,
    same_aspect,
    size_of,
    size_text,
)
from vidmap_hloc.support.errors import InputError
from vidmap_hloc.support.listing import list_some
from vidmap_hloc.video.frame_files import FrameFiles
from vidmap_hloc.video.images import IMAGE_SUFFIXES, read_image
from vidmap_hloc.video.sideways import turned


class UserMasks:
    """Black (0) is ignored and every other value is used, as in COLMAP."""

    def __init__(
        self,
        path: Path,
        size: Size,
        working_size: Size,
        frame_names: list[str],
        turns: Mapping[int, int],
    ) -> None:
        self._turns = turns
        self._size = size
        self._working_size = working_size
        self._missing: dict[str, None] = {}  # an ordered set
        self._rescaled_from: Size | None = None
        self._files: FrameFiles | None = None
        self._single: np.ndarray | None = None
        if path.is_dir():
            self._files = FrameFiles(path, IMAGE_SUFFIXES)
            self._read(
                *self._first_match(self._files, frame_names, path)
            )  # fail before the long run
        elif path.exists():
            self._single = self._read(path)
            if not self._single.any():
                raise InputError(f"The mask {path} hides everything. Paint what to use in white.")
        else:
            raise InputError(f"The mask {path} does not exist. Check the path.")

    @property
    def warnings(self) -> list[str]:
        warnings = []
        if self._rescaled_from is not None:
            warnings.append(
                f"Masks of {size_text(self._rescaled_from)} were rescaled to the frames' "
                f"{size_text(self._size)}."
            )
        if self._missing:
            warnings.append(f"Frames without a mask are used whole: {list_some([*self._missing])}.")
        return warnings

    def note_missing(self, indices: list[int], names: list[str]) -> None:
        """`names` are those of all frames of a folder."""
        for index in indices:
            self._find(index, names[index] if names else None)

    def for_frame(self, index: int, name: str | None) -> np.ndarray | None:
        path = self._find(index, name)
        return self._read(path, self._turns.get(index, 0)) if path else self._single

    def _find(self, index: int, name: str | None) -> Path | None:
        if self._files is None:
            return None
        path = self._files.find(index, name)
        if path is None:
            self._missing[name or str(index)] = None
        return path

    def _read(self, path: Path, turn: int = 0) -> np.ndarray:
        usable = turned(_read_usable(path), turn)
        size = size_of(usable)
        if not same_aspect(size, self._size):
            side = ", so it is sideways" if is_sideways(size, self._size) else ""
            raise InputError(
                f"The mask {path} is {size_text(size)} but the frames are "
                f"{size_text(self._size)}{side}. Draw it on an upright frame of this video."
            )
        if size != self._size:
            self._rescaled_from = size
        usable = resize_mask(usable, self._working_size)
        usable.flags.writeable = False
        return usable

    def _first_match(self, files: FrameFiles, names: list[str], folder: Path) -> tuple[Path, int]:
        """A mask, and the turn of its frame."""
        frames: Iterable[tuple[int, str | None]] = enumerate(names)
        if names:
            example = f"{Path(names[0]).stem}.png or {names[0]}.png"
        else:
            stems = (Path(name).stem for name in files.names)
            frames = ((int(stem), None) for stem in stems if stem.isdecimal())
            example = "000000.png, 000001.png and so on, by frame index"
        for index, name in frames:
            if path := files.find(index, name):
                return path, self._turns.get(index, 0)
        raise InputError(f"No mask in {folder} belongs to a frame. Name them like {example}.")


def _read_usable(path: Path) -> np.ndarray:
    is_jpeg = path.suffix.lower() in (".jpg", ".jpeg")
    image = read_image(path, keep_alpha=not is_jpeg)
    if image is None:
        raise InputError(f"The mask {path} is not an image that decodes. Save it as a PNG.")
    value = image if image.ndim == 2 else image[..., :3].max(axis=2)
    # JPEG rings around edges, so its black is not exactly 0.
    usable = value > (127 if is_jpeg else 0)
    if image.ndim == 3 and image.shape[2] == 4 and not image[..., 3].all():
        # One colour on a transparent layer: black paint hides, any other paint selects.
        painted = image[..., 3] > 0
        return usable & painted if usable[painted].any() else ~painted
    return usable
