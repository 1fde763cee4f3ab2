import numpy as np
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from vidmap_hloc.geometry import quaternions

EXTREMES = np.vstack([np.zeros(3), [1e-9, 0, 0], (np.pi - 1e-9) * np.eye(3)])
ROTATIONS = Rotation.from_rotvec(
    np.vstack([EXTREMES, np.random.default_rng(0).normal(size=(200, 3))])
)


def test_conversions_agree_with_scipy():
    matrices = ROTATIONS.as_matrix()

    assert_allclose(quaternions.from_matrices(matrices), ROTATIONS.as_quat(True), atol=1e-12)
    assert_allclose(quaternions.to_matrices(-3 * ROTATIONS.as_quat()), matrices, atol=1e-12)
    assert_allclose(quaternions.angles(matrices), ROTATIONS.magnitude(), atol=1e-12)


def test_interpolation_turns_at_a_steady_rate():
    start, shares = ROTATIONS[::-1], np.linspace(1, 0, len(ROTATIONS))
    partly = Rotation.from_rotvec(shares[:, None] * ROTATIONS.as_rotvec())

    found = quaternions.interpolate(start.as_matrix(), (ROTATIONS * start).as_matrix(), shares)

    assert_allclose(found, (partly * start).as_matrix(), atol=1e-9)
