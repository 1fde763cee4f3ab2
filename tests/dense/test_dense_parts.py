"""The pieces of dense depth, on made-up points and maps."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from vidmap_hloc.dense import fusion
from vidmap_hloc.dense.edges import sharpened
from vidmap_hloc.dense.planes import find_planes, level_bounds
from vidmap_hloc.dense.views import View
from vidmap_hloc.geometry.tagged_depths import tagged, weighted_median

SEEDS = given(st.integers(0, 10**6))
QUICK = settings(max_examples=15, derandomize=True, deadline=None)


@QUICK
@SEEDS
def test_a_plane_is_the_same_from_another_view(seed):
    rng, matrix = np.random.default_rng(seed), np.array([[200.0, 0, 80], [0, 200, 60], [0, 0, 1]])
    first, second = (
        View(0, np.eye(3), Rotation.from_rotvec(turn).as_matrix(), center, matrix, (160, 120))
        for turn, center in rng.normal(0, 0.2, (2, 2, 3))
    )
    xy = rng.uniform(-1, 1, (50, 2))
    points = np.column_stack([xy, 4 + xy @ rng.uniform(-1, 1, 2)])

    planes = second.planes_from(first, find_planes(first.project(points)[0]))

    x, y, inverse = second.project(points)[0].T
    assert planes @ [x, y, 0 * x + 1] == pytest.approx(inverse[None], rel=1e-3)


def test_two_creases_give_a_ceiling_but_one_edge_does_not():
    rng, up = np.random.default_rng(0), np.array([0.0, -1, 0])
    walls = rng.uniform([-2, -1, 4], [2, 1.4, 4], (2000, 3))
    edge, other = np.linspace(
        [[-2, -1.2, 4], [2, -1.2, 1]], [[2, -1.2, 4], [2, -1.2, 4]], 40, axis=1
    )

    assert not level_bounds(np.vstack([walls, edge]), up)
    assert level_bounds(np.vstack([walls, edge, other]), up) == [pytest.approx(up / 1.2)]


@QUICK
@SEEDS
def test_the_weighted_median_is_numpys(seed):
    rng = np.random.default_rng(seed)
    values, weights = (
        rng.uniform(0.1, 9, (20, 7)) * (rng.random((20, 7)) > 0.1),
        rng.integers(1, 256, (20, 7)),
    )

    expected = np.quantile(
        values, 0.5, axis=1, weights=weights * (values > 0), method="inverted_cdf"
    )

    assert weighted_median(tagged(values, weights)) == pytest.approx(expected, rel=1e-4)


def test_a_step_moves_onto_the_edge_of_the_picture():
    columns = np.tile(np.arange(40), (20, 1))
    bgr = np.repeat(np.where(columns < 20, 60, 180).astype(np.uint8)[..., None], 3, axis=2)

    found = sharpened(np.where(columns < 22, 1, 0.5).astype(np.float32), bgr)

    assert found == pytest.approx(np.where(columns < 20, 1, 0.5), rel=1e-4)


def test_a_long_path_gives_a_coarser_cloud_of_all_of_it(monkeypatch):
    monkeypatch.setattr(fusion, "FUSION", replace(fusion.FUSION, max_points=2000))
    rng, cloud = np.random.default_rng(0), fusion.Fusion(0.01)
    for start in range(50):
        points = rng.uniform([start, 0, 0], [start + 1, 1, 0], (1000, 3))
        cloud.add(np.hstack([points, np.tile([0, 0, 1, 10, 20, 30, 1], (1000, 1))]))

    points, colors, normals = cloud.cloud()

    assert 900 < len(points) <= 2000
    assert np.bincount(points[:, 0].astype(int), minlength=50).min() > 10
    assert (colors == [10, 20, 30]).all() and normals[:, 2] == pytest.approx(1)
