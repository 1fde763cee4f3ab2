"""The furnished rooms and corridors of the rendered scenes. Positions are (x, z) in metres."""

import itertools

import numpy as np

from vidmap_hloc.synthetic.materials import PALETTE, courses, framed, mottled, patchwork, shelves
from vidmap_hloc.synthetic.quads import Quad, QuadBuilder, Vector

HEIGHT = 2.7
ROOM_HALF_WIDTH = 3.0
CORRIDOR_WIDTH = 2.2
DOOR_HALF_WIDTH = 1.5

WALNUT = (122, 82, 54)
CREAM = (236, 226, 206)
PLANKS = courses([(186, 140, 92), (172, 124, 80), (196, 154, 106)], 0.14, 0.9, 0.07)
BRICKS = courses([(176, 96, 72), (160, 88, 70), (190, 120, 92)], 0.09, 0.25)
PLASTER = patchwork((224, 216, 198), (0.06, 0.5), opacity=0.09, coverage=0.8)
WOOD = mottled(WALNUT, 0.12)
PAINTING = framed(patchwork(CREAM, (0.05, 0.35)))


def furnish_room(builder: QuadBuilder, has_door: bool = False) -> None:
    """A living room centred on the origin; its door is in the wall at -z."""
    half = ROOM_HALF_WIDTH
    builder.floor((-half, -half), (half, half), PLANKS)
    builder.ceiling((-half, -half), (half, half), mottled((250, 248, 242), 0.03), HEIGHT)
    builder.wall((-half, half), (half, half), HEIGHT, BRICKS)
    builder.wall((-half, -half), (-half, half), HEIGHT, PLASTER)
    builder.wall((half, half), (half, -half), HEIGHT, PLASTER)
    if has_door:
        builder.wall((half, -half), (DOOR_HALF_WIDTH, -half), HEIGHT, PLASTER)
        builder.wall((-DOOR_HALF_WIDTH, -half), (-half, -half), HEIGHT, PLASTER)
    else:
        builder.wall((half, -half), (-half, -half), HEIGHT, PLASTER)
        builder.box((-1.2, -2.98), (1.4, 1.0, 0.04), WOOD, lift=1.0, yaw=180, front=PAINTING)
        builder.box((1.2, -2.82), (1.6, 1.8, 0.35), WOOD, yaw=180, front=shelves(WALNUT))
    rug = framed(patchwork((60, 84, 110), (0.06, 0.4), opacity=0.7), (150, 62, 52), 0.06)
    builder.floor((-1.5, -0.4), (1.5, 1.8), rug, lift=0.01)

    _sofa(builder, (0.0, 2.45))
    _table(builder, (0.0, 0.8), (1.3, 0.45, 0.7))
    _table(builder, (1.75, 2.5), (0.55, 0.6, 0.55))
    builder.box((-2.15, 2.8), (1.3, 2.15, 0.36), WOOD, front=shelves(WALNUT))
    builder.box((2.8, 0.9), (1.8, 1.85, 0.36), WOOD, yaw=90, front=shelves(WALNUT))
    drawers = courses([(214, 200, 170), (92, 132, 130), (200, 150, 84)], 0.27, 0.45)
    builder.box((-2.72, 0.7), (1.9, 0.81, 0.5), WOOD, yaw=-90, front=drawers)
    for center, size, lift, yaw in [
        ((-0.45, 2.98), (1.3, 0.9, 0.04), 1.25, 0),
        ((0.8, 2.98), (0.7, 0.9, 0.04), 1.15, 0),
        ((-2.98, 0.9), (1.5, 0.95, 0.04), 1.25, -90),
        ((-2.98, -1.4), (0.9, 1.2, 0.04), 0.9, -90),
        ((2.98, -1.3), (1.3, 1.0, 0.04), 1.0, 90),
        ((2.98, 2.4), (0.6, 0.8, 0.04), 1.2, 90),
    ]:
        builder.box(center, size, WOOD, lift=lift, yaw=yaw, front=PAINTING)

    builder.box((2.4, 2.45), (0.04, 1.45, 0.04), mottled((50, 46, 44)))
    builder.box((2.4, 2.45), (0.38, 0.34, 0.38), mottled((255, 236, 180)), lift=1.45, yaw=25)
    for center, size, lift in [
        ((-0.3, 0.8), (0.34, 0.07, 0.25), 0.45),
        ((0.35, 0.85), (0.14, 0.26, 0.14), 0.45),
        ((1.75, 2.5), (0.22, 0.3, 0.22), 0.6),
        ((-2.7, 0.2), (0.25, 0.32, 0.2), 0.81),
        ((-2.7, 1.2), (0.3, 0.18, 0.3), 0.81),
        ((-1.4, 0.5), (0.5, 0.42, 0.5), 0.0),
        ((1.5, 0.9), (0.48, 0.46, 0.48), 0.0),
    ]:
        pattern = patchwork(PALETTE[builder.rng.integers(len(PALETTE))], (0.04, 0.18), opacity=0.8)
        builder.box(center, size, pattern, lift=lift, yaw=builder.rng.uniform(10, 80))


