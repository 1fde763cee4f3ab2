"""Which way is up, judged from how the camera was held."""

import numpy as np

from vidmap_hloc.geometry.poses import Poses

# Weights beside the cameras' x axes. They decide only where the camera hardly turns.
_UPRIGHT_WEIGHT = 0.002
_TRAVEL_WEIGHT = 0.01
_MAX_TRAVEL_SINE = 0.5  # steeper travel is a climb, and says nothing about the ground
_ROLL_SCALE = 0.1  # radians; cameras that roll further count less


def estimate_up(poses: Poses) -> np.ndarray:
    """The unit vector across all x axes: people pan and tilt freely, but seldom roll."""
    right, down, forward = poses.cam_from_world.transpose(1, 0, 2)
    upright = -down.mean(axis=0)
    prior = -_UPRIGHT_WEIGHT * np.outer(upright, upright)
    travel = poses.centers - poses.centers.mean(axis=0)
    if (spread := np.sum(travel**2)) > 0:
        moments = travel.T @ travel / spread
        if upright @ moments @ upright < _MAX_TRAVEL_SINE**2:
            prior += _TRAVEL_WEIGHT * moments
    weights = np.ones(len(right))
    for _ in range(4):
        up = np.linalg.eigh((right.T * weights) @ right / weights.sum() + prior)[1][:, 0]
        weights = 1 / (1 + (right @ up / _ROLL_SCALE) ** 2)
    # A camera that points along the vertical more often looks down than up.
    return up if up @ (upright - 0.2 * forward.mean(axis=0)) > 0 else -up


def level_from_world(poses: Poses, measured_up: np.ndarray | None = None) -> np.ndarray:
    """The rotation to a frame with z up and x to the right of the first camera."""
    up = estimate_up(poses) if measured_up is None else measured_up
    right, down, _ = poses.cam_from_world[0]
    ahead = np.cross(up, right if abs(up @ right) < 0.9 else down)
    ahead /= np.linalg.norm(ahead)
    return np.stack([np.cross(ahead, up), ahead, up])


def rotate_world(poses: Poses, new_from_old: np.ndarray) -> Poses:
    return Poses(poses.cam_from_world @ new_from_old.T, poses.centers @ new_from_old.T)
