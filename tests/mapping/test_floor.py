"""Planes among made-up points, and what the measures of a link's scale decide."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from vidmap_hloc.mapping.adjustment.rescaling import agreed_growth
from vidmap_hloc.mapping.core.scale_link import Growth
from vidmap_hloc.mapping.priors.floor import level_plane, ruler_ratios
from vidmap_hloc.mapping.priors.motion import pace

DOWN = np.array([0.0, 1, 0])
NO_PARALLAX = Growth(0.0, 1e6)


def walls(rng):
    points = rng.uniform([1.2, -1.2, 1], [1.2, 1.5, 8], (1200, 3))
    points[::2, 0] *= -1
    return points


def level(rng, y, count=500):
    return rng.uniform([-1.2, y, 2], [1.2, y, 8], (count, 3))


def seen(rng, *surfaces):
    points = np.vstack(surfaces)
    return points * rng.normal(1, 0.008, (len(points), 1))


@settings(max_examples=15, derandomize=True, deadline=None)
@given(st.integers(0, 10**6), st.floats(0.01, 100), st.floats(-8, 8))
def test_the_floor_gives_the_ratio_whatever_the_unit_and_the_tilt(seed, factor, degrees):
    rng, tilt = np.random.default_rng(seed), Rotation.from_euler("x", degrees, degrees=True)
    before, after = (tilt.apply(seen(rng, walls(rng), level(rng, 1.5))) for _ in range(2))

    (growth,) = ruler_ratios(before, factor * after, -DOWN)

    assert growth.sigma < 0.03
    assert growth.log == pytest.approx(np.log(factor), abs=growth.sigma)


@pytest.mark.parametrize("seed", range(5))
def test_walls_stairs_and_foliage_are_no_floor(seed):
    rng = np.random.default_rng(seed)
    stairs = level(rng, 0.0, 800)
    stairs[:, 1] = 1.5 + 0.17 * np.floor((stairs[:, 2] - 2) / 0.28)
    foliage = rng.uniform([-3, 0.2, 1], [3, 3, 8], (1500, 3))

    for points in seen(rng, walls(rng)), seen(rng, walls(rng), stairs), foliage:
        assert level_plane(points, DOWN) is None


def test_a_table_over_a_sparse_floor_is_not_taken_for_it():
    rng = np.random.default_rng(0)

    assert level_plane(seen(rng, level(rng, 1.0), level(rng, 1.5, 150)), DOWN) is None


def test_a_ramp_is_not_the_floor_that_led_to_it():
    rng = np.random.default_rng(0)
    ramp = Rotation.from_euler("x", 6, degrees=True).apply(level(rng, 1.5))

    assert ruler_ratios(seen(rng, level(rng, 1.5)), seen(rng, ramp), -DOWN) == []


def test_halts_do_not_lower_the_pace():
    steps = np.repeat([0.1, 0.0, 0.1], [10, 60, 10])

    assert pace(np.outer(np.cumsum(steps), [0, 0, 1]), np.arange(80) / 10) == pytest.approx(1)


FLOOR, CEILING, TABLE = Growth(0.9, 0.015), Growth(0.91, 0.02), Growth(0.15, 0.015)
LOWER_CEILING, SAME_PACE = Growth(0.7, 0.02), Growth(0.8, 0.2)


@pytest.mark.parametrize(
    ("rulers", "of_pace", "of_points", "expected"),
    [
        ([FLOOR], SAME_PACE, NO_PARALLAX, (FLOOR, True)),
        ([FLOOR, CEILING], Growth(0.0, 0.2), NO_PARALLAX, (FLOOR, True)),
        ([TABLE, CEILING], SAME_PACE, NO_PARALLAX, (CEILING, True)),
        ([FLOOR, LOWER_CEILING], SAME_PACE, NO_PARALLAX, (FLOOR, False)),
        ([Growth(0.5, 0.015)], SAME_PACE, NO_PARALLAX, (SAME_PACE, False)),
        ([TABLE], SAME_PACE, NO_PARALLAX, (SAME_PACE, False)),
        ([FLOOR], SAME_PACE, Growth(0.0, 0.08), (None, False)),
        ([], Growth(0.3, 0.2), NO_PARALLAX, (None, False)),
    ],
)
def test_a_link_is_firm_only_if_a_ruler_has_a_witness_and_no_rival(
    rulers, of_pace, of_points, expected
):
    assert agreed_growth(rulers, of_pace, of_points) == expected