def twin_room_quads(builder: QuadBuilder, spacing: float) -> list[Quad]:
    """The same room at x = 0 and x = `spacing`, and a corridor at -z that is nowhere the same."""
    furnish_room(builder, has_door=True)
    twin = [quad.shifted((spacing, 0, 0)) for quad in builder.quads]
    near, far = -ROOM_HALF_WIDTH, -ROOM_HALF_WIDTH - CORRIDOR_WIDTH
    start, end = -5.0, spacing + 5.0
    tiles = courses([(168, 170, 164), (140, 148, 150), (190, 184, 170)], 0.37, 0.45)
    builder.floor((start, far), (end, near), tiles)
    builder.ceiling((start, far), (end, near), mottled((250, 248, 242), 0.03), HEIGHT)
    door = DOOR_HALF_WIDTH
    for left, right in [
        ((start, near), (-door, near)),
        ((door, near), (spacing - door, near)),
        ((spacing + door, near), (end, near)),
        ((end, near), (end, far)),
        ((end, far), (start, far)),
        ((start, far), (start, near)),
    ]:
        builder.wall(left, right, HEIGHT, PLASTER)
        _hang_posters(builder, np.array(left), np.array(right))
    return builder.quads + twin


def bare_corridor(builder: QuadBuilder, length: float, contrast: float) -> None:
    """A corridor along +z with faint stains, pilasters and the odd crate."""
    half = 1.4
    wall = patchwork((206, 204, 196), (0.08, 0.7), [(60, 60, 60), CREAM], contrast, coverage=0.5)
    floor = patchwork((140, 140, 136), (0.08, 0.5), [(40, 40, 40), CREAM], contrast, coverage=0.6)
    joints = np.linspace(-1, length, max(2, round(length / 3.5)))
    for near, far in itertools.pairwise(joints):
        builder.floor((-half, near), (half, far), floor)
        builder.ceiling((-half, near), (half, far), mottled((244, 244, 240), 0.02), HEIGHT)
        builder.wall((-half, near), (-half, far), HEIGHT, wall)
        builder.wall((half, far), (half, near), HEIGHT, wall)
        side = builder.rng.choice([-1, 1])
        builder.box((side * (half - 0.1), builder.rng.uniform(near, far)), (0.2, HEIGHT, 0.3), wall)
        if builder.rng.random() < 0.5:
            center = (-side * (half - 0.3), builder.rng.uniform(near, far))
            builder.box(center, builder.rng.uniform(0.3, 0.55, 3), mottled((168, 144, 110)))
    builder.wall((-half, length), (half, length), HEIGHT, wall)


def _sofa(builder: QuadBuilder, center: Vector) -> None:
    x, z = center
    cloth = mottled((66, 120, 128), 0.11)
    builder.box((x, z), (2.1, 0.28, 0.88), cloth)
    builder.box((x, z + 0.36), (2.1, 0.62, 0.2), cloth, lift=0.28)
    for side in (-1, 1):
        builder.box((x + 1.16 * side, z), (0.22, 0.62, 0.94), cloth)
        builder.box((x + 0.525 * side, z - 0.11), (1.02, 0.16, 0.72), cloth, lift=0.28)
        cushion = patchwork((232, 190, 96), (0.04, 0.16), opacity=0.8)
        place = (x + 0.72 * side, z + 0.1)
        builder.box(place, (0.42, 0.38, 0.13), cushion, lift=0.44, yaw=18 * side)


def _table(builder: QuadBuilder, center: Vector, size: Vector) -> None:
    width, height, depth = size
    builder.box(center, (width, 0.05, depth), WOOD, lift=height - 0.05)
    for signs in itertools.product((-1, 1), repeat=2):
        leg = np.multiply(signs, (width / 2 - 0.06, depth / 2 - 0.06)) + center
        builder.box(leg, (0.06, height - 0.05, 0.06), WOOD)


def _hang_posters(builder: QuadBuilder, left: np.ndarray, right: np.ndarray) -> None:
    length = np.linalg.norm(right - left)
    along = (right - left) / length
    off_wall = left + 0.02 * np.array([along[1], -along[0]])
    start = builder.rng.uniform(0.2, 0.6)
    while (end := start + builder.rng.uniform(0.6, 1.3)) < length - 0.2:
        height, lift = builder.rng.uniform(0.7, 1.2, 2)
        builder.wall(off_wall + start * along, off_wall + end * along, height, PAINTING, lift)
        start = end + builder.rng.uniform(0.2, 0.7)
