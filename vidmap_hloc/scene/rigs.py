"""Cameras that are fixed to each other. A camera by itself is the simplest rig."""

from dataclasses import dataclass

import numpy as np

from vidmap_hloc.geometry.poses import Poses


@dataclass(frozen=True)
class Rigs:
    frames: np.ndarray  # (N,) alike for the images that one rig took at one instant
    of_cameras: np.ndarray  # (L,) the rig of each camera
    is_reference: np.ndarray  # (L,) its frame is the rig's
    is_given: np.ndarray  # (L,) its mount is held, and in metres; true of a reference
    mounts: Poses  # (L,) with the rig for the world; the identity where none is given
    labels: list[str]  # (L,) what the user calls each camera

    @property
    def is_shared(self) -> np.ndarray:
        """(L,) whether a camera's rig has others."""
        _, rigs, sizes = np.unique(self.of_cameras, return_inverse=True, return_counts=True)
        return sizes[rigs] > 1
