"""Matches across a step that is too long for plain SIFT.

Features are also taken from tilted copies of each picture, as in ASIFT (Morel and Yu, 2009), so
each has an affine frame. The matches that patch alignment confirms give an epipolar geometry, and
along its lines a feature has few rivals, so many more are matched.
"""

from collections.abc import Callable
from typing import NamedTuple

import cv2
import numpy as np

from glomap_ext.features import extract_sift
from vidmap_hloc.geometry.epipolar import fit_fundamental
from vidmap_hloc.geometry.matrices import inverse
from vidmap_hloc.geometry.sizes import fit_pixels, size_of
from vidmap_hloc.models.protocols import Picture, Warp
from vidmap_hloc.models.sift import MIN_CONTRAST, PIXELS, root_descriptors

_TILT, _DIRECTIONS = 2.0, 4
_MAX_FEATURES = 1200  # of the upright copy; a tilted one has as many for its area
_MAX_RATIO = 0.85
# Shares of the diagonal: features this close are one feature; a match may miss its line by so much.
_SAME_PLACE, _MAX_EPIPOLAR_ERROR = 0.006, 0.004
# Seven matches fit an epipolar geometry whatever they are, and a few more do by chance.
_MIN_INLIERS = 15

# The given points whose patches are where the warp says, and their exact warps.
Confirm = Callable[[np.ndarray, Warp], tuple[np.ndarray, Warp]]


class AffineFeatures(NamedTuple):
    xy: np.ndarray  # (N, 2)
    frames: np.ndarray  # (N, 2, 2) offsets in the picture from those in the descriptor
    descriptors: np.ndarray  # (N, 128) of unit length


def affine_features(picture: Picture) -> AffineFeatures:
    size = size_of(picture.gray)
    small = cv2.resize(picture.gray, fit_pixels(size, PIXELS), interpolation=cv2.INTER_AREA)
    usable = np.ones_like(small)
    if picture.mask is not None:
        usable = cv2.resize(picture.mask.astype(np.uint8), size_of(small))
    tilts = [(1.0, 0.0), *((_TILT, np.pi * k / _DIRECTIONS) for k in range(_DIRECTIONS))]
    copies = (_features_of_copy(small, usable, *tilt) for tilt in tilts)
    xy, frames, descriptors = map(np.concatenate, zip(*copies, strict=True))
    scale = np.divide(size, size_of(small), dtype=np.float32)
    return AffineFeatures((xy + 0.5) * scale - 0.5, scale[:, None] * frames, descriptors)


def _features_of_copy(
    gray: np.ndarray, usable: np.ndarray, tilt: float, direction: float
) -> AffineFeatures:
    """The copy is turned by `direction`, and then is `tilt` times narrower."""
    turn = _rotations(np.array([direction]))[0]
    corners = np.array([[0, 0], [1, 0], [0, 1], [1, 1]]) * np.subtract(size_of(gray), 1) @ turn.T
    origin, (width, height) = corners.min(axis=0), np.rint(np.ptp(corners, axis=0)).astype(int) + 1
    matrix, narrow = np.column_stack([turn, -origin]), (max(2, round(width / tilt)), height)
    copy, mask = (
        cv2.resize(
            cv2.warpAffine(image, matrix, (width, height), borderMode=border),
            narrow,
            interpolation=cv2.INTER_AREA,
        )
        for image, border in ((gray, cv2.BORDER_REPLICATE), (usable, cv2.BORDER_CONSTANT))
    )
    found = extract_sift(copy, mask, round(_MAX_FEATURES / tilt), MIN_CONTRAST)
    widening = np.array([width / narrow[0], 1])
    xy = ((found.xy + 0.5) * widening - 0.5 + origin) @ turn
    frames = (turn.T * widening) @ _rotations(found.angles) * found.sigmas[:, None, None]
    return AffineFeatures(
        xy.astype(np.float32), frames.astype(np.float32), root_descriptors(found.descriptors)
    )


def _rotations(angles: np.ndarray) -> np.ndarray:
    cosines, sines = np.cos(angles), np.sin(angles)
    return np.stack([cosines, -sines, sines, cosines], axis=1).reshape(-1, 2, 2)


def match_affine_features(
    source: AffineFeatures, target: AffineFeatures, confirm: Confirm, diagonal: float
) -> tuple[np.ndarray, Warp]:
    """Source points and the warp at each; none unless enough of them fit one motion."""
    nothing = source.xy[:0], Warp.identity(source.xy[:0])
    if min(len(source.xy), len(target.xy)) < _MIN_INLIERS:
        return nothing
    similarity, tolerance = (
        source.descriptors @ target.descriptors.T,
        _MAX_EPIPOLAR_ERROR * diagonal,
    )
    points, warp = _confirmed(source, target, similarity, confirm, diagonal)
    fundamental = fit_fundamental(points, warp.points, tolerance)
    if fundamental is None:
        return nothing
    misses = np.einsum("ij,ij->i", _lines(fundamental, points), _homogeneous(warp.points))
    if np.count_nonzero(np.abs(misses) < tolerance) < _MIN_INLIERS:
        return nothing
    similarity *= np.abs(_lines(fundamental, source.xy) @ _homogeneous(target.xy).T) < tolerance
    return _confirmed(source, target, similarity, confirm, diagonal)


def _homogeneous(points: np.ndarray) -> np.ndarray:
    return np.insert(points, 2, 1, axis=1)


def _lines(fundamental: np.ndarray, points: np.ndarray) -> np.ndarray:
    """In the target, with unit normals."""
    lines = _homogeneous(points) @ fundamental.T
    return (lines / (np.linalg.norm(lines[:, :2], axis=1, keepdims=True) + 1e-30)).astype(
        np.float32
    )


def _confirmed(
    source: AffineFeatures,
    target: AffineFeatures,
    similarity: np.ndarray,
    confirm: Confirm,
    diagonal: float,
) -> tuple[np.ndarray, Warp]:
    """The mutual and distinct matches that patches confirm, one at a place."""
    best, first = similarity.argmax(axis=1), similarity.max(axis=1)
    rows = np.flatnonzero((first >= similarity.max(axis=0)[best]) & (first > 0))
    best, first, place = best[rows], first[rows], _SAME_PLACE * diagonal
    # A feature's copies from the other tilts are no rivals.
    positions = target.xy @ np.array([1, 1j], np.complex64)
    second = (similarity[rows] * (np.abs(positions - positions[best, None]) > place)).max(
        axis=1, initial=0
    )
    distinct = 1 - first < _MAX_RATIO**2 * (1 - second)
    rows, best = rows[distinct], best[distinct]
    once = np.unique(source.xy[rows] // place, axis=0, return_index=True)[1]
    rows, best = rows[once], best[once]
    guess = Warp(target.xy[best], target.frames[best] @ inverse(source.frames[rows]))
    return confirm(source.xy[rows], guess)
