"""Several small arrays in one file of the cache. np.load takes ten times as long to parse them."""

import json
import math
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from vidmap_hloc.formats.atomic import atomic_path

_ALIGNMENT = 8


def save_arrays(path: Path, values: Iterable[object]) -> None:
    """A line of JSON with each type and shape, then the contents."""
    arrays = [np.asarray(value) for value in values]
    header = json.dumps([(array.dtype.str, array.shape) for array in arrays]) + "\n"
    pieces = [header.encode(), *(array.tobytes() for array in arrays)]
    with atomic_path(path) as temporary:
        temporary.write_bytes(b"".join(piece.ljust(_padded(len(piece))) for piece in pieces))


def load_arrays(path: Path) -> list[np.ndarray]:
    """Read-only views of one buffer."""
    content = path.read_bytes()
    end = content.index(b"\n") + 1
    arrays = []
    for dtype, shape in json.loads(content[:end]):
        start = _padded(end)
        arrays.append(np.frombuffer(content, dtype, math.prod(shape), start).reshape(shape))
        end = start + arrays[-1].nbytes
    return arrays


def _padded(size: int) -> int:
    return size + -size % _ALIGNMENT
