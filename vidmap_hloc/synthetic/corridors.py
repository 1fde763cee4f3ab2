"""Corridors that meet at odd angles, one of them with stairs. Positions are (x, z) in metres."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from vidmap_hloc.synthetic.interiors import CREAM, HEIGHT, PAINTING
from vidmap_hloc.synthetic.materials import courses, patchwork
from vidmap_hloc.synthetic.quads import QuadBuilder

HALF_WIDTH = 1.2
TREAD, RISER = 0.3, 0.16

_WALL = patchwork((206, 204, 196), (0.08, 0.5), [(60, 60, 60), CREAM], 0.16, coverage=0.6)
_TILES = courses([(168, 170, 164), (130, 138, 142), (190, 184, 170)], 0.3, 0.4)
_PANELS = courses([(240, 240, 234), (222, 222, 216)], 0.5, 0.6)


@dataclass(frozen=True)
class Corridor:
    heading: float  # degrees to the right of +z
    length: float
    steps: int = 0  # upwards, from where it leaves the corner


def directions(corridors: list[Corridor]) -> np.ndarray:
    headings = np.radians([corridor.heading for corridor in corridors])
    return np.column_stack([np.sin(headings), np.cos(headings)])


def corners(corridors: list[Corridor]) -> np.ndarray:
    """(C + 1, 2) of the centre line."""
    lengths = np.array([[corridor.length] for corridor in corridors])
    return np.vstack([np.zeros(2), np.cumsum(lengths * directions(corridors), axis=0)])


def build_corridors(builder: QuadBuilder, corridors: list[Corridor]) -> None:
    """Each has the same poster, so that places look alike, and others of its own."""
    ahead, line = directions(corridors), corners(corridors)
    line[0], line[-1] = line[0] - ahead[0], line[-1] + 2 * ahead[-1]
    right = np.column_stack([ahead[:, 1], -ahead[:, 0]])
    before, after = np.vstack([right[:1], right]), np.vstack([right, right[-1:]])
    mitres = HALF_WIDTH * (before + after) / (1 + (before * after).sum(axis=1, keepdims=True))
    levels = RISER * np.cumsum([0, *(corridor.steps for corridor in corridors)])
    top = levels[-1] + HEIGHT + 0.1
    builder.wall(line[-1] - mitres[-1], line[-1] + mitres[-1], top, _WALL)
    for number, corridor in enumerate(corridors):
        ends, outwards = line[number : number + 2], mitres[number : number + 2]
        for start, end in ends - outwards, (ends + outwards)[::-1]:
            builder.wall(start, end, top, _WALL)
            _hang_posters(builder, start, end, levels[number + 1])
        length = float(np.linalg.norm(ends[1] - ends[0]))
        edges = [-2.0, *(2 + TREAD * np.arange(corridor.steps)), length + 2]
        # Floors and ceilings reach into the walls, so that no crack shows between them.
        across = np.insert(2.1 * HALF_WIDTH * right[number], 1, 0)
        along = np.insert(ahead[number], 1, 0)
        origin = np.insert(ends[0], 1, 0) - across / 2
        # Where two corridors overlap, a millimetre decides whose floor shows.
        up = np.array([0, -1.0, 0])
        origin += 0.001 * number * up
        for step, (near, far) in enumerate(pairwise(edges)):
            floor = origin + (levels[number] + step * RISER) * up
            builder.quad(floor + far * along, across, (near - far) * along, _TILES)
            if step:
                builder.quad(floor + near * along, across, -RISER * up, _TILES)
        ceiling = origin + (levels[number + 1] + HEIGHT) * up
        builder.quad(ceiling - 2 * along, across, (length + 4) * along, _PANELS)


def _hang_posters(builder: QuadBuilder, start: np.ndarray, end: np.ndarray, level: float) -> None:
    length = np.linalg.norm(end - start)
    along = (end - start) / length
    off_wall = start + 0.02 * np.array([along[1], -along[0]])
    for number, place in enumerate(np.arange(0.3, length - 1.2, 1.9)):
        printer = QuadBuilder(0, builder.texel) if number == 1 else builder
        left = off_wall + place * along
        printer.wall(left, left + 1.1 * along, 0.9, PAINTING, level + 0.9)
        builder.quads += printer.quads if number == 1 else []
