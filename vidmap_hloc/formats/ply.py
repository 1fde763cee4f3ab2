"""Coloured points as binary PLY."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

_END = b"end_header\n"
_POINTS, _NORMALS, _COLORS = ("x", "y", "z"), ("nx", "ny", "nz"), ("red", "green", "blue")


class Cloud(NamedTuple):
    points: np.ndarray  # (P, 3)
    colors: np.ndarray  # (P, 3) uint8 RGB
    normals: np.ndarray | None = None


def _layout(count: int, has_normals: bool) -> tuple[bytes, np.dtype]:
    floats = [*_POINTS, *_NORMALS * has_normals]
    lines = ["ply", "format binary_little_endian 1.0", f"element vertex {count}"]
    lines += [f"property float {name}" for name in floats]
    lines += [f"property uchar {name}" for name in _COLORS]
    vertex = np.dtype([("floats", "<f4", len(floats)), ("colors", "u1", 3)])
    return "\n".join([*lines, ""]).encode() + _END, vertex


def write_ply(path: Path, cloud: Cloud) -> None:
    header, vertex = _layout(len(cloud.points), cloud.normals is not None)
    vertices = np.zeros(len(cloud.points), vertex)
    vertices["floats"][:, :3], vertices["colors"] = cloud.points, cloud.colors
    if cloud.normals is not None:
        vertices["floats"][:, 3:] = cloud.normals
    path.write_bytes(header + vertices.tobytes())


def read_ply(path: Path) -> Cloud:
    """Only one with normals that `write_ply` wrote; else ValueError."""
    header, _, content = path.read_bytes().partition(_END)
    vertices = np.frombuffer(content, _layout(0, True)[1])
    if header + _END != _layout(len(vertices), True)[0]:
        raise ValueError(path)
    return Cloud(vertices["floats"][:, :3], vertices["colors"], vertices["floats"][:, 3:])
