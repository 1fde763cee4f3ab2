"""Finds the vanishing directions of a map, from the keypoints that are edges."""

from collections.abc import Iterator
from dataclasses import dataclass
from math import radians
from typing import NamedTuple

import numpy as np

from glomap_ext.scene import State
from vidmap_hloc.geometry.lenses import Lens
from vidmap_hloc.geometry.levelling import estimate_up
from vidmap_hloc.geometry.poses import Poses
from vidmap_hloc.mapping.core.context import Context
from vidmap_hloc.mapping.core.thresholds import MANY_POINTS
from vidmap_hloc.mapping.priors.vanishing import VanishingDirections


@dataclass(frozen=True)
class DirectionOptions:
    # So many images are searched together. They see the same edges, so they also count as one.
    window: int = 8
    # Of one edge's plane, and of all the edges of a window together.
    edge_sigma: float = radians(1.2)
    shared_sigma: float = radians(0.4)
    # The vertical lies so near to the way the camera is held.
    max_tilt: float = radians(12.0)
    # A direction has so many times the edges that chance gives it.
    min_contrast: float = 3.0
    # A heading is one of the last so many windows again if it is so near to it.
    memory: int = 4
    max_turn: float = radians(6.0)


DIRECTIONS = DirectionOptions()
_INLIER = 2 * DIRECTIONS.edge_sigma
_AZIMUTHS = np.radians(np.arange(180))


class Directions(NamedTuple):
    terms: VanishingDirections
    extras: np.ndarray  # that the terms need; the vertical is the first
    upright_share: float  # of the edges that point to any


def find_directions(state: State, images: np.ndarray, context: Context) -> Directions | None:
    """In these images of one lens."""
    rows = np.flatnonzero(context.measurements.is_edge)
    rows = rows[np.isin(context.measurements.images[rows], images)]
    if len(rows) < MANY_POINTS:
        return None
    owners, in_cam = context.measurements.images[rows], _edge_planes(rows, state, context)
    normals = np.einsum("ni,nij->nj", in_cam, state.cam_from_world[owners])
    held = estimate_up(Poses(state.cam_from_world, state.centers)[images])
    directions, last_seen, labels = [_fitted(normals, held)], [0], np.full(len(rows), -1)
    if directions[0] @ held < np.cos(DIRECTIONS.max_tilt):
        directions = [held]
    ends = np.searchsorted(owners, images[DIRECTIONS.window :: DIRECTIONS.window])
    for window, own in enumerate(np.split(np.arange(len(rows)), ends)):
        up = _fitted(normals[own], directions[0])
        if up @ directions[0] > np.cos(DIRECTIONS.max_turn) and _stands_out(normals[own] @ up):
            labels[own[np.abs(normals[own] @ up) < _INLIER]] = 0
        else:
            up = directions[0]
        own = own[np.abs(normals[own] @ up) > _INLIER]
        for heading, fits in _headings(normals[own], up):
            is_recent = window - np.array(last_seen) <= DIRECTIONS.memory
            likeness = np.abs(np.array(directions) @ heading) * is_recent
            if likeness[label := int(likeness.argmax())] < np.cos(DIRECTIONS.max_turn):
                label, directions, last_seen = (
                    len(directions),
                    [*directions, heading],
                    [*last_seen, 0],
                )
            labels[own[fits]], last_seen[label] = label, window
    if not (labels >= 0).any():
        return None
    terms = _terms(in_cam[labels >= 0], owners[labels >= 0], labels[labels >= 0], state, context)
    extras = np.pad(directions, ((0, 0), (0, 5)))
    return Directions(terms, extras, float(np.mean(labels[labels >= 0] == 0)))


def _edge_planes(rows: np.ndarray, state: State, context: Context) -> np.ndarray:
    """Unit normals in the camera's frame. An edge runs along the long axis of its covariance."""
    measurements = context.measurements
    a, b, c = measurements.whitening[rows].T.astype(float)
    across = np.arctan2(2 * a * b, a * a - b * b - c * c) / 2
    along, xy = np.column_stack([-np.sin(across), np.cos(across)]), measurements.xy[rows]
    images = measurements.images[rows]
    index, zooms = state.lens_indices[images[0]], np.exp(state.log_zooms[images, None])
    lens = Lens(state.lenses[index], state.families[index])
    first, second = (
        lens.rays(own, zooms, state.total_shifts()[images]) for own in (xy, xy + along)
    )
    normals = np.nan_to_num(np.cross(first, second))
    return normals / (np.linalg.norm(normals, axis=1, keepdims=True) + 1e-300)


def _fitted(normals: np.ndarray, start: np.ndarray) -> np.ndarray:
    """The direction near `start` that most planes hold. What they leave open stays."""
    direction = start
    for width in DIRECTIONS.edge_sigma * np.array([4, 3, 2, 2, 1.5, 1.5]):
        weights = 1 / (1 + (normals @ direction / width) ** 2) ** 2
        moments = (normals.T * weights) @ normals - np.outer(
            start, start
        ) * weights.sum() * width**2
        direction = np.linalg.eigh(moments)[1][:, 0]
    return direction * np.sign(direction @ start)


def _stands_out(misses: np.ndarray) -> bool:
    """Against the edges that miss a direction by two or three times the tolerance."""
    counts = np.bincount(np.minimum(np.abs(misses) / _INLIER, 4).astype(int), minlength=5)
    return bool(counts[0] >= MANY_POINTS + DIRECTIONS.min_contrast * counts[2:4].mean())


def _headings(normals: np.ndarray, up: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Each level direction that stands out, with a mask of its edges."""
    level = np.column_stack([np.cos(_AZIMUTHS), np.sin(_AZIMUTHS)]) @ np.linalg.svd(up[None])[2][1:]
    # An edge on the horizon fits every heading.
    is_free = np.abs(normals @ up) < np.cos(3 * _INLIER)
    fits = np.abs(normals @ level.T) < _INLIER
    while is_free.any():
        best = int(np.count_nonzero(fits[is_free], axis=0).argmax())
        if not _stands_out(normals[is_free] @ level[best]):
            return
        yield level[best], is_free & fits[:, best]
        is_free = is_free & (np.abs(normals @ level[best]) > 2 * _INLIER)


def _terms(
    normals: np.ndarray, images: np.ndarray, labels: np.ndarray, state: State, context: Context
) -> VanishingDirections:
    """The planes of an image's like edges come down to the two that they agree on most."""
    keys, groups, counts = np.unique(
        labels * len(state.centers) + images, return_inverse=True, return_counts=True
    )
    labels, images = np.divmod(keys, len(state.centers))
    products = (normals[:, :, None] * normals[:, None]).reshape(-1, 9)
    moments = np.column_stack([np.bincount(groups, column) for column in products.T])
    spreads, planes = np.linalg.eigh(moments.reshape(-1, 3, 3))
    # The edges of one line spread only by their noise, and say nothing of where it vanishes.
    spreads = np.maximum(spreads[:, 1:] - counts[:, None] * _INLIER**2, 1e-12)
    sigmas = np.hypot(DIRECTIONS.edge_sigma / np.sqrt(spreads), DIRECTIONS.shared_sigma)
    first = state.first_extra_node
    return VanishingDirections(
        np.column_stack(
            [images, np.full(len(images), first), np.where(labels, first + labels, -1)]
        ),
        planes[:, :, 1:].mT / sigmas[..., None],
        context.overconfidence**2 / DIRECTIONS.window / context.repeats[images],
    )
