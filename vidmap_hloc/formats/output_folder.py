"""An output folder that one run uses at a time, and where the user's files are safe."""

import contextlib
import fnmatch
import glob
import json
import os
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import BinaryIO

from vidmap_hloc.formats.atomic import TEMPORARY_PREFIX, remove_quietly, write_error
from vidmap_hloc.support.errors import InputError

MARKER_NAME = ".vidmap-output.json"
_MARKER_VERSION = 1
_MAX_MARKER_BYTES = 2**20


@contextlib.contextmanager
def claim_output(
    path: Path, owned: Sequence[str], inputs: Sequence[Path | None] = (), stale: Sequence[str] = ()
) -> Iterator[Path]:
    """Create and lock the folder; inside the block the run may replace the `owned` names.

    `owned` holds glob patterns of top-level names. An existing one that no earlier run wrote
    is refused, and so is one that is or holds any of `inputs`. What an earlier run wrote under
    the `stale` names is removed; the user's own stays.
    """
    path = Path(path)
    with contextlib.ExitStack() as stack:
        try:
            if os.path.lexists(path) and not path.is_dir():
                raise InputError(f"The output {path} is a file. Give a folder.")
            path.mkdir(parents=True, exist_ok=True)
            marker = stack.enter_context(_locked_marker(path))
            ours = _read_marker(marker, path)
            stack.callback(_record_written, marker, path, ours)
            outdated = sorted(set(_matching_names(path, stale)) & set(_matching_names(path, ours)))
            _refuse_overwriting(path, [*owned, *outdated], ours, inputs)
            for name in outdated:
                remove_quietly(path / name)
            # Patterns while the run lasts, so that the files of a killed run stay ours.
            ours.extend(owned)
            _write_marker(marker, ours)
            for leftover in path.glob(TEMPORARY_PREFIX + "*"):
                remove_quietly(leftover)
        except OSError as error:
            raise write_error(path, error) from None
        yield path


def _refuse_overwriting(
    folder: Path, owned: Sequence[str], ours: list[str], inputs: Sequence[Path | None]
) -> None:
    written = _matching_names(folder, ours)
    for name in _matching_names(folder, owned):
        if name not in written:
            raise InputError(
                f"{folder / name} exists and no earlier run wrote it. "
                "Move it away or choose another output folder."
            )
        for source in filter(None, inputs):
            if Path(source).resolve().is_relative_to((folder / name).resolve()):
                raise InputError(
                    f"The run would overwrite its input {source}. Choose another output folder."
                )


def _matching_names(folder: Path, patterns: Sequence[str]) -> list[str]:
    # The marker exists by now, so it tells whether this file system ignores case.
    fold = str.lower if (folder / MARKER_NAME.upper()).exists() else str
    return sorted(
        entry.name
        for entry in folder.iterdir()
        if entry.name != MARKER_NAME
        and any(fnmatch.fnmatchcase(fold(entry.name), fold(pattern)) for pattern in patterns)
    )


def _record_written(marker: BinaryIO, folder: Path, patterns: list[str]) -> None:
    """Narrow the claim to what exists, so that files which the user adds later are theirs."""
    with contextlib.suppress(OSError):
        names = _matching_names(folder, patterns)
        _write_marker(marker, [glob.escape(name) for name in names])
        if not names:
            (folder / MARKER_NAME).unlink()


@contextlib.contextmanager
def _locked_marker(folder: Path) -> Iterator[BinaryIO]:
    path = folder / MARKER_NAME
    flags = os.O_RDWR | os.O_CREAT | getattr(os, "O_NOFOLLOW", 0) | getattr(os, "O_BINARY", 0)
    with os.fdopen(os.open(path, flags, 0o666), "r+b", buffering=0) as marker:
        # A run that ends with nothing written unlinks the marker, perhaps the one just opened.
        if not (_try_lock(marker) and path.exists() and _is_same_file(marker, path)):
            raise InputError(
                f"Another run is using {folder}. Wait for it or choose another output folder."
            )
        yield marker


def _is_same_file(file: BinaryIO, path: Path) -> bool:
    return os.path.samestat(os.fstat(file.fileno()), path.stat())


def _try_lock(file: BinaryIO) -> bool:
    """The system drops this lock when the file is closed or the process dies."""
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):
        return False
    except OSError:
        pass  # some network file systems have no locks, and must still be usable
    return True


def _read_marker(marker: BinaryIO, folder: Path) -> list[str]:
    data = marker.read(_MAX_MARKER_BYTES)
    if not data:
        return []
    with contextlib.suppress(ValueError, KeyError, TypeError):
        content = json.loads(data)
        if content["version"] == _MARKER_VERSION:
            return [str(pattern) for pattern in content["owned"]]
    raise InputError(
        f"{folder / MARKER_NAME} is damaged or from a newer version. Choose another output folder."
    )


def _write_marker(marker: BinaryIO, patterns: list[str]) -> None:
    # In place, because the lock belongs to this very file.
    marker.seek(0)
    marker.write(json.dumps({"version": _MARKER_VERSION, "owned": patterns}).encode() + b"\n")
    marker.truncate()
