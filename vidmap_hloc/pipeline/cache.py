"""Remembers which stages have finished, and on what input."""

import hashlib
import json
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from vidmap_hloc.formats.array_file import load_record, save_records
from vidmap_hloc.formats.atomic import remove_written, write_text

# A cache is only a shortcut: one of another version is made anew.
_VERSION = 7
_SAMPLE_BYTES = 1 << 16


def fingerprint(path: Path | None, names: Sequence[str] | None = None) -> str | None:
    """Changes when the file does, or any file in the folder; with `names`, any of those."""
    if path is None:
        return None
    digest = hashlib.sha256()
    inside = path.rglob("*") if names is None else (path / name for name in names)
    for file in sorted(inside) if path.is_dir() else [path]:
        if file.is_file():
            status = file.stat()
            digest.update(
                repr((file.relative_to(path), status.st_size, status.st_mtime_ns)).encode()
            )
    if path.is_file():
        # Copies can share a size and a time.
        with path.open("rb") as stream:
            digest.update(stream.read(_SAMPLE_BYTES))
    return digest.hexdigest()


class StageCache:
    """The folder of one stage. It is emptied unless it was made from the same `inputs`, whole."""

    def __init__(self, folder: Path, *inputs: object) -> None:
        self.folder = folder
        self.key = hashlib.sha256(repr((_VERSION, inputs)).encode()).hexdigest()
        self._record = folder / "stage.json"
        record = self._read()
        is_whole = all((folder / name).exists() for name in record.get("files", ()))
        if record.get("key") != self.key or not is_whole:
            if record:  # a kill must not leave it over half of its files
                write_text(self._record, "{}")
            remove_written(folder)
            record = {"key": self.key}
            write_text(self._record, json.dumps(record))
        # What the stage noted when it finished; None until then.
        self.result: dict[str, Any] | None = record.get("result")

    def finish(self, **result: Any) -> dict[str, Any]:
        files = [entry.name for entry in os.scandir(self.folder) if entry.is_file()]
        record = {"key": self.key, "result": result, "files": sorted(files)}
        write_text(self._record, json.dumps(record))
        self.result = result
        return result

    def _read(self) -> dict[str, Any]:
        try:
            record = json.loads(self._record.read_bytes())
        except (OSError, ValueError):
            return {}
        return record if isinstance(record, dict) else {}


class ArrayCache:
    """Implements the mapper's `ArrayStore`."""

    def __init__(self, folder: Path) -> None:
        self._folder = StageCache(folder).folder

    def load(self, key: str) -> list[np.ndarray] | None:
        path = self._folder / key
        return [array.copy() for array in load_record(path)] if path.exists() else None

    def save(self, key: str, arrays: Sequence[object]) -> None:
        save_records(self._folder / key, [arrays])
