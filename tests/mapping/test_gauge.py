"""Errors in the gauge of the best similarity, against aligning solves with fresh noise."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from glomap_ext.posterior import CENTER, ROTATION
from glomap_ext.scene import adjust
from vidmap_hloc.evaluation.simulation import WalkOptions, simulate_walk
from vidmap_hloc.geometry.alignment import fit_sim3
from vidmap_hloc.geometry.poses import Poses
from vidmap_hloc.mapping.adjustment.anchoring import anchored_posterior
from vidmap_hloc.mapping.adjustment.bundle import Round, make_problem
from vidmap_hloc.mapping.mapper import reconstruct
from vidmap_hloc.mapping.options import MapperOptions
from vidmap_hloc.mapping.trust.gauge import Gauge


@settings(derandomize=True, max_examples=30, deadline=None)
@given(seed=st.integers(0, 10**6), count=st.integers(2, 12), spread=st.sampled_from([0, 1e-3, 1e3]))
def test_a_small_similarity_of_the_world_is_no_error(seed, count, spread):
    rng = np.random.default_rng(seed)
    poses = Poses(Rotation.random(count, rng).as_matrix(), spread * rng.normal(size=(count, 3)))
    shift, turn, growth = spread * rng.normal(size=3), rng.normal(size=3), rng.normal()
    step = np.zeros((1, count, 8))
    step[0, :, CENTER] = shift + np.cross(turn, poses.centers) + growth * poses.centers
    step[0, :, ROTATION] = -poses.cam_from_world @ turn

    errors = Gauge(poses, rng.uniform(0.1, 1, count)).square_errors(step)

    assert errors[..., 0].max() <= 1e-12 * spread**2
    assert errors[..., 1].max() <= 1e-12


def test_sigmas_are_the_errors_left_after_aligning_noisy_solves():
    walk = simulate_walk(WalkOptions(num_keyframes=15, length=6, tracks_per_image=60))
    mapped = reconstruct(walk.correspondences, MapperOptions(), hold_cameras=True)
    estimate, context = mapped.estimate, mapped.context
    problem = make_problem(estimate, context, Round(scale=1e6), noise=1.0)
    options, table, rng = context.solver(1e-9), problem.observations, np.random.default_rng(0)
    best = adjust(estimate.state, problem, options).state
    poses, (a, b, c) = Poses(best.cam_from_world, best.centers), table.whitening.T
    squares = []
    for _ in range(200):
        across, down = rng.normal(size=(2, len(a)))
        noise = np.column_stack([(across - b * down / c) / a, down / c])
        noisy = replace(problem, observations=replace(table, xy=table.xy + noise))
        found = adjust(best, noisy, options).state
        turns = Rotation.from_matrix(poses.world_from_cam @ found.cam_from_world)
        distances = fit_sim3(found.centers, best.centers).errors(found.centers, best.centers)
        squares.append(np.column_stack([distances, (turns.mean().inv() * turns).magnitude()]) ** 2)

    posterior = anchored_posterior(estimate.with_state(best), problem, context)
    variances = Gauge(poses, np.ones(15)).variances(posterior, posterior.marginals(), np.arange(15))

    assert np.sqrt(variances) == pytest.approx(np.sqrt(np.mean(squares, axis=0)), rel=0.15)
