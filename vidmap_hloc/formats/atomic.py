"""Outputs that appear whole or not at all."""

import contextlib
import errno
import itertools
import os
import re
import secrets
import shutil
from collections.abc import Iterator
from pathlib import Path

from vidmap_hloc.formats.ledger import ledger_of
from vidmap_hloc.support.errors import InputError

_TEMPORARY_PREFIX = ".vidmap-partial-"
TEMPORARY = re.escape(_TEMPORARY_PREFIX) + r"[0-9a-f]{12}(\.\w+)?"


@contextlib.contextmanager
def atomic_path(path: Path | str) -> Iterator[Path]:
    """Yield an unused sibling path, where the caller creates a file or a new folder.

    On success it replaces `path`; on failure it is removed and `path` stays as it was. In a claimed
    output folder a file is entered in the ledger, and replaces none but our own.
    """
    path = Path(path)
    temporary = temporary_in(path.parent, path.suffix)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield temporary
        if ledger := ledger_of(path):
            name = path.relative_to(ledger.folder).as_posix()
            if ".vidmap-" not in name:  # a marker, or part of a result that is not yet whole
                ledger.refuse_others([name])
                ledger.announce({name: temporary})
        temporary.replace(path)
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
    shown = Path(*itertools.takewhile(lambda step: not re.fullmatch(TEMPORARY, step), path.parts))
    return InputError(f"Cannot write {shown}: {cause}. {remedy}")


def remove_quietly(path: Path) -> None:
    """Remove a file or folder if possible; a failure here must not hide the first one."""
    with contextlib.suppress(OSError):
        if path.is_dir() and not path.is_symlink():
            shutil.rmtree(path)
        else:
            path.unlink()


def remove_written(folder: Path) -> None:
    """Remove a folder of the cache. In a claimed output folder, all that is not ours stays."""
    if not (ledger := ledger_of(folder)):
        shutil.rmtree(folder, ignore_errors=True)
        return
    for parent, _, files in os.walk(folder, topdown=False):
        for path in (Path(parent, name) for name in files):
            if ledger.is_ours(path.relative_to(ledger.folder).as_posix()):
                path.unlink()
        with contextlib.suppress(OSError):
            Path(parent).rmdir()


def temporary_in(folder: Path, suffix: str = "") -> Path:
    return folder / f"{_TEMPORARY_PREFIX}{secrets.token_hex(6)}{suffix}"
