"""Up is found from the cameras alone, in whatever frame they come."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from vidmap_hloc.geometry.levelling import level_from_world, rotate_world
from vidmap_hloc.geometry.poses import Poses

STEPS = np.linspace(0, 1, 60)
AHEAD, UPWARDS, STILL = np.outer(STEPS, [0, 0, 9]), np.outer(STEPS, [0, -9, 0]), np.zeros((60, 3))
# Yaw, pitch and roll in degrees, the centres, and the tolerance in degrees.
SHOTS = {
    "pan looking down": (120 * STEPS, -30, 0, STILL, 0.5),
    "drone looking straight down": (200 * STEPS, -90, 0, AHEAD, 0.5),
    "tilted dashcam on a straight road": (0, -12, 0, AHEAD, 2.5),
    "crane": (0, 0, 0, UPWARDS, 0.1),
    "pan with a stumble": (120 * STEPS, -10, 40 * (STEPS > 0.9), STILL, 1.5),
    "still camera": (0, 0, 0, STILL, 0.1),
}


@pytest.mark.parametrize("shot", SHOTS)
def test_up_is_recovered(shot):
    *angles, centers, tolerance = SHOTS[shot]
    angles = np.column_stack([np.broadcast_to(angle, 60) for angle in angles])
    poses = Poses(Rotation.from_euler("YXZ", angles, degrees=True).inv().as_matrix(), centers)
    tilt = Rotation.from_rotvec([2.0, -0.7, 0.4]).as_matrix()

    level = level_from_world(rotate_world(poses, tilt))

    assert np.linalg.det(level) == pytest.approx(1)
    assert (level @ tilt @ [0, -1, 0])[2] > np.cos(np.radians(tolerance))
    assert (level @ tilt @ poses.cam_from_world[0, 0])[0] > 0.99
