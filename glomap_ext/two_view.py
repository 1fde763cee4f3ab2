"""Robust geometry of image pairs."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from glomap_ext.native import native


class Fundamental(NamedTuple):
    matrix: np.ndarray  # second^T F first = 0
    inliers: np.ndarray  # (N,) by the Sampson error


@dataclass(frozen=True)
class RayPairs:
    """M matches of P pairs, pair after pair, as unit rays."""

    starts: np.ndarray  # (P + 1,)
    first: np.ndarray  # (M, 3)
    second: np.ndarray  # (M, 3)
    depth: np.ndarray  # (M,) along the first ray; 0 if unknown
    max_errors: np.ndarray  # (P,) radians


class RelativePoses(NamedTuple):
    second_from_first: np.ndarray  # (P, 3, 3)
    # (P, 3) in metres with depth, else of any length; zero without parallax.
    translations: np.ndarray
    inlier_shares: np.ndarray  # (P,) 0 where there is no pose


def fit_fundamental(first: np.ndarray, second: np.ndarray, max_error: float) -> Fundamental | None:
    """Matches of a plane, or of a camera at rest, get one of the matrices that fit them."""
    found = native.fit_fundamental(first, second, max_error)
    return found and Fundamental(*found)


def relative_poses(pairs: RayPairs, threads: int = 1) -> RelativePoses:
    """For each pair, the best of the pure-rotation, the five-point and the depth model."""
    return RelativePoses(*native.relative_poses(pairs, threads))
