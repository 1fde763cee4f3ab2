"""Turns on the spot: one that the solve has blown up, and what a firm link across one ties."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from vidmap_hloc.mapping.adjustment.deflation import excess_steps
from vidmap_hloc.mapping.core.scale_link import ScaleLink
from vidmap_hloc.mapping.trust.links import tied_by

IMAGES = np.arange(30)
IN_TURN = (IMAGES >= 10) & (IMAGES < 20)
LINK = ScaleLink(before=(2, 14), after=(15, 27), log_ratio=0.0, sigma=0.01, is_firm=True)
SIDES = np.where(IMAGES < 15, 0, 1)


def walk_with_a_turn(seed, inflation):
    """The true steps, and the centres and the depths of a solve."""
    rng = np.random.default_rng(seed)
    steps = np.where(IN_TURN[:, None], rng.uniform(-1e-3, 1e-3, (30, 3)), [0, 0, 0.3])
    steps[0] = 0
    scales = np.where(IN_TURN, inflation, 1.0)
    return steps, np.cumsum(steps * scales[:, None], axis=0), 2 * scales


@settings(max_examples=20, derandomize=True, deadline=None)
@given(st.integers(0, 10**6), st.floats(3.1, 1e4))
def test_a_blown_up_turn_gets_its_own_steps_back(seed, inflation):
    steps, centers, depths = walk_with_a_turn(seed, inflation)

    excess = excess_steps(centers, depths, ~IN_TURN, IMAGES == 0)

    assert centers - np.cumsum(excess, axis=0) == pytest.approx(np.cumsum(steps, axis=0), abs=1e-9)


def test_a_walk_into_a_deep_hall_is_not_shrunk():
    centers, depths = np.outer(IMAGES, [0, 0, 0.3]), np.where(IN_TURN, 20.0, 2.0)

    assert not excess_steps(centers, depths, ~IN_TURN, IMAGES == 0).any()


def test_a_turn_takes_no_depth_from_beyond_a_cut():
    _, centers, depths = walk_with_a_turn(0, 100)

    assert not excess_steps(centers, depths, ~IN_TURN, np.isin(IMAGES, [0, 10, 20])).any()


def test_a_firm_link_ties_its_sides_and_the_turn_between():
    link, groups = replace(LINK, before=(2, 9), after=(20, 27)), np.where(IN_TURN, -1, SIDES)

    assert not tied_by(link, groups, IMAGES == 0).any()


@pytest.mark.parametrize("cut", [6, 22])
def test_a_cut_that_a_loop_spans_leaves_the_link_firm_and_the_lost_image_out(cut):
    groups = np.where(cut == IMAGES, -1, SIDES)

    tied = tied_by(LINK, groups, np.isin(IMAGES, [0, cut, cut + 1]))

    assert np.array_equal(tied, np.minimum(groups, 0))


@pytest.mark.parametrize(("cut", "groups"), [(15, SIDES), (22, np.where(IMAGES < 22, SIDES, 2))])
def test_a_link_across_an_open_cut_ties_nothing(cut, groups):
    assert np.array_equal(tied_by(LINK, groups, np.isin(IMAGES, [0, cut])), groups)
