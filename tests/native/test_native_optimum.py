"""Optima and covariances against a dense solution by scipy."""

from dataclasses import replace

import known_scenes as known
import numpy as np
import pytest
import reference
from numpy.testing import assert_allclose, assert_array_equal

from glomap_ext.cameras import LensParameter
from glomap_ext.graph import solve_graph
from glomap_ext.posterior import Posterior
from glomap_ext.scene import (
    FREE_CENTER,
    FREE_DEPTH_SCALE,
    FREE_POSE,
    FREE_ZOOM,
    ImageParameter,
    LinearPriors,
    adjust,
    free_mask,
)
from glomap_ext.solver import Loss, LossKind, SolverOptions

FOCAL_AND_K1 = free_mask(LensParameter.LOG_FOCAL, LensParameter.K1)


def noisy_scene(fisheye=False):
    """Its depth priors fix the scale."""
    truth, observations = known.detailed_ring(fisheye, images=5, points=25)
    return known.disturbed(truth), known.with_noise(observations, 0.5)


def assert_same_optimum(state, problem):
    expected, covariance = reference.solve_densely(state, problem)

    solution = adjust(state, problem, known.TIGHT)

    found = solution.state
    assert solution.summary.final_cost == pytest.approx(reference.cost(found, problem), rel=1e-9)
    assert solution.summary.final_cost == pytest.approx(reference.cost(expected, problem), rel=1e-5)
    sigmas = np.sqrt(np.einsum("ijij->ij", covariance))
    errors = reference.node_parameters(found) - reference.node_parameters(expected)
    assert (np.abs(errors) <= 0.05 * sigmas).all()
    assert_allclose(found.cam_from_world, expected.cam_from_world, atol=1e-4)
    assert_allclose(found.points, expected.points, atol=1e-3)
    return solution, covariance


@pytest.mark.parametrize("points_fixed", [False, True])
def test_two_lenses_and_their_covariances(points_fixed):
    state, observations = noisy_scene(fisheye=[True, False])
    problem = known.problem_of(state, observations, points_fixed=points_fixed)
    all_but_higher_terms = 255 & ~free_mask(LensParameter.K2, LensParameter.K3)
    problem = replace(problem, free_lenses=np.array([all_but_higher_terms, FOCAL_AND_K1]))

    solution, covariance = assert_same_optimum(state, problem)

    marginals = Posterior(solution.state, problem, known.TIGHT).marginals()
    for node in (5, 6):
        expected = covariance[node, :, node]
        scale = np.sqrt(np.outer(expected.diagonal(), expected.diagonal()))
        assert (np.abs(marginals[node] - expected) <= 0.01 * scale).all()


def test_fixed_parameters_keep_their_bits():
    state, observations = noisy_scene()
    masks = [0, FREE_CENTER, FREE_POSE | FREE_ZOOM, 255, FREE_POSE & ~FREE_CENTER | 1]
    problem = replace(
        known.problem_of(state, observations),
        free_images=np.array(masks),
        free_lenses=np.array([0, FOCAL_AND_K1]),
    )

    found = assert_same_optimum(state, problem)[0].state

    fixed = ~reference.free_parameters(problem)
    before, after = reference.node_parameters(state), reference.node_parameters(found)
    assert_array_equal(after[fixed], before[fixed])
    assert_array_equal(found.cam_from_world[:2], state.cam_from_world[:2])


@pytest.mark.parametrize("kind", [LossKind.SQUARED, LossKind.CAUCHY])
def test_linear_priors(kind):
    state, observations = noisy_scene()
    image, lens = ImageParameter, LensParameter
    rows = [  # nodes, coefficients, parameter, target
        ([1, -1, -1], [20, 7, 7], image.LOG_DEPTH_SCALE, 1.0),
        ([4, 2, -1], [300, -300, 0], image.LOG_ZOOM, 0.0),
        ([0, 1, 2], [1, -2, 1], image.CENTER_Y, 0.5),
        ([3, 3, -1], [2, 3, 0], image.CENTER_X, 0.0),
        ([5, 8, -1], [40, -40, 0], lens.LOG_FOCAL, 0.0),
        ([-1, -1, 8], [0, 0, 100], lens.K1, 2.0),
    ]
    columns = map(np.array, zip(*rows, strict=True))
    priors = LinearPriors(*columns, np.linspace(0.5, 2, len(rows)), Loss(kind, 5.0, 1.5))
    free = FREE_POSE | FREE_DEPTH_SCALE | FREE_ZOOM

    problem = known.problem_of(state, observations, free, FOCAL_AND_K1, priors=[priors])

    assert_same_optimum(state, problem)


