"""Affine, gain-invariant patch alignment."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from glomap_ext.native import native


class AlignedPatches(NamedTuple):
    points: np.ndarray  # (N, 2)
    affines: np.ndarray  # (N, 2, 2) target offsets from source offsets
    covariances: np.ndarray  # (N, 2, 2) of `points`
    correlations: np.ndarray  # (N,) 0 where the patch was not found


def align_patches(
    source: Sequence[np.ndarray],
    target: Sequence[np.ndarray],
    points: np.ndarray,
    guesses: np.ndarray,
    affines: np.ndarray,
    coarsest_level: int,
    threads: int = 1,
) -> AlignedPatches:
    """Find the patches around `points` of the source in the target, near `guesses`.

    Both images are pyramids as `cv2.pyrDown` makes them, uint16 in 256ths of a grey level. Pixel
    centres are integers. A guess may be off by about 3 pixels of `coarsest_level`.
    """
    return AlignedPatches(
        *native.align_patches(source, target, points, guesses, affines, coarsest_level, threads)
    )
