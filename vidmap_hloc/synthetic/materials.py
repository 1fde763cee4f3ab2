"""Procedural textures that never repeat and have detail at many scales. Sizes are in metres."""

import itertools
from collections.abc import Sequence

import cv2
import numpy as np

from vidmap_hloc.synthetic.quads import Material

Color = tuple[float, float, float]

PALETTE: tuple[Color, ...] = (
    (196, 78, 62),
    (232, 176, 72),
    (52, 118, 132),
    (40, 58, 92),
    (238, 230, 210),
    (112, 146, 96),
    (140, 76, 104),
    (54, 48, 46),
)


def mottled(color: Color, contrast: float = 0.06) -> Material:
    """Plaster, cloth or asphalt; `contrast` is the relative standard deviation."""

    def paint(rng: np.random.Generator, shape: tuple[int, int], texel: float) -> np.ndarray:
        return _grain(rng, shape, contrast) * np.array(color, np.float32)

    return paint


def patchwork(
    color: Color,
    sizes: tuple[float, float] = (0.04, 0.4),
    palette: Sequence[Color] = PALETTE,
    opacity: float = 1.0,
    coverage: float = 1.5,
) -> Material:
    """Triangles and rectangles, small over large: a painting, a rug or, if faint, stains."""

    def paint(rng: np.random.Generator, shape: tuple[int, int], texel: float) -> np.ndarray:
        canvas = np.full((*shape, 3), color, np.uint8)
        # Each octave of sizes covers the same area.
        for size in np.geomspace(sizes[1], sizes[0], 4) / texel:
            count = rng.poisson(coverage / 4 * shape[0] * shape[1] / size**2)
            spans = size * rng.uniform(0.25, 0.75, (count, 1, 2))
            polygons = rng.random((count, 1, 2)) * shape[::-1]
            polygons = polygons + spans * [[-1, -1], [1, -1], [1, 1], [-1, 1]]
            is_triangle = rng.random(count) < 0.5
            polygons[is_triangle, 0] = polygons[is_triangle, 1]
            flipped = rng.random(count) < 0.5
            polygons[flipped, :, 0] = polygons[flipped][:, [1, 0, 3, 2], 0]
            tints = opacity * rng.choice(palette, count) + (1 - opacity) * np.array(color)
            for polygon, tint in zip((16 * polygons).astype(np.int32), tints.tolist(), strict=True):
                cv2.fillConvexPoly(canvas, polygon, tint, cv2.LINE_AA, shift=4)
        return canvas * _grain(rng, shape, 0.04 * opacity + 0.01)

    return paint


def courses(
    palette: Sequence[Color], height: float, length: float, contrast: float = 0.1
) -> Material:
    """Planks, bricks or tiles: rows of pieces of uneven length and tint, with dark joints."""

    def paint(rng: np.random.Generator, shape: tuple[int, int], texel: float) -> np.ndarray:
        rows = (np.arange(shape[0]) * texel / height).astype(int)
        columns = np.arange(shape[1]) * texel / length
        pieces = np.empty((rows[-1] + 1, shape[1]), np.int32)
        max_pieces = int(2 * columns[-1]) + 3
        for row, lengths in enumerate(rng.uniform(0.5, 1.5, (len(pieces), max_pieces))):
            pieces[row] = row * max_pieces + np.searchsorted(np.cumsum(lengths) - 0.5, columns)
        count = len(pieces) * max_pieces
        tints = rng.choice(palette, count) * rng.normal(1, contrast, (count, 1))
        canvas = tints.astype(np.float32)[pieces]
        canvas[np.diff(pieces, axis=1, prepend=pieces[:, :1]) != 0] *= 0.55
        canvas = canvas[rows]
        canvas[np.diff(rows, prepend=0) != 0] *= 0.6
        return canvas * _grain(rng, shape, 0.07)

    return paint


def shelves(wood: Color, height: float = 0.36) -> Material:
    """Rows of books."""

    def paint(rng: np.random.Generator, shape: tuple[int, int], texel: float) -> np.ndarray:
        canvas = np.full((*shape, 3), np.multiply(wood, 0.3), np.float32)
        board = max(1, round(0.03 / texel))
        levels = np.linspace(0, shape[0], max(2, round(shape[0] * texel / height) + 1)).astype(int)
        for top, bottom in itertools.pairwise(levels):
            left = 0
            while left < shape[1]:
                right = left + max(2, round(rng.uniform(0.025, 0.07) / texel))
                if rng.random() < 0.88:
                    head = round(top + (bottom - top) * rng.uniform(0.18, 0.45))
                    label = round(head + (bottom - head) * rng.uniform(0.1, 0.6))
                    canvas[head:bottom, left : right - 1] = rng.choice(PALETTE)
                    canvas[label : label + board, left : right - 1] = rng.choice(PALETTE)
                left = right
            canvas[top : top + board] = wood
        canvas[:, :board] = canvas[:, -board:] = wood
        return canvas * _grain(rng, shape, 0.05)

    return paint


def facade(color: Color) -> Material:
    """Masonry with windows, no two alike."""
    masonry = courses([color], 0.45, 1.0, 0.07)

    def paint(rng: np.random.Generator, shape: tuple[int, int], texel: float) -> np.ndarray:
        canvas = masonry(rng, shape, texel)
        for top in np.arange(0.8, shape[0] * texel - 2, 2.9):
            left = rng.uniform(0.4, 1.2)
            while (right := left + rng.uniform(0.8, 1.8)) < shape[1] * texel - 0.3:
                y0, y1, x0, x1 = (round(at / texel) for at in (top, top + 1.6, left, right))
                canvas[y0:y1, x0:x1] = (228, 224, 214)
                pane = canvas[y0 + 2 : y1 - 2, x0 + 2 : x1 - 2]
                pane[:] = np.multiply((52, 70, 88), rng.uniform(0.5, 1.7))
                pane[: round(len(pane) * rng.uniform(0, 0.6))] = rng.choice(PALETTE)
                left = right + rng.uniform(0.5, 1.4)
        return canvas

    return paint


def framed(material: Material, color: Color = (46, 38, 34), width: float = 0.035) -> Material:
    def paint(rng: np.random.Generator, shape: tuple[int, int], texel: float) -> np.ndarray:
        canvas = material(rng, shape, texel)
        for multiple, tint in [(2, (240, 236, 226)), (1, color)]:
            rim = multiple * max(1, round(width / texel))
            canvas[:rim] = canvas[-rim:] = canvas[:, :rim] = canvas[:, -rim:] = tint
        return canvas

    return paint


def _grain(rng: np.random.Generator, shape: tuple[int, int], contrast: float) -> np.ndarray:
    """Factors (H, W, 1) around 1, with the same power in each octave."""
    num_octaves = 6
    noise = np.zeros((1, 1), np.float32)
    for octave in range(num_octaves, 0, -1):
        rows, columns = (shape[0] >> octave) + 2, (shape[1] >> octave) + 2
        noise = _enlarge(noise, rows, columns) + rng.standard_normal((rows, columns), np.float32)
    return 1 + contrast / (0.8 * num_octaves**0.5) * _enlarge(noise, *shape)[..., None]


def _enlarge(image: np.ndarray, rows: int, columns: int) -> np.ndarray:
    return cv2.resize(image, (columns, rows), interpolation=cv2.INTER_CUBIC)
