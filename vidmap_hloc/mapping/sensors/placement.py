"""The similarity that takes a path to its positions from GPS, and how well they fix it."""

from dataclasses import dataclass

import numpy as np

from vidmap_hloc.geometry import quaternions
from vidmap_hloc.geometry.alignment import Sim3, fit_sim3, nearest_rotation
from vidmap_hloc.mapping.core.gps_priors import GPS_LOSS_SCALE, Drift, Knots
from vidmap_hloc.mapping.sensors.options import GPS

_ITERATIONS = 6
_ZENITH = np.array([0.0, 0, 1])
_AXES = [0, 1], [2]
# Of the seven unknowns, so many go to the horizontal errors and so many to the heights.
_FITTED = 4, 3


@dataclass(frozen=True)
class Placement:
    local_from_world: Sim3
    drift: Drift
    scale_sigma: float  # of its logarithm
    up_sigma: float  # radians
    error: float  # metres; the usual horizontal one
    height_error: float

    @property
    def up(self) -> np.ndarray:
        return self.local_from_world.rotation[2]


def place(centers: np.ndarray, knots: Knots, up: np.ndarray, up_sigma: float) -> Placement:
    """Generalised least squares under a Cauchy loss. `up` is a prior, which a line needs."""
    plain = fit_sim3(centers, knots.positions)
    offsets, scale = centers - centers.mean(axis=0), float(plain.scale)
    middle = knots.positions.mean(axis=0)
    upright = (knots.stated[:, 0] ** 2).sum() / up_sigma**2 * np.outer(_ZENITH, up)
    rotation = nearest_rotation(scale * (knots.positions - middle).T @ offsets + upright)
    for _ in range(_ITERATIONS):
        path = scale * offsets @ rotation.T
        errors = path + middle - knots.positions
        drift = _fit_drift(errors, knots)
        moves = similarity_moves(path)
        residuals, jacobian = drift.whiten(errors).ravel(), drift.whiten(moves).reshape(7, -1)
        weighted = jacobian / (1 + (residuals / GPS_LOSS_SCALE) ** 2)
        of_up = np.zeros((7, 3))
        of_up[3:6] = np.cross(np.eye(3), rotation @ up) / up_sigma
        covariance = np.linalg.inv(weighted @ jacobian.T + of_up @ of_up.T + 1e-6 * np.eye(7))
        step = -covariance @ (weighted @ residuals + of_up @ (rotation @ up - _ZENITH) / up_sigma)
        step /= max(1, 2 * np.abs(step[3:]).max())
        middle, scale = middle + step[:3], scale * np.exp(step[6])
        rotation = quaternions.from_vectors(step[None, 3:6])[0] @ rotation
    # That fit follows the steps, so on a bent path it may lie further off than the plain one.
    misses = errors, plain.apply(centers) - knots.positions
    return Placement(
        Sim3(np.asarray(scale), rotation, middle - scale * rotation @ centers.mean(axis=0)),
        drift,
        float(np.sqrt(covariance[6, 6])),
        float(np.sqrt(covariance[3, 3] + covariance[4, 4])),
        min(float(np.median(np.linalg.norm(own[:, :2], axis=1))) for own in misses),
        float(np.median(np.abs(errors[:, 2]))),
    )


def similarity_moves(path: np.ndarray) -> np.ndarray:
    """(7, K, 3) of points about their mean: by a shift, a turn and the log of the scale."""
    shifts = np.broadcast_to(np.eye(3)[:, None], (3, *path.shape))
    return np.concatenate([shifts, np.cross(np.eye(3)[:, None], path), path[None]])


def _fit_drift(errors: np.ndarray, knots: Knots) -> Drift:
    """The likeliest drift that is no smaller than stated. A fit hides what drifts slowly."""
    fits = []
    for seconds in GPS.drift_seconds:
        drift, factors = Drift.of(knots, seconds), np.ones(3)
        squares = drift.whiten(errors) ** 2
        for axes, fitted in zip(_AXES, _FITTED, strict=True):
            own = squares[:, axes]
            typical = np.minimum(own, GPS.max_square * max(1, np.median(own)))
            factors[axes] = np.sqrt(max(1, typical.sum() / max(1, own.size - fitted)))
        drift = drift.times(factors)
        costs = np.minimum(drift.whiten(errors) ** 2, GPS.max_square) / 2 + np.log(drift.sigmas)
        fits.append((costs.sum(), drift))
    return min(fits, key=lambda fit: fit[0])[1]
