"""The covariances of a database's pose priors."""

import sqlite3

import numpy as np
import pytest

from sensor_files import geographic
from vidmap_hloc.formats.database_priors import read_priors
from vidmap_hloc.mapping.sensors.knots import make_knots


@pytest.mark.parametrize("is_cartesian", [False, True])
def test_each_axis_keeps_its_sigma_up_to_the_fit(is_cartesian):
    images, sigmas = np.arange(8), [0.03, 0.04, 5]
    centers = np.column_stack([3.0 * images, 0.3 * images**2, 0 * images])
    connection = sqlite3.connect(":memory:")
    connection.execute(
        "CREATE TABLE pose_priors (image_id, position, position_covariance, coordinate_system)"
    )
    for image, place in enumerate(centers if is_cartesian else geographic(centers)):
        row = image, place.tobytes(), np.diag(np.square(sigmas)).tobytes(), is_cartesian
        connection.execute("INSERT INTO pose_priors VALUES (?, ?, ?, ?)", row)

    fixes = read_priors(connection, {image: image for image in range(8)})
    connection.close()

    knots = make_knots(fixes.around(fixes.middle()), images, fixes.times, centers)
    assert knots.stated == pytest.approx(np.tile(sigmas, (8, 1)))
