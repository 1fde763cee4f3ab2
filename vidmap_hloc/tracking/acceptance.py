"""Which answers of a matcher count: points, and edges that fix one direction."""

import numpy as np

from vidmap_hloc.geometry.epipolar import epipolar_inliers
from vidmap_hloc.geometry.matrices import determinant, trace
from vidmap_hloc.geometry.sizes import size_of
from vidmap_hloc.models.protocols import Matches, Picture
from vidmap_hloc.tracking.options import TrackingOptions

# Across its length, an edge must be located to this share of a point's largest sigma.
_EDGE_SIGMA_SHARE = 0.4


def is_usable(points: np.ndarray, picture: Picture) -> np.ndarray:
    """Which points are inside the picture and not masked."""
    height, width = picture.gray.shape
    x, y = points.T
    across = np.isfinite(x) if picture.is_panorama else (x >= 0) & (x <= width - 1)
    usable = across & (y >= 0) & (y <= height - 1)
    if picture.mask is not None:
        columns, rows = np.rint(points[usable]).astype(int).T
        usable[usable] = picture.mask[rows, columns % width]
    return usable


def wrapped(points: np.ndarray, picture: Picture) -> np.ndarray:
    """Points that have crossed a panorama's seam come in again on the other side."""
    if not picture.is_panorama:
        return points
    return np.column_stack([(points[:, 0] + 0.5) % picture.gray.shape[1] - 0.5, points[:, 1]])


def are_rigid(
    first: np.ndarray, second: np.ndarray, tolerance: float, picture: Picture
) -> np.ndarray:
    panorama = size_of(picture.gray) if picture.is_panorama else None
    return epipolar_inliers(first, second, tolerance, panorama)


def is_point(covariances: np.ndarray, options: TrackingOptions) -> np.ndarray:
    """Located in both directions. Only these can test or suggest a motion between two views."""
    return trace(covariances) < options.max_sigma**2


def is_precise(covariances: np.ndarray, options: TrackingOptions) -> np.ndarray:
    """A point, or an edge that is located well across its length."""
    max_across = (_EDGE_SIGMA_SHARE * options.max_sigma) ** 2
    is_edge = determinant(covariances) < max_across * trace(covariances)
    return is_point(covariances, options) | is_edge


def is_found(matches: Matches, picture: Picture, options: TrackingOptions) -> np.ndarray:
    return (
        (matches.certainty > options.min_certainty)
        & is_precise(matches.covariances, options)
        & is_usable(matches.points, picture)
    )
