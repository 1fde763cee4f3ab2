"""The floor and the ceiling on both sides of a link are the same two planes.

So the camera's distance from each is a ruler that both sides have. Nothing is assumed of how high
the camera is held, or of walls.
"""

from dataclasses import dataclass
from math import hypot, log, radians
from typing import NamedTuple

import numpy as np

from vidmap_hloc.mapping.core.scale_link import Growth
from vidmap_hloc.mapping.core.thresholds import MIN_POINTS, sampling


@dataclass(frozen=True)
class FloorOptions:
    # Of a plane's normal: from the way the camera is held, and from its twin on the other side.
    max_tilt: float = radians(12.0)
    max_twist: float = radians(3.0)
    # Of the log distance: half the thickness of a plane, and the error that no fit shows.
    tolerance: float = 0.025
    unseen_error: float = 0.012
    # A plane covers so many times the area that the walls and furniture at heights near it do.
    min_contrast: float = 3.0
    # More than this share of its area is seen beyond a table, or in a mirror.
    max_beyond: float = 0.25
    # Areas are counted in squares whose side is this share of the distance to the plane.
    cell: float = 0.15
    trials: int = 400
    sampled_points: int = 1500


FLOOR = FloorOptions()


class Plane(NamedTuple):
    """The points x with vector . x = 1, as a camera at the origin sees them."""

    vector: np.ndarray
    covariance: np.ndarray


def level_plane(points: np.ndarray, towards: np.ndarray) -> Plane | None:
    """The widest plane that faces a camera at the origin from about this direction, if any."""
    points = points[points @ towards > 0]
    points = points[sampling(len(points), FLOOR.sampled_points)]
    if len(points) < MIN_POINTS:
        return None
    # Points of like height are drawn together, which makes a sample on one plane likely.
    rng, order = np.random.default_rng(0), np.argsort(points @ towards)
    reach = rng.uniform(0, 0.3, (FLOOR.trials, 1)) * rng.uniform(-1, 1, (FLOOR.trials, 3))
    ranks = np.clip(rng.uniform(0, 1, (FLOOR.trials, 1)) + reach, 0, 1) * (len(points) - 1)
    planes = np.linalg.pinv(points[order[ranks.astype(int)]]).sum(axis=2)
    planes = planes[planes @ towards > np.cos(FLOOR.max_tilt) * np.linalg.norm(planes, axis=1)]
    if len(planes) == 0:
        return None
    across = np.linalg.svd(towards[None])[2][1:]
    places = points @ across.T / (FLOOR.cell * points @ towards)[:, None]
    cells = np.unique(np.floor(places) @ [1, 1j], return_inverse=True)[1]

    def areas(planes: np.ndarray) -> np.ndarray:
        rows, columns = np.nonzero(np.abs(planes @ points.T - 1) < FLOOR.tolerance)
        is_covered = np.zeros((len(planes), cells.max() + 1), bool)
        is_covered[rows, cells[columns]] = True
        return is_covered.sum(axis=1)

    def clutter(planes: np.ndarray) -> np.ndarray:
        return np.maximum(*(areas(planes * (1 + side * FLOOR.tolerance)) for side in (-3, 3)))

    best = planes[np.argmax(areas(planes) - clutter(planes))]
    for _ in range(4):
        weights = 1 / (1 + (2 * (points @ best - 1) / FLOOR.tolerance) ** 2) ** 2
        best = np.linalg.lstsq(points * weights[:, None], weights)[0]
    area = areas(best[None])[0]
    if area < MIN_POINTS + FLOOR.min_contrast * clutter(best[None])[0]:
        return None
    if len(np.unique(cells[points @ best > 1 + 4 * FLOOR.tolerance])) > FLOOR.max_beyond * area:
        return None
    # The points of one square err together.
    moments = (points.T * weights) @ points * area / weights.sum()
    return Plane(best, FLOOR.tolerance**2 * np.linalg.inv(moments))


def ruler_ratios(before: np.ndarray, after: np.ndarray, up: np.ndarray) -> list[Growth]:
    """By the floor and by the ceiling, where both sides show them.

    Each side's points are given from its camera at the link.
    """
    ratios = []
    for towards in -up, up:
        one, other = level_plane(before, towards), level_plane(after, towards)
        if one and other and (growth := _growth(one, other)):
            ratios.append(growth)
    return ratios


def _growth(one: Plane, other: Plane) -> Growth | None:
    """If they are one plane. Each side then helps the other to fix its tilt."""
    ratio = float(np.linalg.norm(one.vector) / np.linalg.norm(other.vector))
    scaled = ratio * other.vector
    if scaled @ one.vector < np.cos(FLOOR.max_twist) * scaled @ scaled:
        return None
    weighted = np.linalg.solve(one.covariance + ratio**2 * other.covariance, scaled)
    information = weighted @ scaled
    change = float(weighted @ (one.vector - scaled) / information)
    return Growth(log(ratio) + change, hypot(information**-0.5, FLOOR.unseen_error))
