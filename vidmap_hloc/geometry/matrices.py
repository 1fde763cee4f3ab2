"""Stacks (N, 2, 2) of small matrices, for which numpy's general routines are slow."""

import numpy as np


def trace(matrices: np.ndarray) -> np.ndarray:
    return matrices[:, 0, 0] + matrices[:, 1, 1]


def determinant(matrices: np.ndarray) -> np.ndarray:
    return matrices[:, 0, 0] * matrices[:, 1, 1] - matrices[:, 0, 1] * matrices[:, 1, 0]


def inverse(matrices: np.ndarray) -> np.ndarray:
    a, b, c, d = matrices.reshape(-1, 4).T
    return (np.array([d, -b, -c, a]) / (a * d - b * c)).T.reshape(-1, 2, 2)
