"""Priors on single parameters and on their change from image to image."""

import numpy as np

from glomap_ext.scene import ImageParameter, LinearPriors
from glomap_ext.solver import Loss

_SQUARED = Loss()


def value_priors(
    nodes: np.ndarray,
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


def motion_priors(triples: np.ndarray, times: np.ndarray, sigmas: np.ndarray) -> LinearPriors:
    """The middle centre of each triple (F, 3) lies where constant velocity would put it."""
    before, now, after = times[triples].T
    share = (now - before) / (after - before)
    coefficients = np.stack([share - 1, np.ones(len(share)), -share], axis=1) / sigmas[:, None]
    axes = [ImageParameter.CENTER_X, ImageParameter.CENTER_Y, ImageParameter.CENTER_Z]
    return LinearPriors(
        np.repeat(triples, 3, axis=0),
        np.repeat(coefficients, 3, axis=0),
        np.tile(axes, len(triples)),
        np.zeros(3 * len(triples)),
        np.ones(3 * len(triples)),
        _SQUARED,
    )
