"""The cameras' own evidence on a log's up. A flat path fits its mirror image upside down."""

import numpy as np

from vidmap_hloc.geometry.poses import Poses

# A camera more often looks at the ground than at the sky, but less surely than it is upright.
_LOOKS_DOWN = 0.6
# Between these components of the usual up along the opposite of a log's, doubt grows to its most.
_AGAINST = 0.2, 0.5


def usual_up(poses: Poses) -> np.ndarray:
    """No unit vector: it is short if the cameras do not agree."""
    _, down, forward = poses.cam_from_world.mean(axis=0)
    return -down - _LOOKS_DOWN * forward


def upside_down(usual: np.ndarray, up: np.ndarray) -> float:
    """From 0 to 1, if `up` has the cameras on their heads or facing the sky."""
    return float(np.interp(-up @ usual, _AGAINST, [0, 1]))
