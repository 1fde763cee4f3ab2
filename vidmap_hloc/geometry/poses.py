"""Camera poses, with OpenCV axes: x right, y down, z forward."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Poses:
    """A world point X lies at `cam_from_world[i] @ (X - centers[i])` in camera i."""

    cam_from_world: np.ndarray  # (N, 3, 3) rotations
    centers: np.ndarray  # (N, 3)

    def __len__(self) -> int:
        return len(self.centers)

    def __getitem__(self, selection: np.ndarray | slice) -> "Poses":
        return Poses(self.cam_from_world[selection], self.centers[selection])

    @property
    def world_from_cam(self) -> np.ndarray:
        return self.cam_from_world.transpose(0, 2, 1)

    def to_cam(self, points: np.ndarray) -> np.ndarray:
        """Point i in the frame of camera i; a single camera serves all points."""
        return np.einsum("...ij,...j->...i", self.cam_from_world, points - self.centers)

    def to_world(self, points_in_cam: np.ndarray) -> np.ndarray:
        """The inverse of `to_cam`."""
        return np.einsum("...ji,...j->...i", self.cam_from_world, points_in_cam) + self.centers


@dataclass(frozen=True)
class Trajectory:
    """Poses in time order."""

    times: np.ndarray  # (N,) seconds
    poses: Poses
