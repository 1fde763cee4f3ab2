"""Each kind of factor against finite differences, and the solver's use of extras."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from glomap_ext.posterior import Posterior
from glomap_ext.scene import FREE_POSE, Observations, Problem, State, adjust
from glomap_ext.solver import Loss, SolverOptions
from vidmap_hloc.mapping.priors.inertial import Accelerations, Turns
from vidmap_hloc.mapping.priors.linear import rate_priors, value_priors
from vidmap_hloc.mapping.priors.scale import LengthRatios
from vidmap_hloc.mapping.priors.vanishing import VanishingDirections

IMAGES, EXTRA = 5, 8
NOTHING = Observations(np.zeros(1, int), np.zeros(0, int), np.zeros((0, 2)), np.zeros((0, 3)))


def random_state(rng):
    rotations, zeros = (
        Rotation.from_rotvec(rng.normal(size=(IMAGES, 3))).as_matrix(),
        np.zeros(IMAGES),
    )
    columns = rotations, rng.normal(size=(IMAGES, 3)), zeros, zeros, zeros.astype(int)
    lens = np.zeros((1, 24)), np.zeros(1, int)
    return State(*columns, *lens, np.zeros((0, 3)), extras=rng.normal(size=(2, 8)))


def stepped(state, step):
    turns = Rotation.from_rotvec(step[:IMAGES, 4:7]).as_matrix()
    return replace(
        state,
        cam_from_world=turns @ state.cam_from_world,
        centers=state.centers + step[:IMAGES, :3],
        extras=state.extras + step[EXTRA:],
    )


def factors_of(kind, rng):
    sigmas, ones = rng.uniform(0.5, 2, 2), np.ones(2)
    turns = Rotation.from_rotvec(rng.normal(size=(2, 3))).as_matrix()
    pairs, triples = [[0, 1, EXTRA], [4, 2, EXTRA]], [[0, 1, 2, EXTRA], [1, 3, 4, EXTRA + 1]]
    return {
        "linear": rate_priors(np.array([[0, 1, 2], [1, 3, 4]]), np.arange(5.0), sigmas, [0, 2]),
        "ratios": LengthRatios(np.array([[0, 1, 2, 3], [4, 2, 2, 0]]), ones, sigmas, ones),
        "turns": Turns(np.array(pairs), turns, 0.3 * sigmas, sigmas, ones),
        "accelerations": Accelerations(
            np.array(triples), *rng.normal(size=(2, 2, 3)), turns, sigmas, ones
        ),
        "directions": VanishingDirections(
            np.array([[0, EXTRA, -1], [3, EXTRA, EXTRA + 1]]), rng.normal(size=(2, 2, 3)), ones
        ),
    }[kind]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kind", ["linear", "ratios", "turns", "accelerations", "directions"])
def test_jacobians_match_finite_differences(kind, seed):
    rng = np.random.default_rng(seed)
    state, factors = random_state(rng), factors_of(kind, rng)
    step = 1e-6 * rng.normal(size=(EXTRA + 2, 8))

    ahead, behind = (factors.evaluate(stepped(state, side * step))[0] for side in (1, -1))

    steps = step[factors.nodes] * (factors.nodes >= 0)[..., None]
    predicted = np.einsum("fkrp,fkp->fr", factors.evaluate(state)[1], steps)
    assert np.abs(predicted).max() > 1e-8
    assert (ahead - behind) / 2 == pytest.approx(predicted, abs=1e-13)


def problem_of(priors, free_images, free_extras):
    return Problem(
        NOTHING, [Loss()], free_images, np.zeros(1, int), priors, free_extras=free_extras
    )


def test_the_solver_finds_rotations_and_a_bias_from_turns_alone():
    rng = np.random.default_rng(0)
    truth = replace(random_state(rng), extras=np.zeros((2, 8)))
    first, second = np.triu_indices(IMAGES, 1)
    durations, bias = rng.uniform(0.1, 1, len(first)), np.array([0.002, -0.001, 0.003])
    felt = truth.cam_from_world[first] @ truth.cam_from_world[second].mT
    felt = felt @ Rotation.from_rotvec(np.outer(durations, bias)).as_matrix()
    nodes, ones = np.column_stack([first, second, 0 * first + EXTRA]), np.ones(len(first))
    free = np.array([0] + [FREE_POSE] * (IMAGES - 1))
    start = stepped(
        truth, 0.1 * rng.normal(size=(EXTRA + 2, 8)) * (np.arange(EXTRA + 2) > 0)[:, None]
    )

    problem = problem_of([Turns(nodes, felt, durations, ones, ones)], free, np.array([7, 0]))
    found = adjust(start, problem, SolverOptions(tolerance=1e-12)).state

    assert found.cam_from_world == pytest.approx(truth.cam_from_world, abs=1e-6)
    assert found.extras[0, :3] == pytest.approx(bias, abs=1e-6)
    assert np.array_equal(found.extras[1], start.extras[1])


def test_the_posterior_of_an_extra_is_that_of_its_prior():
    state, sigmas = random_state(np.random.default_rng(0)), np.array([0.5, 2.0])
    priors = [value_priors(EXTRA + 1, np.array([0, 7]), 0.0, sigmas)]

    problem = problem_of(priors, np.zeros(IMAGES, int), np.array([0, 129]))
    marginal = Posterior(state, problem, SolverOptions()).marginals()[EXTRA + 1]

    assert marginal.diagonal()[[0, 7]] == pytest.approx(sigmas**2)


def test_an_error_in_a_factor_reaches_the_caller():
    class Failing:
        nodes, weights, loss = np.zeros((1, 1), int), np.ones(1), Loss()

        def evaluate(self, state):
            raise KeyboardInterrupt

    problem = problem_of([Failing()], np.full(IMAGES, FREE_POSE), None)

    with pytest.raises(KeyboardInterrupt):
        adjust(random_state(np.random.default_rng(0)), problem, SolverOptions())
