"""Patch alignment against images whose warp is known exactly."""

import numpy as np
import pytest
from waves import IDENTITY, MIDDLE, SIDE, picture, points_near_middle, pyramid, turned, warp

from glomap_ext.patches import align_patches

SHIFT = np.array([2.3, -1.6])
SHEARED = np.array([[1.1, 0.15], [-0.1, 0.92]])
POINTS = points_near_middle(100, 50)


def align(source, target, points, guesses, affine=IDENTITY, level=1):
    affines = np.tile(affine, (len(points), 1, 1))
    return align_patches(pyramid(source), pyramid(target), points, guesses, affines, level)


def errors(found, truth):
    return np.linalg.norm(found.points - truth, axis=1)


@pytest.mark.parametrize("affine", [IDENTITY, SHEARED, turned(-30), turned(70), turned(190)])
@pytest.mark.parametrize(("gain", "offset"), [(1, 0), (0.4, 60)])
def test_affine_warp_and_gain(affine, gain, offset):
    truth = warp(POINTS, affine, SHIFT)
    target = gain * picture(affine, SHIFT) + offset

    found = align(picture(), target, POINTS, truth + 1.5, affine)

    assert found.correlations.min() > 0.95
    assert errors(found, truth).max() < 0.1


def test_a_wrong_affine_guess_is_improved():
    affine = 1.04 * turned(3)
    truth = warp(POINTS, affine, SHIFT)

    found = align(picture(), picture(affine, SHIFT), POINTS, truth)

    assert np.median(errors(found, truth)) < 0.05
    left = np.linalg.norm(found.affines - affine, axis=(1, 2))
    assert np.median(left) < 0.5 * np.linalg.norm(affine - IDENTITY)


def test_coarse_levels_widen_the_basin():
    truth, target = POINTS + SHIFT, picture(shift=SHIFT)

    fine, coarse = (align(picture(), target, POINTS, truth + 7, level=level) for level in (0, 2))

    assert np.mean(errors(fine, truth) < 0.1) < 0.5
    assert np.mean(errors(coarse, truth) < 0.1) > 0.9


@pytest.mark.parametrize("scale", [0.3, 0.5, 2, 3.5])
def test_scale_changes_of_octaves(scale):
    points, affine = points_near_middle(50, 40 / max(1, scale)), scale * IDENTITY
    truth, shortest = warp(points, affine, SHIFT), 8 / min(1, scale)
    source, target = picture(shortest=shortest), picture(affine, SHIFT, shortest)

    found = align(source, target, points, truth + 1, affine)

    assert found.correlations.min() > 0.9
    assert errors(found, truth).max() < 0.15 * max(1, scale)


def test_patches_that_overlap_the_border_are_found():
    along, near = np.linspace(20, SIDE - 20, 10), np.full(10, 5.0)
    sides = [(along, near), (near, along), (along, SIDE - 1 - near), (SIDE - 1 - near, along)]
    points, shift = np.vstack([np.column_stack(side) for side in sides]), np.array([0.4, -0.3])

    found = align(picture(), picture(shift=shift), points, points, level=0)

    assert found.correlations.min() > 0.9
    assert errors(found, points + shift).max() < 0.15


def test_patches_outside_either_image_are_not_found():
    outside = np.array([[-20, 50], [50, SIDE + 20], [-1, -1], [1e9, -1e9]])
    inside, grey = np.tile(MIDDLE, (4, 1)), picture()

    assert not align(grey, grey, outside, inside).correlations.any()
    assert not align(grey, grey, inside, outside).correlations.any()


def test_blank_and_unrelated_patches_are_not_found():
    blank = np.full((SIDE, SIDE), 90.0)
    noise = np.random.default_rng(0).normal(128, 20, blank.shape)

    for source, target in (blank, blank), (blank, picture()), (picture(), blank):
        assert not align(source, target, POINTS, POINTS).correlations.any()
    assert not align(picture(), noise, POINTS, POINTS, level=0).correlations.any()


@pytest.mark.parametrize("sigma", [2, 5])
def test_covariances_are_honest_about_noise(sigma):
    rng, points = np.random.default_rng(0), points_near_middle(400, 80)
    # Real noise is shared by neighbours, which the covariance allows for: here by 3x3 of them.
    noise = np.kron(rng.normal(0, sigma, (2, SIDE // 3, SIDE // 3)), np.ones((3, 3)))

    found = align(picture() + noise[0], picture(shift=SHIFT) + noise[1], points, points + SHIFT)

    kept = found.correlations > 0
    offsets = (found.points - points - SHIFT)[kept]
    squares = np.einsum("ni,nij,nj->n", offsets, np.linalg.inv(found.covariances[kept]), offsets)
    assert kept.mean() > 0.9
    # Stated sigmas are never too small, and at most three times too large.
    assert 1 / 3 < np.sqrt(squares.mean() / 2) < 1.2


def test_covariance_is_long_along_an_edge():
    y, x = np.mgrid[:SIDE, :SIDE] - MIDDLE[0]
    grey = 128 + 60 * np.tanh((x + y) / 4) + 0.1 * (picture() - 128)

    found = align(grey, grey, MIDDLE[None], MIDDLE[None] + 0.3, level=0)

    variances, axes = np.linalg.eigh(found.covariances[0])
    assert variances[1] > 30 * variances[0]
    assert abs(axes[:, 1] @ [1, -1]) / np.sqrt(2) > 0.99
