"""Poses as the matrices of other tools."""

from pathlib import Path

import numpy as np

from vidmap_hloc.geometry.poses import Poses


def with_opengl_axes(poses: Poses) -> Poses:
    """The same cameras with x right, y up and z backwards."""
    return Poses(np.diag([1.0, -1, -1]) @ poses.cam_from_world, poses.centers)


def world_from_cam_matrices(poses: Poses) -> np.ndarray:
    """(N, 4, 4)."""
    matrices = np.tile(np.eye(4), (len(poses), 1, 1))
    matrices[:, :3, :3], matrices[:, :3, 3] = poses.world_from_cam, poses.centers
    return matrices


def write_kitti(path: Path, poses: Poses) -> None:
    np.savetxt(path, world_from_cam_matrices(poses)[:, :3].reshape(-1, 12), fmt="%.9e")