def test_each_observation_has_its_own_losses():
    state, observations = noisy_scene()
    rng = np.random.default_rng(0)
    depth = observations.depth + np.float32([0.1, 0]) * rng.standard_normal((100, 1), np.float32)
    observations = replace(observations, depth=depth, loss_indices=rng.integers(0, 4, (100, 2)))
    losses = [Loss(kind, 1 + 0.2 * kind, 2 - 0.3 * kind) for kind in LossKind]

    assert_same_optimum(state, replace(known.problem_of(state, observations), losses=losses))


def test_points_alone_are_solved_to_the_tolerance():
    truth, observations = known.ring(images=5, points=25)
    noisy = known.with_noise(observations, 0.5, outlier_share=0.2)
    problem = known.problem_of(truth, noisy, image=0, loss=Loss(LossKind.SOFT_L1))

    solution, _ = assert_same_optimum(truth, problem)

    assert solution.summary.converged


def test_a_huge_initial_cost_does_not_spoil_the_final_one():
    state, observations = noisy_scene()
    far_off = replace(state, lenses=state.lenses + 1e11 * np.eye(24)[LensParameter.CENTER_X])
    free = free_mask(LensParameter.CENTER_X)
    problem = known.problem_of(state, observations, image=0, lens=free, points_fixed=True)

    solution = adjust(far_off, problem, SolverOptions(max_iterations=1))

    assert solution.summary.final_cost == pytest.approx(reference.cost(solution.state, problem))


@pytest.mark.parametrize("rotations_only", [False, True])
@pytest.mark.parametrize("kind", [LossKind.SQUARED, LossKind.SOFT_L1])
def test_pose_graph(kind, rotations_only):
    truth, edges = known.graph(count=7, hops=(1, 3), loss=Loss(kind, 2.0))
    noise = known.turns(np.random.default_rng(0), len(edges.pairs), 0.1)
    edges = replace(edges, second_from_first=noise @ edges.second_from_first)
    used = 3 if rotations_only else 7

    def nodes_at(vector):
        steps = np.zeros((7, 7))
        steps[1:, :used] = vector.reshape(6, used)
        return reference.moved_nodes(truth, steps)

    def residuals(vector):
        rows = reference.edge_residuals(nodes_at(vector), edges)[:, :used]
        return reference.robustified(rows, edges.losses, 0)

    dense = reference.minimize(residuals, 6 * used)

    nodes, summary = solve_graph(truth, edges, known.only_first(truth), known.TIGHT, rotations_only)

    assert summary.final_cost == pytest.approx(dense.cost, rel=1e-8)
    for name, expected in vars(nodes_at(dense.x)).items():
        assert_allclose(getattr(nodes, name), expected, atol=1e-4)


@pytest.mark.parametrize("max_fill_work", [1000, 10, 0], ids=["old factor", "runs", "nodes"])
def test_conjugate_gradients_solve_a_dense_system(max_fill_work):
    # Every point is seen from most of the ring.
    truth, exact = known.ring(images=160, points=320, length=100)
    start = known.disturbed(truth)
    options = replace(known.TIGHT, max_iterations=12, max_fill_work=max_fill_work)

    solution = adjust(start, known.problem_of(start, exact, lens=1), options)

    assert solution.summary.final_cost < 1e-12 * solution.summary.initial_cost
    assert solution.state.lenses == pytest.approx(truth.lenses, abs=1e-6)


def test_conjugate_gradients_reach_the_optimum_that_a_factorisation_does():
    truth, exact = known.ring(images=30, points=200, length=10)
    problem = known.problem_of(truth, known.with_noise(exact, 0.5), lens=0b10001)

    factorised, iterated = (
        adjust(truth, problem, replace(known.TIGHT, max_fill_work=work)) for work in (1000, 1)
    )

    assert iterated.summary.final_cost == pytest.approx(factorised.summary.final_cost)
    assert iterated.state.lenses == pytest.approx(factorised.state.lenses, abs=1e-4)
