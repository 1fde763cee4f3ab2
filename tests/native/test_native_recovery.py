"""Each solver recovers a known scene."""

from dataclasses import replace

import known_scenes as known
import numpy as np
import pytest
import reference
from numpy.testing import assert_allclose, assert_array_equal

from glomap_ext.cameras import LensParameter as P
from glomap_ext.graph import solve_graph
from glomap_ext.scene import (
    FREE_CENTER,
    FREE_DEPTH_SCALE,
    adjust,
    free_mask,
    position,
    residuals,
    triangulate,
)
from glomap_ext.solver import Loss, LossKind


def test_positioning_from_bearings_alone_is_right_up_to_scale():
    truth, pixels = known.ring(images=12, points=150)
    problem = known.problem_of(truth, pixels, FREE_CENTER)

    found = position(known.disturbed(truth, 0.5, turn=False), problem, known.TIGHT).state

    offsets, expected = found.centers - truth.centers[0], truth.centers - truth.centers[0]
    scale = np.linalg.norm(expected) / np.linalg.norm(offsets)
    assert_allclose(scale * offsets, expected, atol=1e-6)
    assert_array_equal(found.cam_from_world, truth.cam_from_world)


def test_positioning_with_depth_finds_metres_and_scales_despite_outliers():
    truth, pixels = known.detailed_ring(images=12, points=240, length=6)
    bearings = known.with_noise(pixels, 0.5, outlier_share=0.1)
    free = FREE_CENTER | FREE_DEPTH_SCALE
    problem = known.problem_of(truth, bearings, free, loss=Loss(LossKind.CAUCHY, 2.0))
    start = replace(
        known.disturbed(truth, 0.3, turn=False),
        log_depth_scales=np.full(12, truth.log_depth_scales[0]),
    )

    found = position(start, problem, known.TIGHT).state

    assert_allclose(found.centers, truth.centers, atol=0.02)
    assert_allclose(found.log_depth_scales, truth.log_depth_scales, atol=0.005)


def test_adjustment_recovers_every_kind_of_parameter():
    truth, observations = known.detailed_ring(fisheye=[False, True], points=200)
    lenses = truth.lenses + known.padded([[0.05, -0.02, 5, -5, 0.03, -0.02, 0.01, 0.3]])
    problem = known.problem_of(truth, observations, image=255, lens=255)
    # One zoom of each lens is a gauge.
    problem.free_images[1] = 127

    found = adjust(replace(known.disturbed(truth), lenses=lenses), problem, known.TIGHT).state

    assert_allclose(reference.node_parameters(found), reference.node_parameters(truth), atol=1e-4)
    assert_allclose(found.points, truth.points, atol=1e-5)


def test_adjustment_recovers_shifts_and_the_later_blocks_of_a_lens():
    truth, blank = known.ring(images=10, points=300, length=5)
    terms = [P.K4, P.P1, P.STRETCH_3, P.SY1]
    truth.lenses[0, [*terms, P.HALF_WIDTH]] = 0.05, 0.004, -0.1, 0.003, 320
    shifts = np.random.default_rng(0).normal(0, 5, (10, 2)) * (np.arange(10) > 0)[:, None]
    truth, observations = replace(truth, shifts=shifts), blank
    for _ in range(30):
        observations = replace(blank, xy=observations.xy + residuals(truth, observations)[:, :2])
    start = replace(known.disturbed(truth), lenses=truth.lenses.copy(), shifts=0 * shifts)
    start.lenses[0, terms] = 0
    problem = known.problem_of(
        truth, observations, lens=free_mask(*terms), free_shifts=np.arange(10) > 0
    )

    found, summary = adjust(start, problem, known.TIGHT)

    assert summary.iterations < 40
    assert_allclose(found.lenses, truth.lenses, atol=1e-5)
    assert_allclose(found.shifts, shifts, atol=1e-3)


@pytest.mark.parametrize("solve", [position, adjust])
@pytest.mark.parametrize("distance", [10, 1e6])
def test_points_without_parallax_stop_at_the_greatest_distance(solve, distance):
    state, observations = known.ring(images=300, points=20, length=3)
    anchors = state.centers[:20]
    directions = state.points - anchors
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    observations = known.with_pixels(replace(state, points=1e12 * directions), observations)
    problem = known.problem_of(state, observations, image=0, max_distance=1000)

    found = solve(replace(state, points=anchors + distance * directions), problem, known.TIGHT)

    assert_allclose(np.linalg.norm(found.state.points - anchors, axis=1), 1000)


def test_rotation_averaging_ignores_wrong_edges():
    truth, edges = known.graph(loss=Loss(LossKind.CAUCHY, 0.3))
    edges.second_from_first[::11] = known.turns(np.random.default_rng(0), 6, 2)
    start = known.disturbed_nodes(truth, 0.2)

    nodes, _ = solve_graph(start, edges, known.only_first(truth), known.TIGHT, rotations_only=True)

    assert_allclose(nodes.cam_from_world, truth.cam_from_world, atol=2e-3)
    assert_array_equal(nodes.centers, start.centers)
    assert_array_equal(nodes.log_scales, start.log_scales)


def test_pose_graph_recovers_poses_and_scales():
    truth, edges = known.graph()

    nodes, summary = solve_graph(
        known.disturbed_nodes(truth, 0.3), edges, known.only_first(truth), known.TIGHT
    )

    assert summary.converged
    for name, expected in vars(truth).items():
        assert_allclose(getattr(nodes, name), expected, atol=1e-8)


def triangulated(truth, bearings):
    blank = replace(truth, points=0 * truth.points)
    return triangulate(blank, bearings, max_error=4, max_distance=1e6)


@pytest.mark.parametrize("outlier", range(6))
def test_triangulation_survives_an_outlier_anywhere_in_the_track(outlier):
    truth, pixels = known.ring(images=24, length=6)
    bearings = pixels
    bearings.xy[outlier::6] += 100

    assert_allclose(triangulated(truth, bearings), truth.points, atol=1e-9)


def test_triangulation_of_single_views_uses_depth_or_else_infinity():
    truth, pixels = known.detailed_ring(length=1)
    bearings = pixels
    centers = truth.centers[bearings.images]
    rays = truth.points - centers

    far = triangulated(truth, replace(bearings, depth=None))

    assert_allclose(triangulated(truth, bearings), truth.points, atol=1e-5)
    assert_allclose((far - centers) / 1e6, rays / np.linalg.norm(rays, axis=1, keepdims=True))
