"""The moves that put a whole result in place of the last one."""

import contextlib
import itertools
import logging
import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

_log = logging.getLogger(__name__)
_SET_ASIDE = "earlier-result"


@dataclass(frozen=True)
class Publication:
    """It is entered in the journal first, so that the next command can finish it after a kill."""

    source: str  # the folder of the new result
    stale: list[str]  # files of the last result that the new one lacks
    last: str | None  # the file that marks a whole result
    set_aside: list[str]  # files of the last result that must not be deleted
    aside: str  # where those go

    def carry_out(self, folder: Path) -> None:
        new = sorted(files_in(folder / self.source), key=lambda name: name == self.last)
        # While two results are mixed, the file that marks a whole one is away.
        leaving = dict.fromkeys([*(name for name in new if name == self.last), *self.stale])
        kept = set(self.set_aside)
        for name in [*leaving, *new]:
            if name in kept and (folder / name).exists():
                _move(folder / name, folder / self.aside / name)
            elif name in leaving:
                (folder / name).unlink(missing_ok=True)
        for name in new:
            _move(folder / self.source / name, folder / name)
        for emptied in sorted(folders_of(self.stale), reverse=True):
            with contextlib.suppress(OSError):
                (folder / emptied).rmdir()
        if kept:
            _log.warning(
                "An earlier release wrote the last result, and it may have been edited since. "
                "It was moved to %s, which you can delete.",
                folder / self.aside,
            )


def room_for(folder: Path, names: Sequence[str]) -> str:
    """A subfolder in which these files can be set aside."""

    def is_free(name: str) -> bool:
        room = folder / name
        is_folder = not room.is_symlink() and not room.is_file()
        return is_folder and not any(os.path.lexists(room / own) for own in names)

    numbered = (f"{_SET_ASIDE}-{number}" for number in itertools.count(2))
    return next(filter(is_free, itertools.chain([_SET_ASIDE], numbered)))


def files_in(folder: Path) -> list[str]:
    return sorted(p.relative_to(folder).as_posix() for p in folder.rglob("*") if p.is_file())


def folders_of(names: Iterable[str]) -> set[str]:
    return {str(parent) for name in names for parent in PurePosixPath(name).parents[:-1]}


def _move(source: Path, target: Path) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    source.replace(target)
