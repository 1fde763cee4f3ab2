"""Local features."""

from typing import NamedTuple

import numpy as np

from glomap_ext.native import native


class Sift(NamedTuple):
    xy: np.ndarray  # (N, 2); pixel centres are integers
    sigmas: np.ndarray  # (N,)
    angles: np.ndarray  # (N,) radians from x towards y
    descriptors: np.ndarray  # (N, 128) uint8


def extract_sift(
    gray: np.ndarray, mask: np.ndarray | None, max_features: int, min_contrast: float
) -> Sift:
    """The strongest first. `gray` and `mask` are uint8, and `min_contrast` is in grey levels."""
    return Sift(*native.extract_sift(gray, mask, max_features, min_contrast))


def match_sift(sources: np.ndarray, targets: np.ndarray, max_ratio: float) -> np.ndarray:
    """For each source descriptor, the target's row or -1: mutually nearest as RootSIFT, and nearer
    than `max_ratio` times the second."""
    return native.match_sift(sources, targets, max_ratio)
