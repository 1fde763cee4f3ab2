"""Random, degenerate and damaged problems give a finite result or ValueError."""

from dataclasses import replace

import known_scenes as known
import numpy as np
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from glomap_ext.graph import Edges, Nodes, evaluate_graph, solve_graph
from glomap_ext.patches import align_patches
from glomap_ext.posterior import Posterior
from glomap_ext.scene import (
    LinearPriors,
    Observations,
    Problem,
    State,
    adjust,
    jacobians,
    position,
    residuals,
    triangulate,
)
from glomap_ext.solver import Loss, LossKind, SolverOptions

seeded = settings(
    max_examples=300,
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
# Drawing whole arrays from one seed is far faster than drawing their elements.
generators = st.integers(0, 2**32).map(np.random.default_rng)
counts = st.integers(0, 6)
OPTIONS = SolverOptions(max_iterations=15, threads=2)


def numbers(rng, *shape):
    """Ordinary, tiny or huge; often with zeros and repeats, which make geometry degenerate."""
    values = rng.normal(size=shape)
    if rng.random() < 0.3:
        values = values.round()
    exponent = rng.choice([0, 0, 0, 0, 0, 0, 2, -3, 8, -12, 17, -160, -310])
    return values * 10.0**exponent


def logs(rng, *shape):
    return numbers(rng, *shape).clip(-49, 49)


def rotations(rng, count):
    return known.turns(rng, count + 1, rng.choice([0, 0.01, 2]))[:count]


def losses(rng):
    scales, weights = [1e-15, 1, 1, 1, 1e15], [0, 1, 1, 1, 1e15]
    return [Loss(kind, rng.choice(scales), rng.choice(weights)) for kind in LossKind]


def random_scene(rng, images, points):
    lenses = numbers(rng, 2, 24)
    lenses[:, 8:] *= rng.random() < 0.5
    lenses[:, :2] = logs(rng, 2, 2)
    state = State(
        rotations(rng, images),
        numbers(rng, images, 3),
        logs(rng, images),
        logs(rng, images),
        rng.integers(0, 2, images),
        lenses,
        rng.choice([0, 0, 1, 1, 2, 3, 4, 5, 6], 2),
        numbers(rng, points, 3),
        numbers(rng, images, 2),
    )
    lengths = rng.integers(0, 5 if images else 1, points)
    count = lengths.sum()
    observations = Observations(
        np.concatenate([[0], np.cumsum(lengths)]),
        rng.integers(0, max(images, 1), count),
        numbers(rng, count, 2),
        np.abs(numbers(rng, count, 3)) + 1e-30,
        numbers(rng, count, 2),
        np.column_stack([logs(rng, count), np.abs(numbers(rng, count))]),
        rng.integers(0, 4, (count, 2)),
    )
    size = rng.integers(0, 3)
    priors = LinearPriors(
        rng.integers(-1, images + 6, (size, 3)),
        numbers(rng, size, 3),
        rng.choice([0, 1, 2, 3, 7], size),
        numbers(rng, size),
        np.abs(numbers(rng, size)),
        losses(rng)[rng.integers(4)],
    )
    masks = rng.choice([0, 255, 255, rng.integers(256)], images + 2)
    fixed, far = bool(rng.random() < 0.3), rng.choice([1e-9, 10, 1e9, 1e15])
    return state, Problem(
        observations,
        losses(rng),
        masks[2:],
        masks[:2] * rng.choice([1, 0x010101]),
        [priors],
        fixed,
        far,
        masks[2:] % 3 == 1,
    )


def random_graph(rng, count, num_edges):
    num_edges *= count > 1
    first = rng.integers(0, max(count, 1), num_edges)
    second = (first + rng.integers(1, max(count, 2), num_edges)) % max(count, 1)
    return Nodes(rotations(rng, count), numbers(rng, count, 3), logs(rng, count)), Edges(
        np.column_stack([first, second]),
        rotations(rng, num_edges),
        numbers(rng, num_edges, 3),
        numbers(rng, num_edges),
        np.abs(numbers(rng, num_edges, 3)),
        losses(rng),
        rng.integers(0, 4, num_edges),
    )


def assert_finite(*arrays):
    assert all(np.isfinite(array).all() for array in arrays)


@seeded
@given(generators, counts, counts, st.sampled_from([position, adjust]))
def test_a_solved_scene_is_finite_no_worse_and_valid_input(rng, images, points, solve):
    state, problem = random_scene(rng, images, points)

    solution = solve(state, problem, OPTIONS)

    assert_finite(*(own for own in vars(solution.state).values() if own is not None))
    assert_finite(solution.summary)
    assert 0 <= solution.summary.final_cost <= solution.summary.initial_cost
    assert_finite(Posterior(solution.state, problem, OPTIONS).marginals())


@seeded
@given(generators, counts, counts, st.booleans())
def test_residuals_jacobians_and_triangulated_points_are_finite(rng, images, points, bearings):
    state, problem = random_scene(rng, images, points)
    observations = problem.observations

    assert_finite(residuals(state, observations, bearings))
    assert_finite(jacobians(state, observations, bearings))
    assert_finite(triangulate(state, observations, 4, problem.max_distance))


@seeded
@given(generators, counts, counts, st.booleans())
def test_a_solved_graph_is_finite_no_worse_and_valid_input(rng, count, num_edges, rotations_only):
    nodes, edges = random_graph(rng, count, num_edges)

    solved, summary = solve_graph(nodes, edges, rng.random(count) < 0.3, OPTIONS, rotations_only)

    assert_finite(*vars(solved).values(), summary, *evaluate_graph(solved, edges))
    assert 0 <= summary.final_cost <= summary.initial_cost


@seeded
@given(generators, counts, st.integers(0, 11))
def test_patches_of_any_image_are_finite(rng, count, coarsest_level):
    side = rng.choice([2, 3, 17, 64])
    contrast = rng.choice([1, 300, 65536])
    levels = [
        rng.integers(0, contrast, (max(2, side >> level), side), np.uint16)
        for level in range(rng.integers(1, 4))
    ]
    points = side / 2 + numbers(rng, count, 2)
    guesses, affines = points + numbers(rng, count, 2), np.eye(2) + numbers(rng, count, 2, 2)

    found = align_patches(levels, levels, points, guesses, affines, coarsest_level)

    assert_finite(*found)
    assert ((found.correlations >= 0) & (found.correlations <= 1)).all()


def damaged(rng, item):
    """With one array cut, reshaped, retyped or given a wild entry."""
    name = rng.choice([name for name, value in vars(item).items() if isinstance(value, np.ndarray)])
    array = getattr(item, name)
    wild = array.astype(float)
    wild.flat[: rng.integers(1, 3)] = rng.choice([np.nan, np.inf, -1, 0.5, 7, 2**31, 2**63, 1e300])
    versions = [wild, wild, wild, array[1:], array[None], array.T, array.astype(object), None]
    return replace(item, **{name: versions[rng.integers(len(versions))]})


@seeded
@given(generators, st.integers(0, 5))
def test_damaged_input_is_refused_or_solved(rng, target):
    state, problem = random_scene(rng, 4, 4)
    items = [state, problem, problem.observations, problem.priors[0], *random_graph(rng, 4, 4)]
    items[target] = damaged(rng, items[target])
    state, problem, observations, priors, nodes, edges = items
    problem = replace(problem, observations=observations, priors=[priors])

    try:
        with np.errstate(all="ignore"):
            scene = adjust(state, problem, OPTIONS).state
            graph, _ = solve_graph(nodes, edges, np.zeros(4, bool), OPTIONS)
    except ValueError:
        return

    assert_finite(scene.cam_from_world, scene.centers, scene.lenses, scene.points)
    assert_finite(*vars(graph).values())
