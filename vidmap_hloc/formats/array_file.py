"""Many small arrays in one file of the cache. np.load takes ten times as long to parse them."""

import json
import math
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import BinaryIO

import numpy as np

from vidmap_hloc.formats.atomic import atomic_path


def save_records(path: Path, records: Iterable[Iterable[object]]) -> None:
    """Each is a line of JSON with the type and the shape of its arrays, then their contents."""
    with atomic_path(path) as temporary, temporary.open("wb") as file:
        for record in records:
            arrays = [np.asarray(value) for value in record]
            header = json.dumps([(array.dtype.str, array.shape) for array in arrays]) + "\n"
            file.write(header.encode())
            file.writelines(array.tobytes() for array in arrays)


def load_record(path: Path, start: int = 0) -> list[np.ndarray]:
    """The arrays are read-only."""
    with path.open("rb") as file:
        file.seek(start)
        return _read(file)


def record_starts(path: Path) -> Iterator[int]:
    with path.open("rb") as file:
        while file.peek(1):
            yield file.tell()
            _read(file)


def _read(file: BinaryIO) -> list[np.ndarray]:
    return [
        np.ndarray(shape, dtype, file.read(math.prod(shape) * np.dtype(dtype).itemsize))
        for dtype, shape in json.loads(file.readline())
    ]
