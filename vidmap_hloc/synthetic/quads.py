"""Textured parallelograms, the only geometry of rendered scenes. World y points down."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.spatial.transform import Rotation

Vector = Sequence[float] | np.ndarray
# Paints RGB values from 0 to 255, given the (rows, columns) and the metres per texel.
Material = Callable[[np.random.Generator, tuple[int, int], float], np.ndarray]

TOWARDS_LIGHT = np.array([-0.35, -0.85, -0.4])
CREASE_WIDTH = 0.25  # metres over which a surface darkens towards its edges


@dataclass(frozen=True)
class Quad:
    """Seen only from the side on which `right` and `down` point as they are named."""

    corner: np.ndarray  # (3,) of the texture's top left, at time 0
    right: np.ndarray  # (3,) the top edge
    down: np.ndarray  # (3,) the left edge
    texture: np.ndarray  # (H, W, 3) uint8 RGB
    velocity: np.ndarray = field(default_factory=lambda: np.zeros(3))  # metres per second

    def shifted(self, offset: Vector) -> "Quad":
        return replace(self, corner=self.corner + offset)


class QuadBuilder:
    """Collects quads, painting a new lit texture for each."""

    def __init__(self, seed: int, texel: float) -> None:
        self.rng = np.random.default_rng(seed)
        self.texel = texel  # metres
        self.quads: list[Quad] = []

    def quad(
        self,
        corner: Vector,
        right: Vector,
        down: Vector,
        material: Material,
        velocity: Vector = (0, 0, 0),
    ) -> None:
        corner, right, down, velocity = np.array([corner, right, down, velocity], float)
        extents = np.linalg.norm([down, right], axis=1)
        rows, columns = np.maximum(2, np.round(extents / self.texel)).astype(int).tolist()
        normal = np.cross(down, right) / extents.prod()
        light = float(0.92 + 0.16 * normal @ TOWARDS_LIGHT)
        shade = np.outer(light * _creases(rows, extents[0]), _creases(columns, extents[1]))
        texture = material(self.rng, (rows, columns), self.texel) * shade[..., None]
        texture = texture.clip(0, 255).astype(np.uint8)
        self.quads.append(Quad(corner, right, down, texture, velocity))

    def wall(
        self, start: Vector, end: Vector, height: float, material: Material, lift: float = 0.0
    ) -> None:
        """An upright quad from (x, z) `start` on the viewer's left to `end` on the right."""
        right = (end[0] - start[0], 0, end[1] - start[1])
        self.quad((start[0], -lift - height, start[1]), right, (0, height, 0), material)

    def floor(self, low: Vector, high: Vector, material: Material, lift: float = 0.0) -> None:
        """A level quad between two (x, z) corners, seen from above."""
        width, length = np.subtract(high, low)
        self.quad((low[0], -lift, high[1]), (width, 0, 0), (0, 0, -length), material)

    def ceiling(self, low: Vector, high: Vector, material: Material, lift: float) -> None:
        width, length = np.subtract(high, low)
        self.quad((low[0], -lift, low[1]), (width, 0, 0), (0, 0, length), material)

    def box(
        self,
        center: Vector,
        size: Vector,
        material: Material,
        *,
        lift: float = 0.0,
        yaw: float = 0.0,
        front: Material | None = None,
        velocity: Vector = (0, 0, 0),
    ) -> None:
        """A box of (width, height, depth) over the (x, z) `center`.

        Its front faces a viewer who looks `yaw` degrees to the right of +z.
        """
        x, y, z = Rotation.from_euler("y", yaw, degrees=True).apply(np.diag(size).astype(float))
        origin = np.array([center[0], -lift, center[1]]) - x / 2 - y - z / 2
        self.quad(origin, x, y, front or material, velocity)
        sides = [(origin + x, z, y), (origin + x + z, -x, y), (origin + z, -z, y)]
        lids = [(origin + z, x, -z), (origin + y, x, z)]
        for corner, right, down in sides + lids[: 2 if lift > 0 else 1]:
            self.quad(corner, right, down, material, velocity)


def _creases(count: int, extent: float) -> np.ndarray:
    """A cheap stand-in for ambient occlusion."""
    to_edge = extent * (0.5 - np.abs(np.linspace(-0.5, 0.5, count, dtype=np.float32)))
    return (1 - 0.13 * np.exp(-to_edge / min(CREASE_WIDTH, extent / 8))).astype(np.float32)
