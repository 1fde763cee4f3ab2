"""Matches as other programs store them: without provenance, and perhaps unverified."""

from dataclasses import dataclass

import numpy as np

from vidmap_hloc.scene.correspondences import Correspondences, Pair
from vidmap_hloc.scene.sensors import Fixes


@dataclass(frozen=True)
class MatchSet:
    correspondences: Correspondences  # its pairs are the verified ones
    unverified: list[Pair]
    image_ids: np.ndarray  # (N,) as a COLMAP database numbers them
    camera_ids: np.ndarray  # of each camera
    has_provenance: bool = False  # if not, `is_loop` means nothing yet
    priors: Fixes | None = None  # their times are the indices of their images


def ordered_pair(first: int, second: int, matches: np.ndarray, is_loop: bool = False) -> Pair:
    """The pair with its smaller image index first."""
    if first > second:
        first, second, matches = second, first, matches[:, ::-1]
    return Pair(first, second, np.ascontiguousarray(matches, np.int32), is_loop)
