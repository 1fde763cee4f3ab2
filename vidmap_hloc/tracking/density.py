"""Even coverage: new tracks start where there are few, and clusters are thinned."""

import cv2
import numpy as np

from glomap_ext.neighbours import nearest

# Kernel widths, in units of the spacing that evenly spread tracks would have.
_SAMPLING_BANDWIDTH = 2.0
_THINNING_BANDWIDTH = 0.25
_MIN_SEED_DISTANCE = 0.3
_THINNING_STRENGTH = 0.05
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


def choose_seeds(
    candidates: np.ndarray,
    scores: np.ndarray,
    existing: np.ndarray,
    count: int,
    spacing: float,
    rng: np.random.Generator,
) -> np.ndarray:
    """Up to `count` candidates, away from the existing tracks."""
    if len(existing) and len(candidates):
        free = nearest(existing, candidates, 1)[0][:, 0] > _MIN_SEED_DISTANCE * spacing
        candidates, scores = candidates[free], scores[free]
    return candidates[draw_evenly(candidates, scores, existing, count, spacing, rng)]


def draw_evenly(
    candidates: np.ndarray,
    scores: np.ndarray,
    existing: np.ndarray,
    count: int,
    spacing: float,
    rng: np.random.Generator,
) -> np.ndarray:
    """The ascending rows of up to `count` candidates, drawn by score / (density + 1)."""
    if count <= 0 or len(candidates) <= count:
        return np.arange(min(len(candidates), max(count, 0)))
    everything = np.concatenate([candidates, existing])
    density = _kernel_density(everything, _SAMPLING_BANDWIDTH * spacing)[: len(candidates)]
    # The smallest exponential draws are a weighted sample without replacement.
    draws = rng.exponential(size=len(candidates)) * (density + 1) / scores
    return np.sort(np.argpartition(draws, count)[:count])


def _kernel_density(points: np.ndarray, bandwidth: float) -> np.ndarray:
    """The sum of unit-height Gaussians at each point, by way of a grid."""
    cells_per_bandwidth = 2
    columns, rows = (np.maximum(points, 0) * (cells_per_bandwidth / bandwidth)).astype(int).T
    counts = np.zeros((rows.max() + 1, columns.max() + 1), np.float32)
    np.add.at(counts, (rows, columns), 1)
    blurred = cv2.GaussianBlur(counts, (0, 0), cells_per_bandwidth)
    return 2 * np.pi * cells_per_bandwidth**2 * blurred[rows, columns]
