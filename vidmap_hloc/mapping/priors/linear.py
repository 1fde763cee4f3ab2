"""Priors on single parameters and on their change from image to image."""

from collections.abc import Sequence

import numpy as np

from glomap_ext.scene import LinearPriors
from glomap_ext.solver import Loss

_SQUARED = Loss()


def value_priors(
    nodes: np.ndarray | int,
    parameters: np.ndarray | int,
    means: np.ndarray | float,
    sigmas: np.ndarray | float,
    loss: Loss = _SQUARED,
    weights: np.ndarray | float = 1.0,
) -> LinearPriors:
    """(parameter - mean) / sigma for each node."""
    nodes, parameters, means, sigmas, weights = np.broadcast_arrays(
        nodes, parameters, means, sigmas, weights
    )
    unused, zeros = np.full(len(nodes), -1), np.zeros(len(nodes))
    return LinearPriors(
        np.stack([nodes, unused, unused], axis=1),
        np.stack([1 / sigmas, zeros, zeros], axis=1),
        parameters.copy(),
        means / sigmas,
        weights.astype(float),
        loss,
    )


def step_priors(
    first: np.ndarray, second: np.ndarray, parameter: int, sigma: float, loss: Loss
) -> LinearPriors:
    """The parameter changes little from each image of `first` to that of `second`."""
    count = len(first)
    return LinearPriors(
        np.stack([first, second, np.full(count, -1)], axis=1),
        np.tile([-1 / sigma, 1 / sigma, 0], (count, 1)),
        np.full(count, parameter),
        np.zeros(count),
        np.ones(count),
        loss,
    )


def rate_priors(
    triples: np.ndarray,
    times: np.ndarray,
    sigmas: np.ndarray,
    parameters: Sequence[int],
    loss: Loss = _SQUARED,
) -> LinearPriors:
    """In the middle image of each triple (F, 3), they are as a constant rate would make them."""
    before, now, after = times[triples].T
    share, count = (now - before) / (after - before), len(parameters)
    coefficients = np.stack([share - 1, np.ones(len(share)), -share], axis=1) / sigmas[:, None]
    return LinearPriors(
        np.repeat(triples, count, axis=0),
        np.repeat(coefficients, count, axis=0),
        np.tile(parameters, len(triples)),
        np.zeros(count * len(triples)),
        np.ones(count * len(triples)),
        loss,
    )
