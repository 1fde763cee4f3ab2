"""Answers the tracker from a dense network's warp, whichever the network is."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from vidmap_hloc.geometry.sizes import size_of
from vidmap_hloc.models.protocols import Matches, Picture, Warp

# Keeps a precision of zero invertible: a sigma of 1000 cells.
_MIN_PRECISION = 1e-6


@dataclass(frozen=True)
class DenseField:
    """Where each cell of a grid that is stretched over the source lies in the target."""

    warp: np.ndarray  # (H, W, 2) x and y, with the target's outer edges at -1 and 1
    certainty: np.ndarray  # (H, W)
    precision: np.ndarray  # (H, W, 2, 2) inverse covariance, in cells of the same grid

    @staticmethod
    def from_certainty(warp: np.ndarray, certainty: np.ndarray, sigma: float) -> "DenseField":
        """For a network without covariance: `sigma` cells over the root of the certainty."""
        unit = np.eye(2, dtype=np.float32) / sigma**2
        return DenseField(warp, certainty, certainty[..., None, None] * unit)


class Features(NamedTuple):
    """What a network made of one image. Without `fine`, it stops after the coarse pass."""

    coarse: Any
    fine: Any = None


class DenseNetwork(Protocol):
    def coarse_features(self, rgb: np.ndarray, side: int) -> Any:
        """For the pass that every frame gets. RoMa stretches the image to a square."""

    def fine_features(self, rgb: np.ndarray, long_side: int) -> Any: ...

    def fields(self, sources: Sequence[Features], target: Features) -> list[DenseField]: ...


@dataclass(eq=False)
class DenseView:
    """Features are made on first use, and go when the tracker's window lets go of the view."""

    picture: Picture
    coarse: Any = None
    fine: Any = None


class DenseMatcher:
    """Implements `Matcher` and `BatchingMatcher`. It needs no guess, and ignores any."""

    def __init__(
        self,
        network: Callable[[], DenseNetwork],
        coarse_size: int,
        fine_size: int,
        batch_size: int,
    ) -> None:
        """`network` is first called when a pair is matched, so that retrieval can run before."""
        self._network = network
        self._coarse_size = coarse_size
        self._fine_size = fine_size
        self._batch_size = batch_size
        self._prepared: dict[tuple[DenseView, DenseView], DenseField] = {}

    def view(self, picture: Picture) -> DenseView:
        return DenseView(picture)

    def follow(
        self,
        keyframe: DenseView,
        previous: DenseView,
        current: DenseView,
        points: np.ndarray,
        before: Matches,
    ) -> Matches:
        # Straight from the keyframe: it costs the same as chaining, and does not drift.
        (field,) = self._network().fields([self._coarse(keyframe)], self._coarse(current))
        return sample_field(field, points, size_of(current.picture.gray))

    def prepare(self, sources: Sequence[DenseView], target: DenseView) -> None:
        self._prepared = {}
        for start in range(0, len(sources), self._batch_size):
            batch = sources[start : start + self._batch_size]
            fields = self._network().fields(list(map(self._fine, batch)), self._fine(target))
            self._prepared.update(zip(((view, target) for view in batch), fields, strict=True))

    def match(
        self, source: DenseView, target: DenseView, points: np.ndarray, guess: Warp | None
    ) -> Matches:
        field = self._prepared.pop((source, target), None)
        if field is None:
            (field,) = self._network().fields([self._fine(source)], self._fine(target))
        return sample_field(field, points, size_of(target.picture.gray))

    def _coarse(self, view: DenseView) -> Features:
        if view.coarse is None:
            view.coarse = self._network().coarse_features(view.picture.rgb(), self._coarse_size)
        return Features(view.coarse)

    def _fine(self, view: DenseView) -> Features:
        if view.fine is None:
            view.fine = self._network().fine_features(view.picture.rgb(), self._fine_size)
        return Features(self._coarse(view).coarse, view.fine)


def sample_field(field: DenseField, points: np.ndarray, size: tuple[int, int]) -> Matches:
    """The matches of `points`, between two pictures of `size`."""
    grid = np.array(size_of(field.certainty))
    cell = np.divide(size, grid)
    wanted = (points + 0.5) / cell - 0.5
    position = wanted.clip(0, grid - 1)
    # Beyond the outermost cell centres, a point moves as the border does.
    found = (_bilinear(field.warp, position) + 1) * size / 2 - 0.5 + (wanted - position) * cell
    certainty = _bilinear(field.certainty, position)
    precision = _bilinear(field.precision, position)
    # Half precision can overflow.
    valid = np.isfinite(found.sum(axis=1) + certainty + precision.sum(axis=(1, 2)))
    precision[~valid] = 0
    floor = _MIN_PRECISION * (1 + np.trace(precision, axis1=1, axis2=2))
    covariance = np.linalg.inv(precision + floor[:, None, None] * np.eye(2)) * np.outer(cell, cell)
    # With identity affines the tracker adds covariances along a track, as the paper does.
    return Matches(
        np.where(valid[:, None], found, points).astype(np.float32),
        Warp.identity(points).affines,
        covariance.astype(np.float32),
        np.where(valid, certainty, 0).astype(np.float32),
    )


def _bilinear(values: np.ndarray, position: np.ndarray) -> np.ndarray:
    corner = np.minimum(position.astype(np.intp), np.array(size_of(values)) - 2)
    columns, rows = (corner[:, :, None] + np.arange(2)).transpose(1, 0, 2)
    fraction = position - corner
    along_x, along_y = np.stack([1 - fraction, fraction], axis=2).transpose(1, 0, 2)
    around = values[rows[:, :, None], columns[:, None, :]]
    return np.einsum("nyx...,ny,nx->n...", around, along_y, along_x)
