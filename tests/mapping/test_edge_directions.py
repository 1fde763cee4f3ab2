"""Made-up edge keypoints: up comes from the upright ones, however the camera is held."""

from dataclasses import replace

import numpy as np
import pycolmap
import pytest
from scipy.spatial.transform import Rotation

from vidmap_hloc.mapping.adjustment.levelling import up_by_edges
from vidmap_hloc.mapping.core.inputs import make_context
from vidmap_hloc.mapping.options import MapperOptions
from vidmap_hloc.mapping.start.initialization import blank_state
from vidmap_hloc.scene.correspondences import Correspondences, Keypoints

IMAGES, EDGES, UP = 24, 150, np.array([0.0, -1, 0])
CAMERA = pycolmap.Camera(model="SIMPLE_PINHOLE", width=640, height=480, params=[500, 320, 240])
HEADINGS = Rotation.from_euler("y", [[20], [95]], degrees=True).apply([0, 0, 1])


def ground_of(directions, share_at_random, rng):
    """The camera looks 8 degrees down and is rolled by 5, and it hardly turns."""
    angles = np.array([0, -8, 5]) + rng.normal(0, [3, 1, 1], (IMAGES, 3))
    rotations = Rotation.from_euler("YXZ", angles, degrees=True).inv().as_matrix()
    count = IMAGES * EDGES
    xy, along = rng.uniform(0, [640, 480], (count, 2)), rng.choice(directions, count)
    along = np.einsum("nij,nj->ni", rotations.repeat(EDGES, axis=0), along)
    x, y = (along[:, :2] - (xy - [320, 240]) / 500 * along[:, 2:]).T
    slopes = np.arctan2(y, x) + rng.normal(0, np.radians(1), count)
    slopes = np.where(rng.random(count) < share_at_random, rng.uniform(0, np.pi, count), slopes)
    axes = np.column_stack([np.cos(slopes), np.sin(slopes)])
    covariance = np.float32(0.05 * np.eye(2) + 50 * axes[:, :, None] * axes[:, None])
    keypoints = Keypoints(EDGES * np.arange(IMAGES + 1), xy, covariance)
    given = Correspondences([""] * IMAGES, [CAMERA], np.zeros(IMAGES, int), keypoints, [])
    context = make_context(given, MapperOptions(), True, 1)
    state = replace(blank_state(context), cam_from_world=rotations)
    return up_by_edges(state, np.arange(IMAGES), context)


@pytest.mark.parametrize("seed", range(4))
def test_up_is_found_among_headings_at_odd_angles_and_clutter(seed):
    ground = ground_of(np.vstack([UP, HEADINGS]), 0.3, np.random.default_rng(seed))

    assert np.linalg.norm(ground.up - UP) < min(ground.up_sigma, np.radians(0.7))


@pytest.mark.parametrize("seed", range(4))
def test_edges_without_order_or_without_uprights_give_none(seed):
    rng = np.random.default_rng(seed)

    assert ground_of(HEADINGS, 1.0, rng).up is None
    assert ground_of(HEADINGS, 0.3, rng).up is None
