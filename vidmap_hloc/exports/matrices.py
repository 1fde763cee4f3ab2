"""Poses as the matrices of other tools."""

from pathlib import Path

import numpy as np

from vidmap_hloc.geometry.poses import Poses


def with_opengl_axes(poses: Poses) -> Poses:
    """The same cameras with x right, y up and z backwards."""
    return Poses(np.diag([1.0, -1, -1]) @ poses.cam_from_world, poses.centers)


def write_kitti(path: Path, poses: Poses) -> None:
    np.savetxt(path, poses.matrices[:, :3].reshape(-1, 12), fmt="%.9e")
