"""The posterior against a dense inverse, and against solving many noisy copies of a scene."""

from dataclasses import replace

import known_scenes as known
import numpy as np
import pytest
import reference

from glomap_ext.cameras import LensParameter
from glomap_ext.posterior import CENTER, Posterior
from glomap_ext.scene import FREE_DEPTH_SCALE, FREE_POSE, FREE_ZOOM, adjust, free_mask

FOCAL_AND_K1 = free_mask(LensParameter.LOG_FOCAL, LensParameter.K1)


def scene(seed, images=9, length=4):
    """A ring, whose closing fills the factor in. Depth holds the scale."""
    truth, exact = known.detailed_ring(images=images, points=5 * images, length=length, seed=seed)
    problem = known.problem_of(truth, exact, lens=FOCAL_AND_K1)
    masks = [FREE_POSE, FREE_POSE | FREE_ZOOM, FREE_POSE | FREE_DEPTH_SCALE]
    free = np.random.default_rng(seed).choice(masks, images)
    free[:2] = 0, FREE_POSE
    return truth, replace(problem, free_images=free)


@pytest.mark.parametrize("seed", range(3))
def test_marginals_solves_and_samples_are_those_of_the_dense_inverse(seed):
    truth, problem = scene(seed)
    dense = reference.solve_densely(truth, problem)[1]
    nodes = len(dense)
    sigmas = np.sqrt(np.einsum("iaia->ia", dense))
    scales = np.multiply.outer(sigmas, sigmas)

    posterior = Posterior(truth, problem, known.TIGHT)

    def blocks(matrix):
        return np.einsum("iaib->iab", matrix)

    assert posterior.is_exact
    assert (np.abs(posterior.marginals() - blocks(dense)) <= 1e-3 * blocks(scales)).all()
    inverse = posterior.solve(np.eye(8 * nodes).reshape(-1, nodes, 8)).reshape(dense.shape)
    assert (np.abs(inverse - dense) <= 1e-3 * scales).all()
    samples = posterior.sample(20_000, np.random.default_rng(0))
    assert (np.abs(np.tensordot(samples, samples, (0, 0)) / 20_000 - dense) <= 0.05 * scales).all()


def test_sigmas_are_the_spread_of_solves_with_fresh_noise():
    truth, exact = known.ring(images=10, points=80)
    problem = known.problem_of(truth, exact, lens=FOCAL_AND_K1)
    problem.free_images[5] = 0  # holds the scale

    solved = [
        adjust(
            truth, replace(problem, observations=known.with_noise(exact, 1, seed=k)), known.TIGHT
        )
        for k in range(300)
    ]

    variances = np.diagonal(Posterior(truth, problem, known.TIGHT).marginals(), axis1=1, axis2=2)
    centers = np.std([result.state.centers for result in solved], axis=0)
    lens = np.std([result.state.lenses[0, :8] for result in solved], axis=0)
    assert centers == pytest.approx(np.sqrt(variances[:10, CENTER]), rel=0.2, abs=1e-9)
    assert lens == pytest.approx(np.sqrt(variances[10]), rel=0.2, abs=1e-9)


def test_the_step_leads_to_the_optimum():
    truth, problem = scene(0)
    moved = replace(truth, centers=known.disturbed(truth, 1e-3).centers)

    step = Posterior(moved, problem, known.TIGHT).step()

    assert moved.centers + step[:9, CENTER] == pytest.approx(truth.centers, abs=5e-5)


def test_an_image_that_sees_nothing_gets_a_huge_variance_and_spoils_no_other():
    truth, problem = scene(0)
    whitening = problem.observations.whitening.copy()
    whitening[problem.observations.images == 4] *= 1e-9
    depth = problem.observations.depth * np.where(problem.observations.images == 4, 0, 1)[:, None]
    blind = replace(problem.observations, whitening=whitening, depth=depth.astype(np.float32))

    marginals = Posterior(truth, replace(problem, observations=blind), known.TIGHT).marginals()

    assert marginals[4, 0, 0] > 1e6
    assert np.delete(marginals[:9, 0, 0], 4).max() < 1


def test_past_its_budget_it_says_so_and_gives_no_more_than_the_true_variances():
    truth, problem = scene(0, images=30, length=10)

    exact, cheap = (
        Posterior(truth, problem, replace(known.TIGHT, max_fill_work=work)) for work in (1000, 1)
    )

    assert exact.is_exact and not cheap.is_exact
    least, true = (np.diagonal(p.marginals(), axis1=1, axis2=2) for p in (cheap, exact))
    assert (least <= 1.001 * true).all()
    assert ((least > 0) == (true > 0)).all()


def test_vectors_of_another_size_are_refused():
    posterior = Posterior(*scene(0), known.TIGHT)

    with pytest.raises(ValueError, match="vectors"):
        posterior.solve(np.zeros((1, 3, 8)))
