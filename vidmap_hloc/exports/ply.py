"""Coloured points as binary PLY."""

from pathlib import Path

import numpy as np

from vidmap_hloc.exports.solved_part import SolvedPart

_HEADER = """\
ply
format binary_little_endian 1.0
element vertex {count}
property float x
property float y
property float z
property uchar red
property uchar green
property uchar blue
end_header
"""


def write_ply(path: Path, part: SolvedPart) -> None:
    vertices = np.zeros(len(part.points), [("xyz", "<f4", 3), ("rgb", "u1", 3)])
    vertices["xyz"], vertices["rgb"] = part.points, part.colors
    path.write_bytes(_HEADER.format(count=len(vertices)).encode() + vertices.tobytes())
