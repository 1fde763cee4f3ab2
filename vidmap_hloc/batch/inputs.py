"""Which videos a batch has, and the folder of each."""

import glob
import hashlib
import math
import os
import unicodedata
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from vidmap_hloc.batch.jobs import PATH_KEYWORDS, files_beside
from vidmap_hloc.batch.records import RECORD, Record
from vidmap_hloc.batch.summary import SUMMARY
from vidmap_hloc.formats.ledger import MARKER_NAME
from vidmap_hloc.formats.run_folder import stem_of
from vidmap_hloc.support.errors import InputError
from vidmap_hloc.support.natural_order import natural_key
from vidmap_hloc.video.container import VIDEO_SUFFIXES
from vidmap_hloc.video.images import IMAGE_SUFFIXES

_PROXY_SUFFIXES = ".lrv", ".lrf"  # a camera's small copies of its videos
_MAX_STILLS_PER_VIDEO = 10  # more pictures beside videos are frames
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


def find_videos(
    inputs: Iterable[Path], output: Path, keywords: Mapping[str, Any]
) -> tuple[list[Path], list[Path]]:
    """The videos and folders of frames, absolute and each once; and what else the folders hold.

    Neither list has the files that the runs read by their `keywords`, or the batch's own results.
    """
    flagged = _matches(keywords[name] for name in PATH_KEYWORDS if keywords.get(name))
    found: dict[Path, Path] = {}
    others: list[Path] = []
    for given in inputs:
        path = Path(os.path.abspath(given))  # noqa: PTH100 (a link keeps its own name)
        held = list(_walk(path, _real(output), flagged)) if path.is_dir() else []
        others += [entry for entry, is_footage in held if not is_footage]
        # Without any footage it is an input itself, so that its run says what is wrong.
        for video in _in_order(entry for entry, is_footage in held if is_footage) or [path]:
            found.setdefault(_real(video), video)
    if not found:
        raise InputError("There is no input. Give videos, folders, or --list FILE.")
    beside = {
        _real(own) for video in found.values() for own in files_beside(video, keywords).values()
    }
    unused = (
        entry
        for entry in set(others)
        if (real := _real(entry)) not in found and beside.isdisjoint([real, *real.parents])
    )
    return list(found.values()), _in_order(unused)


def _walk(
    folder: Path, output: Path, flagged: set[Path], too_few: float = 2
) -> Iterator[tuple[Path, bool]]:
    """What lies under `folder`, and whether it is footage. Frames take over `too_few` pictures."""
    try:
        entries = [entry for entry in folder.iterdir() if not entry.name.startswith(".")]
    except OSError as error:
        raise InputError(f"Cannot read the folder {folder}: {error.strerror}. Check it.") from None
    real = _real(folder)
    subfolders = {entry for entry in entries if entry.is_dir()}
    files = set(entries) - subfolders - ({folder / SUMMARY} if real == output else set())
    videos, pictures = (
        {file for file in files if file.suffix.lower() in suffixes}
        for suffixes in (VIDEO_SUFFIXES.difference(_PROXY_SUFFIXES), IMAGE_SUFFIXES)
    )
    pictures = {file for file in pictures if real / file.name not in flagged}
    if len(pictures) > max(too_few, _MAX_STILLS_PER_VIDEO * len(videos)):
        yield folder, True
        # Masks, depth maps and thumbnails beneath the frames do not outnumber them.
        files, too_few = files - pictures, len(pictures)
    yield from ((file, file in videos) for file in files)
    if (folder / MARKER_NAME).exists() and real != output and not (folder / SUMMARY).exists():
        too_few = math.inf  # a run wrote here, so the pictures beneath are its keyframes
    for subfolder in subfolders:
        if _real(subfolder) == output or (subfolder / RECORD).exists():
            continue
        if subfolder.is_symlink():  # it may lead in a circle
            yield subfolder, False
        else:
            is_flagged = real / subfolder.name in flagged
            yield from _walk(subfolder, output, flagged, math.inf if is_flagged else too_few)


def _matches(patterns: Iterable[Path]) -> set[Path]:
    """All that the flags could name, whatever {name} is."""
    wildcards = (glob.escape(str(pattern)).replace("{name}", "*") for pattern in patterns)
    paths = [Path(path) for wildcard in wildcards for path in glob.glob(wildcard)]  # noqa: PTH207
    return {*map(_real, paths), *(_real(path.parent) / path.name for path in paths)}


def _real(path: Path) -> Path:
    return Path(os.path.realpath(path))  # Path.resolve raises on a circle of links


def _in_order(paths: Iterable[Path]) -> list[Path]:
    return sorted(paths, key=lambda path: natural_key(path.as_posix()))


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
