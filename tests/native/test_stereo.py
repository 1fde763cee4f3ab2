"""The stereo kernels against a shifted picture, and against plain dynamic programming."""

from itertools import pairwise

import cv2
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from glomap_ext.stereo import choose_depths, choose_surfaces, sweep_planes

DEPTHS = np.arange(16.0)


def picture(seed=0):
    noise = np.random.default_rng(seed).uniform(20, 235, (40, 80))
    return (256 * cv2.GaussianBlur(noise, (0, 0), 0.8)).astype(np.uint16)


def shifting(pixels):
    """By so many pixels for each unit of inverse depth."""
    return np.column_stack([np.eye(3), [pixels, 0, 0]])


def test_the_cost_is_least_at_the_true_depth_despite_an_offset_and_a_hidden_source():
    reference = picture()
    sources = [np.roll(reference, 5, 1) + np.uint16(2000), np.roll(reference, -10, 1), picture(1)]

    costs = sweep_planes(reference, sources, np.array([*map(shifting, (1, -2, 1))]), DEPTHS, 1.0)

    assert (costs[3:-3, 35:60].argmin(axis=2) == 5).all()
    assert costs.min() > -1e-3 and costs.max() < 1.001


def test_a_masked_source_has_no_say():
    reference = picture()
    sources, projections = [np.roll(reference, 5, 1), 0 * reference], np.array([shifting(1)] * 2)

    both, one = (sweep_planes(reference, sources[:n], projections[:n], DEPTHS, 1.0) for n in (2, 1))

    assert both == pytest.approx(one)


def summed_paths(costs, jumps, transitions):
    """`transitions(y, x, jump)` is the (from, to) cost of coming to that pixel."""
    total, (height, width, _) = np.zeros_like(costs), costs.shape
    lines = [([(y, x) for x in range(width)], 0) for y in range(height)]
    lines += [([(y, x) for y in range(height)], 1) for x in range(width)]
    for line, axis in lines:
        for pixels in line, line[::-1]:
            path = costs[pixels[0]]
            total[pixels[0]] += path
            for before, pixel in pairwise(pixels):
                moves = transitions(*pixel, jumps[max(before, pixel)][axis])
                path = costs[pixel] + (path[:, None] - path.min() + moves).min(axis=0)
                total[pixel] += path
    return total


@settings(max_examples=20, derandomize=True, deadline=None)
@given(st.integers(0, 10**6), st.integers(1, 6), st.integers(1, 6), st.sampled_from([8, 16]))
def test_labels_are_those_of_dynamic_programming(seed, height, width, count):
    rng = np.random.default_rng(seed)
    costs, logs = rng.random((2, height, width, count), np.float32)
    jumps, labels = rng.uniform(0.05, 1, (height, width, 2)), np.arange(count)
    apart = np.abs(labels - labels[:, None])

    def in_order(y, x, jump):
        return np.minimum(np.where(apart <= 1, 0.1 * apart, np.inf), jump)

    def by_depth(y, x, jump):
        gaps = np.abs(logs[y, x] - logs[y, x, :, None])
        return jump * np.minimum(0.3 + gaps / 0.5, 1) * (apart > 0)

    depths, surfaces = (
        choose_depths(costs, jumps, 0.1),
        choose_surfaces(costs, jumps, logs, 0.3, 0.5),
    )

    assert np.abs(depths - summed_paths(costs, jumps, in_order).argmin(axis=2)).max() <= 0.5
    assert np.array_equal(surfaces, summed_paths(costs, jumps, by_depth).argmin(axis=2))


def test_bad_shapes_are_refused_and_no_value_leads_outside():
    jumps, one = np.ones((3, 4, 2)), np.array([shifting(1)])
    for call in (
        lambda: choose_depths(np.zeros((3, 4, 7)), jumps, 0.1),
        lambda: choose_depths(np.zeros((3, 5, 8)), jumps, 0.1),
        lambda: choose_surfaces(np.zeros((3, 4, 8)), jumps, np.zeros((3, 4, 16)), 0.3, 0.1),
        lambda: sweep_planes(picture(), [], one, DEPTHS, 1.0),
        lambda: sweep_planes(picture(), [picture()[:1]], one, DEPTHS, 1.0),
    ):
        with pytest.raises(ValueError):
            call()

    labels = choose_surfaces(np.full((3, 4, 8), np.nan), jumps, np.zeros((3, 4, 8)), 0.3, 0.1)
    assert ((labels >= 0) & (labels < 8)).all()
    assert np.isfinite(sweep_planes(picture(), [picture()], -1e12 * one, DEPTHS, 1.0)).all()
