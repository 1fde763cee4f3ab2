"""Frames and mounts in the solver, against a dense solve with numeric derivatives."""

from dataclasses import replace

import known_scenes as known
import numpy as np
import pytest
import reference
from scipy.optimize import least_squares
from scipy.spatial.transform import Rotation

from glomap_ext.posterior import Posterior
from glomap_ext.scene import FREE_CENTER, FREE_POSE, Mounts, adjust, position

FRAMES = 5
# The first frame lacks nothing; the last has only the second camera's image.
FRAME_OF = np.array([0, 1, 2, 3, 0, 1, 2, 3, 4])
LENS_OF = np.array([0, 0, 0, 0, 1, 1, 1, 1, 1])
FIRSTS = np.array([0, 1, 2, 3, 0, 1, 2, 3, 8])
POSE = [0, 1, 2, 4, 5, 6]


def turned(vectors, rotations):
    return Rotation.from_rotvec(vectors).as_matrix() @ rotations


def on_rig(state, frames, mounts):
    rotations, centers = (column[FRAME_OF] for column in frames)
    return replace(
        state,
        cam_from_world=turned(mounts.plays, mounts.cam_from_rig[LENS_OF] @ rotations),
        centers=centers + np.einsum("nji,nj->ni", rotations, mounts.centers[LENS_OF]),
        mounts=mounts,
    )


def rig(play=0.0):
    ring, seen = known.ring(images=9, points=27, length=5, lenses=(known.PINHOLE, known.DISTORTED))
    rng = np.random.default_rng(0)
    plays = play * rng.normal(size=(9, 3)) * (np.arange(9) != FIRSTS)[:, None]
    rotations = np.array([np.eye(3), known.turns(rng, 1, 0.1)[0]])
    mounts = Mounts(FIRSTS, rotations, np.array([[0, 0, 0], [0.5, 0.1, -0.1]]), plays)
    frames = ring.cam_from_world[:FRAMES], ring.centers[:FRAMES]
    truth = on_rig(replace(ring, lens_indices=LENS_OF), frames, mounts)
    return truth, frames, known.with_pixels(truth, seen)


def test_a_held_baseline_gives_the_scale():
    truth, _, exact = rig()
    start = known.disturbed(truth)
    start = replace(start, centers=1.3 * start.centers, points=1.3 * start.points)
    problem = known.problem_of(truth, exact)

    solved = adjust(start, problem, known.TIGHT).state

    assert solved.centers - solved.centers[0] == pytest.approx(
        truth.centers - truth.centers[0], abs=1e-7
    )
    assert np.array_equal(solved.mounts.centers, truth.mounts.centers)
    assert np.array_equal(solved.mounts.cam_from_rig, truth.mounts.cam_from_rig)


def test_positioning_finds_a_mount_from_nothing():
    truth, _, exact = rig()
    start = replace(truth, mounts=replace(truth.mounts, centers=np.zeros((2, 3))))
    problem = known.problem_of(truth, exact, FREE_CENTER, free_mounts=np.array([0, FREE_POSE]))
    problem.free_images[2] = 0  # holds the scale

    solved = position(start, problem, known.TIGHT).state

    assert solved.mounts.centers == pytest.approx(truth.mounts.centers, abs=1e-5)
    assert solved.centers == pytest.approx(truth.centers, abs=1e-5)


@pytest.mark.parametrize("play", [0.0, 0.003])
def test_the_optimum_and_the_posterior_are_those_of_a_dense_solve(play):
    truth, frames, exact = rig(play)
    noisy, loose = known.with_noise(exact, 0.5), np.flatnonzero(np.arange(9) != FIRSTS)
    problem = known.problem_of(
        truth, noisy, free_mounts=np.array([0, FREE_POSE]), play_weight=play and play**-2
    )
    problem.free_images[6] = 0  # holds the scale, through the image that is not its frame's first
    free, count = [1, 3, 4], 3 * len(loose) * (play > 0)

    def state_at(x):
        of_frames, plays = np.zeros((FRAMES, 6)), np.zeros((9, 3))
        of_frames[free], of_mounts = x[:18].reshape(3, 6), np.array([np.zeros(6), x[18:24]])
        plays[loose[: count // 3]] = x[24 : 24 + count].reshape(-1, 3)
        moved = turned(of_frames[:, 3:], frames[0]), frames[1] + of_frames[:, :3]
        rotations = turned(of_mounts[:, 3:], truth.mounts.cam_from_rig)
        mounts = Mounts(FIRSTS, rotations, truth.mounts.centers + of_mounts[:, :3], plays)
        return on_rig(replace(truth, points=x[24 + count :].reshape(-1, 3)), moved, mounts)

    def residuals(x):
        errors = reference.pixels(state_at(x), noisy) - noisy.xy
        return np.append(errors, x[24 : 24 + count] / (play or 1))

    start = np.append(np.zeros(24 + count), truth.points)
    dense = least_squares(residuals, start, method="lm", xtol=1e-14, ftol=1e-14)
    best = state_at(dense.x)

    def poses(x):
        state = state_at(x)
        turns = Rotation.from_matrix(state.cam_from_world @ best.cam_from_world.mT).as_rotvec()
        return np.hstack([state.centers, turns]).ravel()

    slopes = np.array(
        [poses(dense.x + 1e-7 * unit) - poses(dense.x) for unit in np.eye(len(start))]
    )
    covariance = slopes.T @ np.linalg.inv(dense.jac.T @ dense.jac) @ slopes / 1e-14
    sigmas = np.sqrt(np.diagonal(covariance)) + 1e-7

    solved, summary = adjust(truth, problem, known.TIGHT)
    posterior = Posterior(solved, problem, known.TIGHT)

    assert summary.final_cost == pytest.approx(dense.cost, rel=1e-7)
    assert solved.centers == pytest.approx(best.centers, abs=1e-5)
    assert solved.cam_from_world == pytest.approx(best.cam_from_world, abs=1e-5)
    assert np.abs(posterior.step()).max() < 1e-5
    columns = posterior.columns(np.arange(9).repeat(6), np.tile(POSE, 9))[:, :9, POSE]
    assert (np.abs(columns.reshape(54, 54) - covariance) < 0.01 * np.outer(sigmas, sigmas)).all()
    samples = posterior.sample(4000, np.random.default_rng(0))[:, :9, POSE].reshape(-1, 54)
    assert samples.std(axis=0) == pytest.approx(sigmas, rel=0.06, abs=1e-6)
    variances = np.diagonal(posterior.marginals()[:9], axis1=1, axis2=2)[:, POSE]
    # The marginals leave out how a play varies with its frame's rotation.
    exact_axes = slice(3) if play else slice(6)
    assert np.sqrt(variances[:, exact_axes]) == pytest.approx(
        sigmas.reshape(9, 6)[:, exact_axes], rel=0.01, abs=1e-6
    )


@pytest.mark.parametrize(
    "change",
    [
        {"frames": np.arange(9)[::-1].copy()},
        {"frames": np.array([0, 0, 1, 3, 4, 5, 6, 7, 8])},
        {"frames": FIRSTS + 9},
        {"centers": np.zeros((1, 3))},
        {"plays": np.full((9, 3), np.nan)},
        {"cam_from_rig": np.zeros((2, 3, 3))},
    ],
)
def test_bad_mounts_are_refused(change):
    truth, _, exact = rig()

    with pytest.raises(ValueError):
        adjust(
            replace(truth, mounts=replace(truth.mounts, **change)),
            known.problem_of(truth, exact),
            known.TIGHT,
        )
