"""Checked access to hloc's HDF5 files and pair lists."""

import contextlib
import functools
from collections.abc import Iterator
from pathlib import Path

import h5py
import numpy as np

from vidmap_hloc.formats import match_limits as limits
from vidmap_hloc.formats.hloc_writer import SEVERAL_VERSION, VERSION_ATTRIBUTE, pair_key
from vidmap_hloc.formats.text import read_lines, split_fields
from vidmap_hloc.support.errors import InputError

_MAX_FOLDER_DEPTH = 64


@contextlib.contextmanager
def open_hloc_file(path: Path) -> Iterator[h5py.File]:
    """Inside the block, what h5py and numpy raise on a damaged file becomes InputError."""
    if not path.is_file():
        raise InputError(f"{path} does not exist, or is not a file. Check the path.")
    try:
        with h5py.File(path, "r") as file:
            if file.attrs.get(VERSION_ATTRIBUTE, 0) > SEVERAL_VERSION:
                raise InputError(f"{path} was written by a newer vidmap-hloc. Upgrade to read it.")
            yield file
    except (OSError, KeyError, ValueError, TypeError, RuntimeError) as error:
        cause = str(error).partition("\n")[0].strip("'\"")
        raise InputError(
            f"Cannot read {path} as one of hloc's HDF5 files: {cause}. Write it again."
        ) from None


def is_ours(path: Path) -> bool:
    """Whether our tracker wrote the file."""
    with contextlib.suppress(OSError), h5py.File(path, "r") as file:
        return VERSION_ATTRIBUTE in file.attrs
    return False


def image_groups(file: h5py.File) -> dict[str, h5py.Group]:
    """The groups that have keypoints, by image name; a `/` in a name nests."""
    path = Path(file.filename)
    groups: dict[str, h5py.Group] = {}
    seen, folders = set(), [("", file)]
    while folders:
        prefix, folder = folders.pop()
        limits.check_count(len(groups) + len(folder), limits.MAX_IMAGES, "images", path)
        for key, group in folder.items():
            if not isinstance(group, h5py.Group):
                continue
            if "keypoints" in group:
                groups[prefix + key] = group
            elif group.id not in seen and prefix.count("/") < _MAX_FOLDER_DEPTH:
                seen.add(group.id)  # links can form a cycle
                folders.append((f"{prefix}{key}/", group))
    if not groups:
        raise InputError(f"{path} holds no keypoints. Give the file of local features.")
    return groups


def num_rows(group: h5py.Group, key: str) -> int:
    return _dataset(group, key)[1][0]


def read_array(
    group: h5py.Group, key: str, row_shape: tuple[int, ...] = (), rows: int | None = None
) -> np.ndarray:
    """A dataset of finite numbers; its shape is checked before it is read."""
    dataset, shape, dtype = _dataset(group, key)
    if rows is None:
        rows = shape[0]
        if rows > (limit := limits.MAX_KEYPOINTS_PER_IMAGE):
            limits.check_count(
                rows, limit, f"rows in {group.name}/{key}", Path(group.file.filename)
            )
    if rows == shape[0] == 0:  # hloc stores an empty list without its other axes
        return np.zeros((0, *row_shape), dtype)
    if shape != (rows, *row_shape):
        raise ValueError(f"{group.name}/{key} has the shape {shape}, not {(rows, *row_shape)}")
    values = np.zeros(shape, dtype)
    dataset.read(h5py.h5s.ALL, h5py.h5s.ALL, values, _memory_type(dtype))
    if dtype.kind == "f" and not np.isfinite(values).all():
        raise ValueError(f"{group.name}/{key} is not finite")
    return values


def read_pair_names(path: Path) -> list[tuple[str, str]]:
    """Each pair once, whichever way round it is listed; an image with itself is left out."""
    lines = read_lines(path, "pairs file")
    limits.check_count(len(lines), limits.MAX_PAIRS, "image pairs", path)
    pairs: dict[frozenset[str], tuple[str, str]] = {}
    for number, line in lines:
        names = line.split()
        if len(names) != 2 or '"' in line or names[0].endswith((",", ";")):
            names = split_fields(line)
        if len(names) != 2:
            raise InputError(
                f"Line {number} of the pairs file {path} is {line[:80]!r}. "
                "Write two image names a line, with a space between them."
            )
        if names[0] != names[1]:
            pairs.setdefault(frozenset(names), (names[0], names[1]))
    return list(pairs.values())


def find_pair(file: h5py.File, first: str, second: str) -> tuple[h5py.Group, bool] | None:
    """The pair's group, and whether it is stored the other way round."""
    keys = pair_key(first, second), pair_key(second, first)
    # Old versions of hloc joined the names with an underscore.
    for position, key in enumerate([*keys, *(key.replace("/", "_") for key in keys)]):
        if (group := file.get(key)) is not None:
            return group, position % 2 == 1
    return None


def _dataset(group: h5py.Group, key: str) -> tuple[h5py.h5d.DatasetID, tuple[int, ...], np.dtype]:
    """With its shape and type. h5py's usual interface is several times slower for small ones."""
    with contextlib.suppress(KeyError):
        dataset = h5py.h5d.open(group.id, key.encode())
        if (shape := dataset.shape) and (dtype := dataset.dtype).kind in "fiu":
            return dataset, shape, dtype
    raise ValueError(f"{group.name} has no array of numbers named {key}")


_memory_type = functools.cache(h5py.h5t.py_create)
