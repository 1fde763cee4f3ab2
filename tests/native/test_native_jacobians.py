"""Residuals against their definitions, and Jacobians against central differences."""

from dataclasses import replace

import known_scenes as known
import numpy as np
import pytest
import reference
from numpy.testing import assert_allclose
from scipy.optimize import minimize_scalar

from glomap_ext.graph import evaluate_graph
from glomap_ext.scene import adjust, jacobians, residuals
from glomap_ext.solver import Loss, LossKind, SolverOptions

STEP = 1e-6


def numeric_jacobians(state, observations, bearings):
    # An observation sees one image, one lens and one point, so all of a kind can move at once.
    def residuals_after(step):
        images = np.tile(step[:8], (len(state.centers), 1))
        moved = reference.moved(state, images, step[8:-3], step[-3:])
        return residuals(moved, observations, bearings)

    columns = [residuals_after(step) - residuals_after(-step) for step in STEP * np.eye(35)]
    return np.stack(columns, axis=2) / (2 * STEP)


def assert_jacobians_match(state, observations, bearings=False):
    expected = numeric_jacobians(state, observations, bearings)
    used = np.r_[0:16, 32:35]
    assert_allclose(
        jacobians(state, observations, bearings)[..., used],
        expected[..., used],
        rtol=1e-5,
        atol=1e-5,
    )


def with_half_the_points_behind(state):
    points = state.points.copy()
    points[::2] += 3 * state.centers[1]
    return replace(state, points=points)


@pytest.mark.parametrize("fisheye", [False, True])
def test_reprojection_with_zoom_and_readout(fisheye):
    truth, observations = known.detailed_ring(fisheye)
    state = known.disturbed(truth, 0.1)

    expected = reference.reprojection_residuals(state, observations)
    assert_allclose(residuals(state, observations)[:, :2], expected, atol=1e-9)
    assert_jacobians_match(state, observations)


@pytest.mark.parametrize("offset", [0, 1e-4, 1e-3])
def test_fisheye_on_and_near_its_axis(offset):
    state, observations = known.detailed_ring(fisheye=True, points=1)
    point = state.centers[0] + np.array([offset, 0, 4]) @ state.cam_from_world[0]
    state = replace(state, points=point[None])

    expected = reference.reprojection_residuals(state, observations)
    assert_allclose(residuals(state, observations)[:, :2], expected, atol=1e-9)
    assert_jacobians_match(state, observations)


def test_depth_in_front_of_and_behind_the_camera():
    truth, observations = known.detailed_ring()
    state = with_half_the_points_behind(known.disturbed(truth, 0.1))
    z = reference.points_in_cam(state, observations)[:, 2]
    assert min((z < 0).sum(), (z > 0).sum()) > 20

    expected = reference.depth_residuals(state, observations)
    assert_allclose(residuals(state, observations)[:, 2], expected, atol=1e-9)
    numeric = numeric_jacobians(state, observations, bearings=False)
    assert_allclose(jacobians(state, observations)[:, 2], numeric[:, 2], rtol=1e-5, atol=1e-5)


def test_bearing_jacobians():
    truth, observations = known.detailed_ring()
    state = with_half_the_points_behind(known.disturbed(truth, 0.5))
    bearings = observations

    # Positioning holds the rotations and the lenses, so it has no derivatives by them.
    used = np.r_[0:4, 32:35]
    expected = numeric_jacobians(state, bearings, bearings=True)[..., used]
    assert_allclose(jacobians(state, bearings, True)[..., used], expected, rtol=1e-5, atol=1e-5)


def bearing_cost(xy, whitening, point):
    """The least whitened |v - d X|^2 over d >= 0, with v the unit bearing."""
    ray = np.append(xy, 1)
    bearing = ray / np.linalg.norm(ray)
    d_bearing = (np.eye(3) - np.outer(bearing, bearing))[:, :2] / np.linalg.norm(ray)
    covariance = d_bearing @ np.linalg.inv(whitening.T @ whitening) @ d_bearing.T
    # The covariance is singular along v. There the variance is the geometric mean of the other
    # two.
    along = np.sqrt(np.linalg.eigvalsh(covariance)[1:].prod())
    information = np.linalg.inv(covariance + along * np.outer(bearing, bearing))

    def cost(d):
        return (bearing - d * point) @ information @ (bearing - d * point)

    bounds = 0, 10 / np.linalg.norm(point)
    return min(cost(0), minimize_scalar(cost, bounds=bounds, options={"xatol": 1e-12}).fun)


def test_bearing_cost_is_the_least_of_the_3d_residual():
    truth, observations = known.ring(points=24)
    state = with_half_the_points_behind(known.disturbed(truth, 0.3))
    bearings = replace(observations, whitening=observations.whitening + np.float32([1, 0.5, 0]))
    on_plane = (bearings.xy - (320, 240)) / 500, 500 * reference.whitening_matrices(bearings)
    in_cam = reference.points_in_cam(state, bearings)

    costs = (residuals(state, bearings, bearings=True)[:, :2] ** 2).sum(axis=1)

    expected = list(map(bearing_cost, *on_plane, in_cam))
    assert_allclose(costs, expected, rtol=1e-5)


@pytest.mark.parametrize("error", [0, 1e-5, 0.1, 1.0])
def test_pose_graph_and_rotation_averaging(error):
    truth, edges = known.graph(count=7, hops=(1, 3))
    nodes = known.disturbed_nodes(truth, error)

    values, analytic = evaluate_graph(nodes, edges)

    assert_allclose(values, reference.edge_residuals(nodes, edges), atol=1e-9)
    for node, parameter in np.ndindex(7, 7):
        steps = np.zeros((7, 7))
        steps[node, parameter] = STEP
        ahead = reference.edge_residuals(reference.moved_nodes(nodes, steps), edges)
        back = reference.edge_residuals(reference.moved_nodes(nodes, -steps), edges)
        column = np.einsum("es,esr->er", edges.pairs == node, analytic[..., parameter])
        assert_allclose(column, (ahead - back) / (2 * STEP), rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize("scale", [0.01, 3.0, 1e9])
@pytest.mark.parametrize("kind", LossKind)
def test_losses_follow_their_definitions(kind, scale):
    state, observations = known.ring()
    noisy = known.with_noise(observations, 1.0, outlier_share=0.3)
    problem = known.problem_of(state, noisy, loss=Loss(kind, scale, 0.7), points_fixed=True)

    summary = adjust(state, problem, SolverOptions(max_iterations=0)).summary

    assert summary.initial_cost == pytest.approx(reference.cost(state, problem), rel=1e-9)


def test_hiding_behind_the_camera_costs_more_than_missing_a_precise_pixel():
    state, observations = known.ring(points=1, length=1)
    precise = replace(observations, xy=observations.xy + 300, whitening=50 * observations.whitening)
    behind = replace(state, points=2 * state.centers[:1] - state.points)

    assert np.linalg.norm(residuals(behind, precise)) > np.linalg.norm(residuals(state, precise))
