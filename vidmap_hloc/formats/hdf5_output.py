"""Creates HDF5 files quickly and atomically, and survives a full disk."""

import contextlib
import functools
import io
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import h5py
import numpy as np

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


# For thousands of small arrays, h5py's usual interface takes five times as long as these do.


def add_group(file: h5py.File, name: str, **attributes: object) -> h5py.h5g.GroupID:
    """A `/` in the name nests."""
    group = h5py.h5g.create(file.id, name.encode(errors="surrogateescape"), _link_settings())
    for key, value in attributes.items():
        add_attribute(group, key, value)
    return group


def add_array(group: h5py.h5g.GroupID, key: str, values: np.ndarray) -> h5py.h5d.DatasetID:
    stored, space = _type_of(values.dtype), _space_of(values.shape)
    dataset = h5py.h5d.create(group, key.encode(), stored, space, _dataset_settings())
    dataset.write(h5py.h5s.ALL, h5py.h5s.ALL, np.ascontiguousarray(values), stored)
    return dataset


def add_attribute(owner: h5py.h5g.GroupID | h5py.h5d.DatasetID, key: str, value: object) -> None:
    """A number or a text."""
    scalar = np.array(value, h5py.string_dtype() if isinstance(value, str) else None)
    h5py.h5a.create(owner, key.encode(), _type_of(scalar.dtype), _space_of(())).write(scalar)


@functools.cache
def _type_of(dtype: np.dtype) -> h5py.h5t.TypeID:
    return h5py.h5t.py_create(dtype, logical=True)


_space_of = functools.lru_cache(16)(h5py.h5s.create_simple)


@functools.cache
def _link_settings() -> h5py.h5p.PropLCID:
    settings = h5py.h5p.create(h5py.h5p.LINK_CREATE)
    settings.set_create_intermediate_group(True)
    settings.set_char_encoding(h5py.h5t.CSET_UTF8)
    return settings


@functools.cache
def _dataset_settings() -> h5py.h5p.PropDCID:
    settings = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    settings.set_obj_track_times(False)
    return settings
