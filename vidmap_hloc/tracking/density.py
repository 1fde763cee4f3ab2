"""Even coverage: new tracks start where there are few, and clusters are thinned."""

import cv2
import numpy as np

from glomap_ext.neighbours import nearest

# Kernel widths, in units of the spacing that evenly spread tracks would have.
_SAMPLING_BANDWIDTH = 2.0
_THINNING_BANDWIDTH = 0.25
_MIN_SEED_DISTANCE = 0.3
_THINNING_STRENGTH = 0.05
# Whatever the scores, each of so many cells gets this share of the points that an even spread would
# give it. Otherwise a bright or long-lived subject takes all tracks from the background.
_CELLS, _MIN_CELL_SHARE = 24, 0.5
# Neighbours that are looked at: for every point, and for one that has so many close by.
_FEW, _MANY = 4, 64


def even_spacing(shape: tuple[int, ...], budget: int) -> float:
    return float(np.sqrt(shape[0] * shape[1] / budget))


def thin(points: np.ndarray, spacing: float, rng: np.random.Generator) -> np.ndarray:
    """Which points survive. Of two that are close, the one listed later takes the risk."""
    bandwidth = _THINNING_BANDWIDTH * spacing
    crowding, rows = np.zeros(len(points)), np.arange(len(points))
    for count in _FEW, _MANY:
        distances, neighbours = nearest(points, points[rows], count)
        closeness = np.exp(-0.5 * (distances / bandwidth) ** 2)
        crowding[rows] = 2 * np.einsum("ij,ij->i", neighbours < rows[:, None], closeness)
        rows = rows[(distances < 2 * bandwidth).all(axis=1)]
    return rng.random(len(points)) < np.exp(-_THINNING_STRENGTH * crowding)


def cells_of(points: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Labels from 0 of about `_CELLS` nearly square cells of the picture."""
    size = np.array(shape[1::-1])
    grid = np.maximum(1, np.rint(size / even_spacing(shape, _CELLS))).astype(int)
    columns, rows = np.clip(points * (grid / size), 0, grid - 1).astype(int).T
    return rows * grid[0] + columns


def choose_seeds(
    candidates: np.ndarray,
    scores: np.ndarray,
    existing: np.ndarray,
    budget: int,
    shape: tuple[int, ...],
    rng: np.random.Generator,
) -> np.ndarray:
    """Candidates away from the existing tracks, to make up the `budget`."""
    spacing = even_spacing(shape, budget)
    if len(existing) and len(candidates):
        free = nearest(existing, candidates, 1)[0][:, 0] > _MIN_SEED_DISTANCE * spacing
        candidates, scores = candidates[free], scores[free]
    return candidates[draw_evenly(candidates, scores, existing, budget, spacing, shape, rng)]


def draw_evenly(
    candidates: np.ndarray,
    scores: np.ndarray,
    existing: np.ndarray,
    budget: int,
    spacing: float,
    shape: tuple[int, ...],
    rng: np.random.Generator,
) -> np.ndarray:
    """The ascending rows of the candidates that make up the budget, drawn by score / (density + 1).

    Cells that are left with too few get more, beyond the budget.
    """
    count = max(0, budget - len(existing))
    if len(candidates) <= count:
        return np.arange(len(candidates))
    everything = np.concatenate([candidates, existing])
    density = _kernel_density(everything, _SAMPLING_BANDWIDTH * spacing)[: len(candidates)]
    # The smallest exponential draws are a weighted sample without replacement.
    order = np.argsort(rng.exponential(size=len(candidates)) * (density + 1) / scores)
    cells = cells_of(everything, shape)
    by_cell = order[np.argsort(cells[order], kind="stable")]
    own = cells[by_cell]
    held = np.bincount(cells[len(candidates) :], minlength=cells.max() + 1)
    places = held[own] + np.arange(len(own)) - np.searchsorted(own, own)
    return np.union1d(order[:count], by_cell[places < _MIN_CELL_SHARE * budget / _CELLS])


def _kernel_density(points: np.ndarray, bandwidth: float) -> np.ndarray:
    """The sum of unit-height Gaussians at each point, by way of a grid."""
    cells_per_bandwidth = 2
    columns, rows = (np.maximum(points, 0) * (cells_per_bandwidth / bandwidth)).astype(int).T
    counts = np.zeros((rows.max() + 1, columns.max() + 1), np.float32)
    np.add.at(counts, (rows, columns), 1)
    blurred = cv2.GaussianBlur(counts, (0, 0), cells_per_bandwidth)
    return 2 * np.pi * cells_per_bandwidth**2 * blurred[rows, columns]
