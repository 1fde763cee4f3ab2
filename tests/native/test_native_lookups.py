"""Neighbours, components, and observations that are looked up in a table."""

from dataclasses import replace

import known_scenes as known
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from glomap_ext import scene
from glomap_ext.graph import components
from glomap_ext.neighbours import interpolate_warps, nearest

quick = settings(max_examples=60, derandomize=True, deadline=None)
extents = st.sampled_from([0, 1e-3, 1, 640, 1e9])


@quick
@given(st.integers(0, 200), st.integers(1, 6), extents, extents, st.integers(0, 99))
def test_nearest_is_what_trying_all_finds(size, count, width, height, seed):
    rng = np.random.default_rng(seed)
    anchors = (rng.random((size, 2)) ** 3 * (width, height)).astype(np.float32)
    points = (rng.uniform(-1, 2, (30, 2)) * (width + 1, height + 1)).astype(np.float32)
    everything = np.linalg.norm(points[:, None].astype(float) - anchors, axis=2)

    distances, rows = nearest(anchors, points, count)

    assert_allclose(distances, np.sort(everything)[:, :count], rtol=1e-5)
    assert_allclose(distances, np.take_along_axis(everything, rows, axis=1), rtol=1e-5)


def test_an_interpolated_warp_ignores_two_wrong_anchors():
    anchors, points = np.random.default_rng(0).uniform(0, 100, (2, 40, 2))
    affine = np.array([[1.1, 0.2], [-0.3, 0.9]])
    targets, affines = anchors @ affine.T + 5, np.tile(affine, (40, 1, 1))
    targets[:2] += 50
    affines[:2] *= 3

    found, found_affines = interpolate_warps(anchors, targets, affines, points)

    assert_allclose(found, points @ affine.T + 5, atol=1e-3)
    assert_allclose(found_affines, np.tile(affine, (40, 1, 1)), atol=1e-6)


@quick
@given(st.integers(1, 80), st.integers(0, 100), st.integers(0, 99))
def test_components_are_those_of_scipy(count, num_links, seed):
    links = np.random.default_rng(seed).integers(0, count, (num_links, 2), np.int32)
    graph = sparse.coo_array((np.ones(num_links), links.T), shape=(count, count))

    labels, members = components(links, count)

    assert_array_equal(labels, sparse.csgraph.connected_components(graph, directed=False)[1])
    assert_array_equal(members, np.argsort(labels, kind="stable"))


def test_rows_of_a_table_serve_as_observations():
    state, exact = known.detailed_ring()
    pixels = known.with_noise(exact, 1.0)
    order = np.random.default_rng(0).permutation(len(pixels.xy))
    names = "images", "xy", "whitening", "shutter_shift", "depth"
    table = {name: getattr(pixels, name)[order] for name in names}

    shuffled = replace(pixels, rows=np.argsort(order), **table)

    assert_array_equal(scene.residuals(state, shuffled), scene.residuals(state, pixels))
    whitened, lengths = scene.reprojection_errors(state, shuffled)
    assert_allclose(lengths, np.linalg.norm(pixels.xy - exact.xy, axis=1), atol=1e-5)
    assert_allclose(whitened, np.linalg.norm(scene.residuals(state, pixels)[:, :2], axis=1))


@pytest.mark.parametrize("fisheye", [False, True])
def test_exact_pixels_become_exact_bearings(fisheye):
    state, pixels = known.detailed_ring(fisheye)

    found = scene.residuals(state, replace(pixels, bearing_sigma=1.0), bearings=True)

    assert np.abs(found[:, :2]).max() < 1e-5


def test_a_bearing_is_as_uncertain_as_its_pixel_and_the_added_sigma():
    state, exact = known.ring()
    whitening = np.array([[2.0, -1.5], [0, 0.8]])
    exact = replace(exact, whitening=np.tile([2.0, -1.5, 0.8], (len(exact.xy), 1)))
    error = np.array([0.03, -0.02])
    covariance = np.linalg.inv(whitening.T @ whitening) + 0.7**2 * np.eye(2)

    found = scene.residuals(state, replace(exact, xy=exact.xy + error, bearing_sigma=0.7), True)

    assert_allclose((found**2).sum(axis=1), error @ np.linalg.solve(covariance, error), rtol=1e-3)


def test_triangulation_angles_are_those_from_the_first_camera():
    state, pixels = known.ring(length=3)
    rays = state.points[:, None] - state.centers[pixels.images.reshape(-1, 3)]
    rays /= np.linalg.norm(rays, axis=2, keepdims=True)

    widest = np.arccos(np.einsum("pj,pkj->pk", rays[:, 0], rays[:, 1:]).min(axis=1))

    assert_allclose(scene.triangulation_angles(state, pixels), widest)
