"""An output folder that one command uses at a time, and where nothing is lost.

A result is written to a hidden folder, and replaces the last one only when it is whole. Only files
that the ledger shows to be ours and unchanged are ever replaced or removed.
"""

import contextlib
import os
import re
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path, PurePosixPath

from vidmap_hloc.formats.atomic import TEMPORARY, remove_quietly, temporary_in, write_error
from vidmap_hloc.formats.ledger import Ledger
from vidmap_hloc.formats.locks import lock_file
from vidmap_hloc.formats.marker import read_ledger, write_ledger
from vidmap_hloc.formats.output_names import Names, find
from vidmap_hloc.formats.publication import Publication, files_in, folders_of, room_for
from vidmap_hloc.support.errors import InputError
from vidmap_hloc.support.interrupts import uninterrupted

_LOCK_NAME = ".vidmap-lock"


@contextlib.contextmanager
def claim_output(
    path: Path,
    names: Names,
    inputs: Sequence[Path | None] = (),
    *,
    is_unlisted: Callable[[Path], bool] | None = None,
    overwrite: bool = False,
    wait: bool = False,
) -> Iterator["Output"]:
    """Create and lock the folder, or refuse it if one of the `names` holds anything but our own.

    It also refuses to write over or among the `inputs`. `is_unlisted` recognises the files of a
    release that wrote no marker. With `overwrite`, the user gives up whatever files have the
    `names`. With `wait`, a folder in use is waited for. In the block, OSError becomes InputError.
    """
    path = Path(path)
    try:
        if os.path.lexists(path) and not path.is_dir():
            raise InputError(f"The output {path} is a file. Give a folder.")
        path.mkdir(parents=True, exist_ok=True)
        with lock_file(path / _LOCK_NAME, wait) as is_free:
            if not is_free:
                raise InputError(
                    f"Another run is using {path}. Wait for it or choose another output folder."
                )
            ledger = read_ledger(path)
            output = Output(ledger, names)
            output.recover()
            output.adopt(is_unlisted, overwrite)
            output.check([Path(source) for source in inputs if source])
            write_ledger(ledger)
            with contextlib.closing(output), ledger.recording():
                output.new.mkdir(parents=True)
                yield output
    except BrokenPipeError:
        raise  # of the terminal, not of the folder
    except OSError as error:
        raise write_error(path, error) from error


def tidy_after_kill(path: Path) -> None:
    """For a folder that no command may need to claim again."""
    if os.path.lexists(path / _LOCK_NAME):
        with contextlib.suppress(InputError), claim_output(path, Names()):
            pass


class Output:
    """Write the result in `new`, and publish it. What lies in `scratch` is thrown away."""

    def __init__(self, ledger: Ledger, names: Names) -> None:
        self.folder, self._ledger, self._names = ledger.folder, ledger, names
        self._hidden = temporary_in(self.folder)
        self.new, self.scratch = self._hidden / "new", self._hidden / "scratch"
        self._needed = [*names.results, *names.cache]
        self._is_half_moved = False
        # The lock exists, so it tells whether this file system ignores case.
        self._flags = re.IGNORECASE if (self.folder / _LOCK_NAME.upper()).exists() else 0

    def publish(self) -> None:
        """Replace the last result by all that is in `new`, which is then empty again."""
        whole = self.new.rename(temporary_in(self._hidden))
        self.new.mkdir()
        files = {name: whole / name for name in files_in(whole)}
        stale = [name for name in self._last_result() if name not in files]
        self._refuse_obstacles([*files, *stale])
        unverified = sorted(self._ledger.unverified & {*files, *stale})
        source, aside = whole.relative_to(self.folder).as_posix(), room_for(self.folder, unverified)
        publication = Publication(source, stale, self._names.last, unverified, aside)
        with uninterrupted():
            self._ledger.announce(files, publication)
            self._is_half_moved = True
            publication.carry_out(self.folder)
            self._is_half_moved = False

    def recover(self) -> None:
        """After a kill: finish the moves that had begun, and remove all that is partial."""
        begun = self._ledger.last_publication
        if begun and (left := files_in(self.folder / begun.source)):
            self._refuse_obstacles([*left, *begun.stale])
            begun.carry_out(self.folder)
        paths = [pattern.split("/") for pattern in self._names.all]
        folders = {tuple(steps[:depth]) for steps in paths for depth in range(len(steps))}
        for name in self._find(["/".join([*steps, TEMPORARY]) for steps in folders | {()}]):
            if re.fullmatch(TEMPORARY, PurePosixPath(name).name):
                remove_quietly(self.folder / name)

    def adopt(self, is_unlisted: Callable[[Path], bool] | None, overwrite: bool) -> None:
        if overwrite:
            for name in self._find(self._needed):
                self._ledger.adopt(name, is_verified=True)
        elif is_unlisted and self._is_first():
            for name in self._find(self._needed):
                if is_unlisted(self.folder / name):
                    self._ledger.adopt(name, is_verified=False)

    def check(self, inputs: Sequence[Path]) -> None:
        last = self._last_result()
        self._ledger.refuse_others([*{*self._find(self._needed), *last}])
        tops = self._find(_first_steps(self._needed))
        # Files that are added to a result stay, but none of ours goes into a folder of the user's.
        if self._is_first():
            folders = [name for name in tops if (self.folder / name).is_dir()]
            self._ledger.refuse_others([own for own in folders if files_in(self.folder / own)])
        used = {(self.folder / name).resolve() for name in {*tops, *_first_steps(last)}}
        for source in inputs:
            if not used.isdisjoint([source.resolve(), *source.resolve().parents]):
                raise InputError(
                    f"The run would overwrite its input {source}. Choose another output folder."
                )

    def close(self) -> None:
        if not self._is_half_moved:
            # On a full disk the journal stays, and says the same.
            with uninterrupted(), contextlib.suppress(OSError, InputError):
                remove_quietly(self._hidden)
                write_ledger(self._ledger)

    def _is_first(self) -> bool:
        """Whether this command has never written here."""
        ours = re.compile("|".join(_first_steps(self._names.all)))
        return not any(map(ours.fullmatch, _first_steps(list(self._ledger))))

    def _last_result(self) -> list[str]:
        patterns = [*self._names.results, *self._names.other_results]
        return sorted(name for name in self._find(patterns) if name in self._ledger)

    def _find(self, patterns: Sequence[str]) -> list[str]:
        return list(find(self.folder, patterns, self._flags))

    def _refuse_obstacles(self, names: Sequence[str]) -> None:
        folders = {name: self.folder / name for name in folders_of(names)}
        others = [name for name, path in folders.items() if path.is_symlink() or not path.is_dir()]
        self._ledger.refuse_others([*names, *others])
        for path in folders.values():
            if path.is_dir() and not os.access(path, os.W_OK):
                raise InputError(f"Cannot write in {path}. Allow it, or choose another output.")


def _first_steps(paths: Sequence[str]) -> list[str]:
    return sorted({path.partition("/")[0] for path in paths})
