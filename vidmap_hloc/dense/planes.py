"""The planes of a view, each as the (3,) that gives pixel (x, y, 1) its inverse depth."""

from dataclasses import dataclass

import cv2
import numpy as np


@dataclass(frozen=True)
class PlaneOptions:
    most: int = 12
    tolerance: float = 0.015  # of a depth
    trials: int = 300
    samples: int = 2000
    min_points: int = 8
    # Of the points around, at most this share lies beyond a floor or a ceiling. Those on it are
    # spread over this share of their extent, in each direction.
    max_beyond: float = 0.01
    min_spread: float = 0.05


PLANES = PlaneOptions()


def support_points(inverse: np.ndarray, sparse: np.ndarray) -> np.ndarray:
    """(N, 3) x, y and inverse depth: some `sparse` points, and pixels that have a depth.

    Lone ones are likelier, since they stand for the plain surfaces around them.
    """
    rng, (y, x) = np.random.default_rng(0), np.nonzero(inverse)
    crowding = cv2.blur((inverse > 0).astype(np.float32), (21, 21))[y, x]
    rows = np.argsort(rng.exponential(size=len(x)) * (crowding + 0.1))[: PLANES.samples]
    some = rng.permutation(sparse)[: PLANES.samples // 3]
    return np.vstack([np.column_stack([x, y, inverse[y, x]])[rows], some]).astype(np.float32)


def misses(planes: np.ndarray, points: np.ndarray) -> np.ndarray:
    """(K, N) in tolerances."""
    relative = np.insert(points[:, :2], 2, 1, axis=1) / points[:, 2:]
    return np.abs(planes.astype(np.float32) @ relative.T - 1) / np.float32(PLANES.tolerance)


def refitted(plane: np.ndarray, points: np.ndarray) -> np.ndarray:
    """What the points leave open, as those along one edge do, stays as it was."""
    relative = np.insert(points[:, :2], 2, 1, axis=1).astype(float) / points[:, 2:]
    spread, start = relative.T @ relative / len(points), plane
    for _ in range(3):
        weighted = relative.T * np.maximum(0, 1 - misses(plane[None], points)[0] ** 2 / 2) ** 2
        matrix, pull = weighted @ relative + spread, weighted @ (1 - relative @ start)
        plane = start + np.linalg.lstsq(matrix, pull)[0]
    return plane


def find_planes(points: np.ndarray) -> np.ndarray:
    """(K, 3), the widest first."""
    if len(points) < PLANES.min_points:
        return np.zeros((0, 3))
    # Points that are near each other are likelier to share a plane.
    rng = np.random.default_rng(0)
    drawn = points[rng.integers(len(points), size=(PLANES.trials, 24))].astype(float)
    order = np.linalg.norm(drawn[:, :, :2] - drawn[:, :1, :2], axis=2).argsort(axis=1)
    ranks = np.column_stack([np.zeros(len(drawn), int), rng.integers(1, 7, (len(drawn), 2))])
    ranks[:, 2] += ranks[:, 1] == ranks[:, 2]
    triples = np.take_along_axis(drawn, np.take_along_axis(order, ranks, 1)[..., None], 1)
    corners = np.insert(triples[..., :2], 2, 1, axis=2)
    is_wide = np.abs(np.linalg.det(corners)) > 1
    trials = np.linalg.solve(corners[is_wide], triples[is_wide, :, 2:])[..., 0]
    fits = (misses(trials, points) < 1).astype(np.float32)
    left, found = np.ones(len(points), np.float32), list[np.ndarray]()
    while len(found) < PLANES.most and (votes := fits @ left).max(initial=0) >= PLANES.min_points:
        found.append(refitted(trials[best := votes.argmax()], points[left > 0]))
        left[(misses(found[-1][None], points)[0] < 1.5) | (fits[best] > 0)] = 0
    return np.reshape(found, (-1, 3))


def level_bounds(points: np.ndarray, up: np.ndarray) -> list[np.ndarray]:
    """The floor and the ceiling, where `points` from the camera show them, as v . point = 1.

    Those of a bare room have points only along their creases, which the walls claim too.
    """
    bounds = []
    for towards in -up, up:
        heights, ranges = points @ towards, np.linalg.norm(points, axis=1)
        levels = np.quantile(heights, 1 - PLANES.max_beyond * np.linspace(0.1, 1, 10))
        is_on = np.abs(heights - levels[:, None]) < PLANES.tolerance * np.median(ranges)
        on = points[is_on[is_on.sum(axis=1).argmax()]]
        if len(on) >= PLANES.min_points and (height := np.median(on @ towards)) > 0:
            spreads = np.sqrt(np.abs(np.linalg.eigvalsh(np.cov(on.T))))
            if spreads[1] > PLANES.min_spread * np.median(ranges):
                bounds.append(towards / height)
    return bounds
