"""Finding the file that belongs to a frame, such as its mask or its depth map."""

import re
import unicodedata
from pathlib import Path, PurePosixPath

from vidmap_hloc.video.images import list_files


class FrameFiles:
    """The files of a folder and its subfolders, looked up by frame name or index."""

    def __init__(self, folder: Path, suffixes: frozenset[str]) -> None:
        self.names = sorted(list_files(folder, suffixes, recursive=True))
        self._folder = folder
        self._by_stem: dict[str, str] = {}
        by_base: dict[str, set[str]] = {}
        for name in self.names:
            stem = _stem(name)
            self._by_stem.setdefault(stem, name)
            by_base.setdefault(PurePosixPath(stem).name, set()).add(stem)
        # A file in a subfolder also answers to its bare name, unless another one shares it.
        for base, stems in by_base.items():
            if len(stems) == 1:
                self._by_stem.setdefault(base, self._by_stem[stems.pop()])

    def find(self, index: int | None, name: str | None) -> Path | None:
        """For the frame `a.jpg`: `a.jpg.png`, else `a.png`, else `%06d.png` by its index."""
        if name is not None and (path := self._find(_normal(name)) or self._find(_stem(name))):
            return path
        # Frames named 000001.jpg and so on share their numbering with the files, and it need
        # not be the index: falling back would hand a frame its neighbour's file.
        is_numbered = name is not None and re.fullmatch(r"\d{6}", PurePosixPath(name).stem)
        return None if index is None or is_numbered else self._find(f"{index:06d}")

    def _find(self, stem: str) -> Path | None:
        name = self._by_stem.get(stem)
        return None if name is None else self._folder / name


def _normal(name: str) -> str:
    # macOS spells accents in another normal form than other systems do.
    return unicodedata.normalize("NFC", name)


def _stem(name: str) -> str:
    return _normal(name).removesuffix(PurePosixPath(name).suffix)
