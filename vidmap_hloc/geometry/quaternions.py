"""Unit quaternions (N, 4), x y z w.

Importing scipy for these costs over 2% of a short run (docs/speed.md, "Libraries as plumbing").
"""

import numpy as np


def from_matrices(matrices: np.ndarray) -> np.ndarray:
    """Of rotations (N, 3, 3), with w >= 0."""
    trace = np.trace(matrices, axis1=1, axis2=2)
    transposed = matrices.transpose(0, 2, 1)
    # Four times the quaternion's outer product with itself; its longest row is the most exact.
    outer = np.empty((len(matrices), 4, 4))
    outer[:, :3, :3] = matrices + transposed + (1 - trace)[:, None, None] * np.eye(3)
    outer[:, 3, :3] = outer[:, :3, 3] = (matrices - transposed)[:, [2, 0, 1], [1, 2, 0]]
    outer[:, 3, 3] = 1 + trace
    rows = outer[np.arange(len(outer)), np.diagonal(outer, axis1=1, axis2=2).argmax(axis=1)]
    return _unit(np.where(rows[:, 3:] < 0, -rows, rows))


def to_matrices(quaternions: np.ndarray) -> np.ndarray:
    """Quaternions of any length will do."""
    unit = _unit(quaternions)
    cross = np.cross(np.eye(3), unit[:, None, :3])
    return np.eye(3) + 2 * unit[:, 3, None, None] * cross + 2 * cross @ cross


def from_colmap(wxyz: np.ndarray) -> np.ndarray:
    """Rotations (N, 3, 3) from quaternions in COLMAP's order."""
    return to_matrices(np.roll(wxyz, -1, axis=1))


def to_colmap(matrices: np.ndarray) -> np.ndarray:
    return np.roll(from_matrices(matrices), 1, axis=1)


def to_vectors(matrices: np.ndarray) -> np.ndarray:
    """(N, 3) each rotation's axis times its angle."""
    return 2 * from_matrices(matrices)[:, :3] / np.sinc(angles(matrices) / (2 * np.pi))[:, None]


def from_vectors(vectors: np.ndarray) -> np.ndarray:
    """The inverse of `to_vectors`."""
    halves = np.linalg.norm(vectors, axis=1, keepdims=True) / 2
    return to_matrices(np.hstack([vectors / 2 * np.sinc(halves / np.pi), np.cos(halves)]))


def angles(matrices: np.ndarray) -> np.ndarray:
    """By which rotations (N, 3, 3) turn, in radians."""
    quaternions = from_matrices(matrices)
    return 2 * np.arctan2(np.linalg.norm(quaternions[:, :3], axis=1), quaternions[:, 3])


def interpolate(start: np.ndarray, end: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """The rotations (N, 3, 3) at these shares of the shortest turn from `start` to `end`."""
    turns = end @ start.transpose(0, 2, 1)
    half = angles(turns) / 2
    stretch = shares * np.sinc(shares * half / np.pi) / np.sinc(half / np.pi)
    partial = np.column_stack(
        [from_matrices(turns)[:, :3] * stretch[:, None], np.cos(shares * half)]
    )
    return to_matrices(partial) @ start


def _unit(vectors: np.ndarray) -> np.ndarray:
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)
