"""Creates HDF5 files atomically, and survives a full disk."""

import contextlib
import io
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import h5py

from vidmap_hloc.formats.atomic import atomic_path


class _ForgivingFile(io.FileIO):
    """Keeps a failed write from HDF5, which could then neither close the file nor exit cleanly."""

    failure: OSError | None = None

    def write(self, data: Any) -> int:
        rest = memoryview(data).cast("B")
        size = len(rest)
        try:
            while rest and self.failure is None:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self.failure = error
        return size

    def check(self) -> None:
        if self.failure is not None:
            raise self.failure


@contextlib.contextmanager
def create_hdf5(path: Path) -> Iterator[tuple[h5py.File, Callable[[], None]]]:
    """Yields the file, and a function to call between items that raises if a write has failed."""
    with atomic_path(path) as temporary, _ForgivingFile(temporary, "w+") as stream:
        try:
            with h5py.File(stream, "w") as file:
                yield file, stream.check
        finally:
            stream.check()
