"""Affine, gain-invariant patch alignment. Pixel centres are integers."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from glomap_ext.native import native

# Levels as `cv2.pyrDown` makes them, uint16 in 256ths of a grey level.
Pyramid = Sequence[np.ndarray]


class Search(NamedTuple):
    """For the patches around some points of one picture in another."""

    source: Pyramid
    target: Pyramid
    points: np.ndarray  # (N, 2)
    # At most 1. It scales the squared grey levels below which a picture is taken to show nothing.
    floor: float = 1.0


class AlignedPatches(NamedTuple):
    points: np.ndarray  # (N, 2) the last guess where the patch was not found
    affines: np.ndarray  # (N, 2, 2) target offsets from source offsets
    covariances: np.ndarray  # (N, 2, 2) of `points`
    correlations: np.ndarray  # (N,) 0 where the patch was not found


def make_pyramid(gray: np.ndarray) -> Pyramid:
    """Of a uint8 picture. The first level is blurred a little too."""
    return native.make_pyramid(gray)


def align_patches(
    source: Pyramid,
    target: Pyramid,
    points: np.ndarray,
    guesses: np.ndarray,
    affines: np.ndarray,
    coarsest_level: int,
    threads: int = 1,
) -> AlignedPatches:
    """One try for each point, whose guess may be off by about 3 pixels of `coarsest_level`."""
    return AlignedPatches(
        *native.align_patches(source, target, points, guesses, affines, coarsest_level, threads)
    )


def match_patches(
    search: Search, guesses: np.ndarray, affines: np.ndarray, threads: int = 1
) -> AlignedPatches:
    """From close guesses. A point that is missed is looked for where its neighbours went."""
    return AlignedPatches(*native.match_patches(*search, guesses, affines, threads))


def follow_patches(
    search: Search,
    previous: Pyramid,
    before: np.ndarray,
    affines: np.ndarray,
    were_seen: np.ndarray,
    threads: int = 1,
) -> AlignedPatches:
    """The same, with guesses from the flow since the `previous` frame, where they were `before`."""
    return AlignedPatches(
        *native.follow_patches(*search, previous, before, affines, were_seen, threads)
    )


def grow_matches(
    search: Search, anchors: np.ndarray, targets: np.ndarray, affines: np.ndarray, threads: int = 1
) -> AlignedPatches:
    """Outwards from `anchors` of the source, `MIN_ANCHORS` or more, that lie at `targets`."""
    return AlignedPatches(*native.grow_matches(*search, anchors, targets, affines, threads))
