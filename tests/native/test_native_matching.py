"""Pyramids, flow, growth and SIFT on pictures whose warp is known exactly."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.ndimage import convolve1d
from scipy.spatial.distance import cdist
from waves import IDENTITY, picture, points_near_middle, pyramid, turned, warp

from glomap_ext import patches
from glomap_ext.features import extract_sift, match_sift

POINTS = points_near_middle(150, 45)
AFFINES = np.tile(IDENTITY, (len(POINTS), 1, 1))
quick = settings(max_examples=40, derandomize=True, deadline=None)


def gray(affine=IDENTITY, shift=(0, 0)):
    return picture(affine, shift).clip(0, 255).round().astype(np.uint8)


def search(affine, shift):
    source, target = map(patches.make_pyramid, (gray(), gray(affine, shift)))
    return patches.Search(source, target, POINTS)


def share_found(found, affine, shift):
    errors = np.linalg.norm(found.points - warp(POINTS, affine, shift), axis=1)
    return np.mean((found.correlations > 0) & (errors < 0.3))


@quick
@given(st.integers(2, 110), st.integers(2, 110))
def test_pyramid_of_any_size(height, width):
    noise = np.random.default_rng(0).integers(0, 256, (height, width), np.uint8)
    blurred = noise.astype(float)
    for axis in 0, 1:
        blurred = convolve1d(blurred, [0.25, 0.5, 0.25], axis, mode="mirror")

    first, *others = patches.make_pyramid(noise)

    assert_allclose(first, 256 * blurred)
    assert min([first, *others][-1].shape) < 24
    for level, expected in zip(others, pyramid(noise.astype(float), 5)[1:], strict=False):
        assert_allclose(level, expected, atol=1)


@pytest.mark.parametrize(
    ("affine", "shift"),
    [(IDENTITY, (0, 0)), (IDENTITY, (17.3, -12.6)), (1.08 * turned(8), (-9, 4))],
    ids=["still", "panning", "rolling forwards"],
)
def test_flow_finds_points_without_a_guess(affine, shift):
    pictures = search(affine, shift)

    found = patches.follow_patches(pictures, pictures.source, POINTS, AFFINES, np.ones(150, bool))

    assert share_found(found, affine, shift) > 0.97


def test_a_few_wild_guesses_are_mended_by_their_neighbours():
    guesses = warp(POINTS, IDENTITY, (3, 2))
    guesses[::5] += 300

    found = patches.match_patches(search(IDENTITY, (3, 2)), guesses, AFFINES)

    assert share_found(found, IDENTITY, (3, 2)) == 1


@pytest.mark.parametrize(("count", "least", "most"), [(10, 0.8, 1), (7, 0, 0)])
def test_matches_grow_from_enough_anchors_in_one_corner(count, least, most):
    affine, shift = 0.9 * turned(40), (5, -8)
    anchors = POINTS[np.argsort(POINTS.sum(axis=1))[:count]]
    at_anchors = warp(anchors, affine, shift), np.tile(affine, (count, 1, 1))

    found = patches.grow_matches(search(affine, shift), anchors, *at_anchors)

    assert least <= share_found(found, affine, shift) <= most


@quick
@given(st.integers(2, 70), st.integers(2, 70), st.sampled_from([1, 100, 1e17]), st.integers(0, 99))
def test_any_picture_and_any_points_give_finite_answers(height, width, spread, seed):
    rng = np.random.default_rng(seed)
    pictures = rng.integers(0, 256, (2, height, width), np.uint8)
    source, target = map(patches.make_pyramid, pictures)
    points = spread * rng.uniform(-1, 1, (30, 2))
    anywhere, affines = patches.Search(source, target, points), rng.normal(size=(30, 2, 2))

    results = [
        patches.follow_patches(anywhere, source, points, affines, np.ones(30, bool)),
        patches.grow_matches(anywhere, points, points, affines),
        extract_sift(pictures[0], pictures[1], 50, 0.1),
    ]

    assert all(np.isfinite(column).all() for result in results for column in result)


@pytest.mark.parametrize(("degrees", "scale"), [(0, 1), (35, 1), (200, 1.4), (-100, 0.75)])
def test_sift_finds_the_same_features_after_a_turn_and_a_zoom(degrees, scale):
    affine, shift = scale * turned(degrees), (3.3, -2.1)
    source, target = (
        extract_sift(image, None, 600, 0.8) for image in (gray(), gray(affine, shift))
    )
    # Those that stay in the picture, and above the finest scale.
    is_central = np.linalg.norm(source.xy - 96, axis=1) < 55
    rows = np.flatnonzero(is_central & (scale * source.sigmas > 1.8))

    differences = source.descriptors[rows, None].astype(np.float32) - target.descriptors
    best = np.linalg.norm(differences, axis=2).argmin(axis=1)

    errors = np.linalg.norm(target.xy[best] - warp(source.xy[rows], affine, shift), axis=1)
    right = errors < 1.5
    assert right.sum() > max(25, 0.35 * len(rows))
    assert np.median(errors[right]) < 0.3
    rows, best = rows[right], best[right]
    turns = np.exp(1j * (target.angles[best] - source.angles[rows] - np.radians(degrees)))
    assert np.median(np.abs(np.angle(turns, deg=True))) < 4
    assert np.median(target.sigmas[best] / source.sigmas[rows]) == pytest.approx(scale, rel=0.05)


def test_sift_spends_its_budget_outside_the_mask():
    mask = np.zeros((192, 192), np.uint8)
    mask[:, 96:] = 1

    found = extract_sift(gray(), mask, 40, 0.8)

    assert len(found.xy) == 40
    assert found.xy[:, 0].min() >= 95.5


@quick
@given(st.integers(1, 150), st.integers(2, 150), st.integers(0, 2**32 - 1))
def test_sift_matches_are_those_of_exact_distances(count, targets, seed):
    rng = np.random.default_rng(seed)
    second = rng.exponential(30, (targets, 128))
    noise = rng.exponential(30, (count, 128)) * rng.uniform(0, 4, (count, 1))
    first = (second[rng.integers(targets, size=count)] + noise) / 2
    first, second = (own.clip(0, 255).astype(np.uint8) for own in (first, second))
    distances = cdist(*(np.sqrt(own / own.sum(axis=1, keepdims=True)) for own in (first, second)))
    best, (least, next_least) = distances.argmin(axis=1), np.sort(distances)[:, :2].T
    rivals = np.where(np.eye(count, dtype=bool), np.inf, distances[:, best]).min(axis=0)
    margins = np.minimum(0.8 * next_least, rivals) - least
    is_clear = np.abs(margins) > 0.01  # of the rounding to 7 bits

    found = match_sift(first, second, 0.8)

    assert found[is_clear].tolist() == np.where(margins > 0, best, -1)[is_clear].tolist()


def test_descriptors_of_one_entry_or_none_do_not_overflow():
    spikes = np.vstack([255 * np.eye(3, 128), np.full(128, 255), np.zeros(128)]).astype(np.uint8)

    assert match_sift(spikes, spikes[::-1].copy(), 0.8).tolist() == [4, 3, 2, 1, 0]
    assert match_sift(spikes, spikes[:1], 0.8).tolist() == [-1] * 5
    assert match_sift(spikes[:0], spikes, 0.8).tolist() == []
