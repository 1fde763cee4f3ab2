"""Hands a command to the real GLOMAP, which our `glomap` may hide on the PATH."""

import contextlib
import os
import shutil
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path

from vidmap_hloc.support.errors import InputError

# Programs that were already tried. A shim, such as pyenv's, may lead back to this command.
_TRIED_VARIABLE = "VIDMAP_GLOMAP_TRIED"
_OUR_MODULE = b"vidmap_hloc.cli.glomap import"
_MAX_LAUNCHER_BYTES = 2**20


def find_real_glomap() -> str | None:
    for folder in filter(None, os.get_exec_path()):
        program = shutil.which("glomap", path=folder)
        if program and program not in _tried() and not _is_ours(Path(program)):
            return program
    return None


def hand_over(program: str, argv: Sequence[str]) -> int:
    """Where the system allows it, this process becomes `program`, signals and status included."""
    environment = os.environ | {_TRIED_VARIABLE: os.pathsep.join([*_tried(), program])}
    try:
        if sys.platform == "win32":
            return subprocess.call([program, *argv], env=environment)
        sys.stdout.flush()
        os.execve(program, [program, *argv], environment)
    except OSError as error:
        raise InputError(f"Cannot run {program}: {error.strerror}. Repair or remove it.") from None


def is_handed_back() -> bool:
    return bool(_tried())


def _tried() -> list[str]:
    return list(filter(None, os.environ.get(_TRIED_VARIABLE, "").split(os.pathsep)))


def _is_ours(program: Path) -> bool:
    with contextlib.suppress(OSError):
        return program.stat().st_size < _MAX_LAUNCHER_BYTES and _OUR_MODULE in program.read_bytes()
    return False
