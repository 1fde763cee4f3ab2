"""Camera poses, with OpenCV axes: x right, y down, z forward."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Poses:
    """A world point X lies at `cam_from_world[i] @ (X - centers[i])` in camera i."""

    cam_from_world: np.ndarray  # (N, 3, 3) rotations
    centers: np.ndarray  # (N, 3)

    @staticmethod
    def identity(count: int) -> "Poses":
        return Poses(np.tile(np.eye(3), (count, 1, 1)), np.zeros((count, 3)))

    @staticmethod
    def of_translations(cam_from_world: np.ndarray, translations: np.ndarray) -> "Poses":
        """As COLMAP gives poses: the world's origin in each camera's frame."""
        return Poses(cam_from_world, -np.einsum("nji,nj->ni", cam_from_world, translations))

    @staticmethod
    def joined(pieces: Sequence["Poses"]) -> "Poses":
        rotations = np.concatenate([piece.cam_from_world for piece in pieces])
        return Poses(rotations, np.concatenate([piece.centers for piece in pieces]))

    def __len__(self) -> int:
        return len(self.centers)

    def __getitem__(self, selection: np.ndarray | slice) -> "Poses":
        return Poses(self.cam_from_world[selection], self.centers[selection])

    @property
    def world_from_cam(self) -> np.ndarray:
        return self.cam_from_world.transpose(0, 2, 1)

    @property
    def translations(self) -> np.ndarray:
        return self.to_cam(np.zeros(3))

    @property
    def matrices(self) -> np.ndarray:
        """(N, 4, 4) world-from-camera."""
        matrices = np.tile(np.eye(4), (len(self), 1, 1))
        matrices[:, :3, :3], matrices[:, :3, 3] = self.world_from_cam, self.centers
        return matrices

    def to_cam(self, points: np.ndarray) -> np.ndarray:
        """Point i in the frame of camera i; a single camera serves all points."""
        return np.einsum("...ij,...j->...i", self.cam_from_world, points - self.centers)

    def to_world(self, points_in_cam: np.ndarray) -> np.ndarray:
        """The inverse of `to_cam`."""
        return np.einsum("...ji,...j->...i", self.cam_from_world, points_in_cam) + self.centers

    def on(self, carriers: "Poses") -> "Poses":
        """These are poses in the frames of `carriers`; the same in the carriers' world."""
        return Poses(self.cam_from_world @ carriers.cam_from_world, carriers.to_world(self.centers))

    def inverse(self) -> "Poses":
        """The world's pose in each camera's frame."""
        return Poses(self.world_from_cam, self.translations)

    def rolled(self, quarters: np.ndarray) -> "Poses":
        """Those of the pictures once each is turned by so many quarters, anticlockwise."""
        quarter = np.array([[0.0, 1, 0], [-1, 0, 0], [0, 0, 1]])
        rolls = np.array([np.linalg.matrix_power(quarter, k) for k in range(4)])
        return Poses(rolls[quarters.astype(int) % 4] @ self.cam_from_world, self.centers)

    def scaled(self, factor: float) -> "Poses":
        return Poses(self.cam_from_world, factor * self.centers)


@dataclass(frozen=True)
class Trajectory:
    """Poses in time order."""

    times: np.ndarray  # (N,) seconds
    poses: Poses
