"""Which videos a batch has, and the folder of each."""

import hashlib
import os
import unicodedata
from collections.abc import Collection, Iterable, Sequence
from pathlib import Path

from vidmap_hloc.batch.records import Record
from vidmap_hloc.formats.run_folder import stem_of
from vidmap_hloc.support.errors import InputError
from vidmap_hloc.support.natural_order import natural_key
from vidmap_hloc.video.images import list_files

_SUFFIXES = ".3gp .avi .flv .m2ts .m4v .mkv .mov .mp4 .mpeg .mpg .mts .mxf .ts .webm .wmv"
VIDEO_SUFFIXES = frozenset(_SUFFIXES.split())
_MAX_NAME_BYTES = 200


def read_input_list(path: Path) -> list[Path]:
    """One path a line, exactly as written; relative ones start at the list's folder."""
    try:
        lines = path.read_bytes().removeprefix(b"\xef\xbb\xbf").splitlines()
    except OSError as error:
        raise InputError(f"Cannot read the list {path}: {error.strerror}. Check it.") from None
    if any(b"\0" in line for line in lines):
        raise InputError(f"{path} is not a list of paths. Give UTF-8 text with one path a line.")
    return [path.parent / os.fsdecode(line) for line in lines if line.strip()]


def find_videos(inputs: Iterable[Path], output: Path) -> list[Path]:
    """Absolute, each once. A folder stands for the videos under it, or else is one of frames."""
    found: dict[str, Path] = {}
    for given in inputs:
        path = Path(os.path.abspath(given))  # noqa: PTH100 (a link keeps its own name)
        names = list_files(path, VIDEO_SUFFIXES, recursive=True) if path.is_dir() else []
        videos = [path / name for name in sorted(names, key=natural_key)]
        if output != path and output.is_relative_to(path):
            videos = [video for video in videos if not video.is_relative_to(output)]
        for video in videos or [path]:
            found.setdefault(os.path.realpath(video), video)
    if not found:
        raise InputError("There is no input. Give videos, folders, or --list FILE.")
    return list(found.values())


def name_folders(
    videos: Sequence[Path], earlier: Iterable[Record], existing: Collection[str]
) -> list[str]:
    """A video keeps the folder of an earlier call; a name that is taken gets a suffix."""
    name_of = {os.path.realpath(record.input): record.name for record in earlier}
    taken = set(map(_folded, existing))
    names = []
    for video in videos:
        real = os.path.realpath(video)
        name = name_of.get(real)
        if name is None:
            stem = stem_of(video).strip(". ").encode(errors="replace")[:_MAX_NAME_BYTES]
            name = stem.decode(errors="ignore") or "video"
            if _folded(name) in taken:
                name += "-" + hashlib.sha256(os.fsencode(real)).hexdigest()[:8]
            taken.add(_folded(name))
        names.append(name)
    return names


def _folded(name: str) -> str:
    """As the least discerning file system sees it."""
    return unicodedata.normalize("NFC", name).casefold()
