"""Sim(3) alignment of camera centres: plain, robust and in sliding windows.

pycolmap's estimators return nothing for points on a line, and a straight road is such a line.
The closed form below does not mind: the roll about the line is arbitrary and moves no point.
"""

from dataclasses import dataclass

import numpy as np

NUM_HYPOTHESES = 256
NUM_REFINED = 32
NUM_REFITS = 8
MAX_SCORED_POINTS = 2000


@dataclass(frozen=True)
class Sim3:
    """`scale * rotation @ point + translation`; the fields may have a leading batch axis."""

    scale: np.ndarray
    rotation: np.ndarray
    translation: np.ndarray

    def apply(self, points: np.ndarray) -> np.ndarray:
        """Transform points (..., N, 3)."""
        linear = self.scale[..., None, None] * self.rotation
        return points @ linear.swapaxes(-1, -2) + self.translation[..., None, :]

    def inverse(self) -> "Sim3":
        """Of a single one, as is `after`."""
        return Sim3(
            np.asarray(1 / self.scale),
            self.rotation.T,
            -self.translation @ self.rotation / self.scale,
        )

    def after(self, first: "Sim3") -> "Sim3":
        scale, rotation = np.asarray(self.scale * first.scale), self.rotation @ first.rotation
        return Sim3(scale, rotation, self.apply(first.translation[None])[0])

    def errors(self, source: np.ndarray, target: np.ndarray) -> np.ndarray:
        return np.linalg.norm(self.apply(source) - target, axis=-1)


def nearest_rotation(matrices: np.ndarray) -> np.ndarray:
    left, _, right = np.linalg.svd(matrices)
    left[..., 2] *= np.linalg.det(left @ right)[..., None]
    return left @ right


def fit_sim3(source: np.ndarray, target: np.ndarray, weights: np.ndarray | None = None) -> Sim3:
    """The least-squares target-from-source (Umeyama); one for each row of `weights`, if given."""
    weights = np.ones(len(source)) if weights is None else weights
    weights = weights / weights.sum(axis=-1, keepdims=True)
    source_origin, target_origin = np.median(source, axis=0), np.median(target, axis=0)
    moments = weights @ _moments(source - source_origin, target - target_origin)
    sim3 = _from_moments(moments)
    translation = sim3.apply(-source_origin[None])[..., 0, :] + target_origin
    return Sim3(sim3.scale, sim3.rotation, translation)


def robust_sim3(source: np.ndarray, target: np.ndarray, max_error: float, seed: int = 0) -> Sim3:
    """LO-RANSAC: the fit with the least sum of errors, each capped at `max_error`."""
    rng = np.random.default_rng(seed)
    scored = rng.permutation(len(source))[:MAX_SCORED_POINTS]
    points = source[scored], target[scored]
    weights = np.zeros((NUM_HYPOTHESES, len(scored)))
    triples = rng.integers(len(scored), size=(NUM_HYPOTHESES, 3))
    np.put_along_axis(weights, triples, 1, axis=1)
    weights[0] = 1  # plain least squares competes too

    best_cost, best = np.inf, fit_sim3(*points)
    for _ in range(NUM_REFITS):
        fits = fit_sim3(*points, weights)
        errors = fits.errors(*points)
        costs = np.minimum(errors, max_error).sum(axis=1)
        order = np.argsort(costs)[:NUM_REFINED]
        if costs[first := order[0]] < best_cost:
            best_cost = costs[first]
            best = Sim3(
                np.asarray(fits.scale[first]), fits.rotation[first], fits.translation[first]
            )
        inliers = errors[order] < max_error
        weights = np.where(inliers.sum(axis=1, keepdims=True) >= 3, inliers, weights[order])
    return best


def windowed_errors(
    source: np.ndarray, target: np.ndarray, distances: np.ndarray, window: float
) -> np.ndarray:
    """Each point's error after a least-squares fit in the window of path that is centred on it.

    `distances` are along the path. A window of fewer than 3 points gives an infinite error.
    """
    source, target = source - np.median(source, axis=0), target - np.median(target, axis=0)
    starts = np.searchsorted(distances, distances - window / 2, side="left")
    stops = np.searchsorted(distances, distances + window / 2, side="right")
    counts = stops - starts
    sums = _range_sums(_moments(source, target), starts, stops)
    errors = _from_moments(sums / counts[:, None]).errors(source[:, None], target[:, None])[:, 0]
    return np.where(counts >= 3, errors, np.inf)


def _range_sums(rows: np.ndarray, starts: np.ndarray, stops: np.ndarray) -> np.ndarray:
    """Sums of blocks of 1, 2, 4... rows. One flying camera would swamp a running total."""
    sums, starts, counts = np.zeros_like(rows), starts.copy(), stops - starts
    for bit in range(int(counts.max()).bit_length()):
        size = 1 << bit
        uses_block = counts & size > 0
        sums[uses_block] += rows[starts[uses_block]]
        starts[uses_block] += size
        rows = rows[:-size] + rows[size:]
    return sums


def _moments(source: np.ndarray, target: np.ndarray) -> np.ndarray:
    """The 16 numbers of each point whose means determine the fit."""
    products = (target[:, :, None] * source[:, None]).reshape(-1, 9)
    return np.column_stack([source, target, products, (source**2).sum(axis=1)])


def _from_moments(means: np.ndarray) -> Sim3:
    source, target, products, square = np.split(means, [3, 6, 15], axis=-1)
    covariance = (
        products.reshape(*means.shape[:-1], 3, 3) - target[..., None] * source[..., None, :]
    )
    variance = square[..., 0] - (source**2).sum(axis=-1)
    # A source without extent gets the scale 0, which leaves it at the target's mean.
    variance = np.where(variance > 1e-14 * square[..., 0], variance, np.inf)
    rotation = nearest_rotation(covariance)
    scale = np.asarray((rotation * covariance).sum(axis=(-1, -2)) / variance)
    return Sim3(scale, rotation, target - scale[..., None] * (rotation @ source[..., None])[..., 0])
