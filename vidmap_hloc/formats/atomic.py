"""Outputs that appear whole or not at all."""

import contextlib
import errno
import os
import secrets
import shutil
from collections.abc import Iterator
from pathlib import Path

from vidmap_hloc.support.errors import InputError

TEMPORARY_PREFIX = ".vidmap-partial-"


@contextlib.contextmanager
def atomic_path(path: Path | str) -> Iterator[Path]:
    """Yield an unused sibling path, where the caller creates a file or a folder.

    On success it replaces `path`; on failure it is removed and `path` stays as it was.
    """
    path = Path(path)
    temporary = _temporary_sibling(path)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield temporary
        _move_into_place(temporary, path)
    except OSError as error:
        raise write_error(path, error) from error
    finally:
        remove_quietly(temporary)


def write_text(path: Path | str, text: str) -> None:
    """Write UTF-8 with Unix line ends, atomically."""
    with atomic_path(path) as temporary:
        temporary.write_text(text, encoding="utf-8", errors="surrogateescape", newline="\n")


def write_error(path: Path, error: OSError) -> InputError:
    """The one-line message for a failed write."""
    # HDF5 puts a paragraph in strerror, so go by the error number.
    cause = os.strerror(error.errno) if error.errno else str(error).partition("\n")[0]
    if error.errno in (errno.ENOSPC, errno.EDQUOT):
        remedy = "Free some space or choose another output."
    else:
        remedy = "Choose an output that you can write to."
    return InputError(f"Cannot write {path}: {cause}. {remedy}")


def remove_quietly(path: Path) -> None:
    """Remove a file or folder if possible; a failure here must not hide the first one."""
    with contextlib.suppress(OSError):
        if path.is_dir() and not path.is_symlink():
            shutil.rmtree(path)
        else:
            path.unlink()


def _temporary_sibling(path: Path) -> Path:
    return path.parent / f"{TEMPORARY_PREFIX}{secrets.token_hex(6)}{path.suffix}"


def _move_into_place(temporary: Path, path: Path) -> None:
    if not (temporary.is_dir() and path.is_dir()):
        temporary.replace(path)
        return
    # No portable rename replaces a folder that has content, so move the old one aside.
    previous = path.rename(_temporary_sibling(path))
    try:
        temporary.rename(path)
    except BaseException:
        previous.rename(path)
        raise
    remove_quietly(previous)
