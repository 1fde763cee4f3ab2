"""Which files of an output folder we wrote, by their digests.

The marker lists them. While a command runs, each file is entered in a journal before it takes its
name, so after a kill at any moment every file of ours is listed in one of the two.
"""

import contextlib
import hashlib
import json
import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict
from pathlib import Path, PurePath
from typing import Any

from vidmap_hloc.formats.publication import Publication
from vidmap_hloc.support.errors import InputError
from vidmap_hloc.support.listing import list_some

MARKER_NAME = ".vidmap-output.json"
JOURNAL_NAME = ".vidmap-journal"
MARKER_VERSION = 2

_open: dict[Path, "Ledger"] = {}


class TakenError(InputError):
    """A name that we need holds something else."""


def digest_of(path: Path) -> str | None:
    """None for all but a plain file."""
    if path.is_symlink() or not path.is_file():
        return None
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def ledger_of(path: Path) -> "Ledger | None":
    """That of the innermost folder around `path` that this process has claimed."""
    return next(filter(None, map(_open.get, path.parents)), None)


class Ledger:
    """Files are named by their POSIX paths within `folder`."""

    def __init__(self, folder: Path, files: Mapping[str, str], unverified: Sequence[str]) -> None:
        self.folder = folder
        # A kill may come between an entry and its file, so the earlier digests stay valid.
        self._digests = {name: [digest] for name, digest in files.items()}
        # Of a release that kept no digests. They may have been edited, so they are never deleted.
        self.unverified = set(unverified)
        self.last_publication: Publication | None = None
        self._journal, self._bytes_read = folder / JOURNAL_NAME, 0
        self._catch_up()

    def __contains__(self, name: str) -> bool:
        return name in self._digests

    def __iter__(self) -> Iterator[str]:
        return iter(list(self._digests))

    def is_ours(self, name: str) -> bool:
        """Whether the file is there as we wrote it."""
        digest = digest_of(self.folder / name)
        if digest not in self._digests.get(name, ()):
            self._catch_up()  # a forked worker may have written it
        return digest in self._digests.get(name, ())

    def adopt(self, name: str, is_verified: bool) -> None:
        if digest := digest_of(self.folder / name):
            self._digests[name] = [digest]
            (self.unverified.discard if is_verified else self.unverified.add)(name)

    def refuse_others(self, names: Sequence[str]) -> None:
        """Raises unless each name is free or holds what we wrote."""
        taken = [n for n in names if os.path.lexists(self.folder / n) and not self.is_ours(n)]
        if not taken:
            return
        first, *others = sorted(taken)
        cause = (
            "has changed since it was written"
            if first in self
            else "exists and no earlier run wrote it"
        )
        rest = f" Also in the way: {list_some(others)}." if others else ""
        raise TakenError(
            f"{self.folder / first} {cause}. Move it away or choose another output folder.{rest}"
        )

    def announce(self, files: Mapping[str, Path], publication: Publication | None = None) -> None:
        """Call before the finished `files` are moved to their names."""
        digests = {name: digest_of(path) for name, path in files.items()}
        entry = {"files": digests, "publication": publication and asdict(publication)}
        # The first line end parts it from an entry that a full disk has cut short.
        with self._journal.open("ab") as journal:
            journal.write(f"\n{json.dumps(entry)}\n".encode())
        self._enter(entry)

    def marker(self) -> dict[str, Any]:
        """What the marker is to hold in place of the journal."""
        self._catch_up()
        files = {}
        for name, digests in sorted(self._digests.items()):
            if os.path.lexists(self.folder / name):
                found = digest_of(self.folder / name) if len(digests) > 1 else None
                files[name] = found if found in digests else digests[-1]
        unverified = sorted(self.unverified & files.keys())
        return {"version": MARKER_VERSION, "files": files, "unverified": unverified}

    def drop_journal(self) -> None:
        self._journal.unlink(missing_ok=True)
        self._bytes_read, self.last_publication = 0, None

    @contextlib.contextmanager
    def recording(self) -> Iterator[None]:
        """Within the block, `ledger_of` finds it, also in threads and forked workers."""
        _open[self.folder] = self
        try:
            yield
        finally:
            del _open[self.folder]

    def _catch_up(self) -> None:
        start = self._bytes_read
        with contextlib.suppress(FileNotFoundError), self._journal.open("rb") as journal:
            journal.seek(start)
            whole_lines = journal.read().rpartition(b"\n")[0]
            for line in whole_lines.splitlines():
                with contextlib.suppress(ValueError):
                    self._enter(json.loads(line))
            self._bytes_read = start + len(whole_lines)

    def _enter(self, entry: dict[str, Any]) -> None:
        for name, digest in entry["files"].items():
            if digest not in (known := self._digests.setdefault(name, [])):
                known.append(digest)
        if entry["publication"]:
            own = Publication(**entry["publication"])
            # The folder may have come from anyone.
            paths = map(PurePath, [own.source, own.aside, *own.stale])
            if not any(path.anchor or ".." in path.parts for path in paths):
                self.last_publication = own
                self.unverified -= set(own.set_aside)
