"""Unit rays on a plane, for fits that know only pinholes."""

from typing import NamedTuple

import numpy as np

_MAX_ANGLE = np.radians(70)
# Six cones that wide cover the sphere. The camera's own axis comes first.
_FACE_FROM_CAM = np.array(
    [
        [[1, 0, 0], [0, 1, 0], [0, 0, 1]],
        [[-1, 0, 0], [0, 1, 0], [0, 0, -1]],
        [[0, 0, -1], [0, 1, 0], [1, 0, 0]],
        [[0, 0, 1], [0, 1, 0], [-1, 0, 0]],
        [[1, 0, 0], [0, 0, 1], [0, -1, 0]],
        [[1, 0, 0], [0, 0, -1], [0, 1, 0]],
    ],
    float,
)
CUBE_FACES = dict(
    zip(("front", "back", "right", "left", "up", "down"), _FACE_FROM_CAM, strict=True)
)


class Plane(NamedTuple):
    face_from_cam: np.ndarray  # (3, 3)
    is_shown: np.ndarray  # (N,)
    xy: np.ndarray  # (N, 2) on the face's plane z = 1; zero where not shown


def on_best_plane(rays: np.ndarray) -> Plane:
    """On the face of a cube that shows the most."""
    is_shown = _FACE_FROM_CAM[:, 2] @ rays.T > np.cos(_MAX_ANGLE)
    face = is_shown.sum(axis=1).argmax()
    turned = rays @ _FACE_FROM_CAM[face].T
    xy = turned[:, :2] / np.where(is_shown[face], turned[:, 2], np.inf)[:, None]
    return Plane(_FACE_FROM_CAM[face], is_shown[face], xy)


def on_planes(first: np.ndarray, second: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The matches that the best plane of each side shows."""
    ours, theirs = on_best_plane(first), on_best_plane(second)
    both = ours.is_shown & theirs.is_shown
    return ours.xy[both], theirs.xy[both]


def flow_errors(
    second_from_first: np.ndarray, translations: np.ndarray, first: np.ndarray, second: np.ndarray
) -> np.ndarray:
    """(motions, matches) angles from the half of the epipolar line that positive depths give."""
    at_infinity = first @ second_from_first.mT
    nearer = translations[:, None] - at_infinity * (at_infinity @ translations[..., None])
    nearer /= np.maximum(np.linalg.norm(nearer, axis=2, keepdims=True), 1e-12)
    along = np.maximum((second * nearer).sum(axis=2), 0)
    nearest = np.hypot(along, (second * at_infinity).sum(axis=2).clip(min=0))
    return np.sqrt(np.maximum(1 - nearest**2, 0))


def unit_with_derivative(vectors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Of vectors (N, 3): their directions, and how those change with them (N, 3, 3)."""
    lengths = np.linalg.norm(vectors, axis=1, keepdims=True)
    units = vectors / lengths
    return units, (np.eye(3) - units[:, :, None] * units[:, None]) / lengths[..., None]


def unit(vectors: np.ndarray) -> np.ndarray:
    return vectors / (np.linalg.norm(vectors, axis=-1, keepdims=True) + 1e-30)
