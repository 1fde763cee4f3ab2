"""Good and spoiled GPS logs against simulated paths in an unknown frame and unit."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from sensor_files import geographic
from vidmap_hloc.geometry.poses import Poses, Trajectory
from vidmap_hloc.mapping.sensors.knots import find_lag, make_knots
from vidmap_hloc.mapping.sensors.misreadings import misreading
from vidmap_hloc.mapping.sensors.options import GPS
from vidmap_hloc.mapping.sensors.placement import place
from vidmap_hloc.mapping.sensors.resolution import without_stairs
from vidmap_hloc.scene.findings import Kind
from vidmap_hloc.scene.sensors import Fixes
from vidmap_hloc.synthetic.sensors import simulate_fixes

TIMES, METRES = np.arange(61.0), 7.0
SEEDS = st.integers(0, 10_000)


def seeded(count):
    return settings(max_examples=count, deadline=None, derandomize=True, database=None)


def flight(seed, turn=1.5, climb=0.4, pitch=0.0, roll=0.0, drift=0.0):
    """The path as it is solved, and its true places east, north and up."""
    rng = np.random.default_rng(seed)
    waves = np.sin(np.outer(TIMES, rng.uniform(0.1, 0.25, 4)) + rng.uniform(0, 6, 4)).T
    heading = turn * waves[0] + rng.uniform(0, 6)
    steps = np.column_stack([np.cos(heading), np.sin(heading), climb * waves[1]])
    steps *= 8 + 2 * waves[2, :, None]
    angles = np.column_stack(np.broadcast_arrays(heading - np.pi / 2, -np.pi / 2 - pitch, roll))
    world = Rotation.random(random_state=seed)
    solved = np.cumsum(steps * np.exp(drift * waves[3, :, None]), axis=0) / METRES
    rotations = (world * Rotation.from_euler("ZXZ", angles)).inv().as_matrix()
    return Trajectory(TIMES, Poses(rotations, world.apply(solved))), np.cumsum(steps, axis=0)


def logged(places, seed, **keywords):
    fixes = simulate_fixes(TIMES, places, seed, sigma=2.0, **keywords)
    return replace(fixes, positions=geographic(fixes.positions))


def local(fixes):
    return without_stairs(fixes.around(fixes.middle()))


def causes(fixes, path):
    fixes = local(fixes)[0]
    return misreading(fixes, path, find_lag(fixes, TIMES, path.poses.centers))


def placed(fixes, centers, up=(0.0, 0, 1)):
    knots = make_knots(fixes, np.arange(len(centers)), TIMES[: len(centers)], centers)
    return place(centers[knots.images], knots, np.array(up), GPS.held_up_sigma)


@seeded(10)
@given(
    SEEDS,
    st.sampled_from([0, 0.2, 1.5]),
    st.sampled_from([0, 0.4]),
    st.sampled_from([0, 0.7, np.pi / 2]),
    st.sampled_from([0, 0.3]),
    st.sampled_from([0, 0.8, 1.7e9]),
)
def test_a_good_log_is_never_called_misread(seed, turn, climb, pitch, drift, lag):
    path, places = flight(seed, turn, climb, pitch, drift=drift)
    fixes = logged(places, seed, jumps=seed % 3)

    assert causes(replace(fixes, times=fixes.times + lag), path) == []


@pytest.mark.parametrize(
    ("order", "gains", "climb", "kind"),
    [
        ([1, 0, 2], [1, 1, 1], 0.0, Kind.GPS_SWAPPED),
        ([1, 0, 2], [1, 1, 1], 0.4, Kind.GPS_SWAPPED),
        ([0, 1, 2], [-1, 1, 1], 0.0, Kind.GPS_MIRRORED),
        ([0, 1, 2], [1, -1, np.nan], 0.0, Kind.GPS_MIRRORED),
        ([0, 1, 2], [1, 1, -1], 0.4, Kind.GPS_HEIGHTS_INVERTED),
        ([0, 1, 2], [1, 1, 1 / 0.3048], 0.4, Kind.GPS_HEIGHT_UNIT),
    ],
)
@seeded(2)
@given(SEEDS, st.sampled_from([0, np.pi / 2]))
def test_wrong_axes_and_units_are_named(order, gains, climb, kind, seed, pitch):
    path, places = flight(seed, climb=climb, pitch=pitch)
    fixes = logged(places, seed)

    found = causes(replace(fixes, positions=fixes.positions[:, order] * gains), path)

    assert [own.kind for own in found] == [kind]


@pytest.mark.parametrize("rate", [1 / 8, 1 / 3, 1.2, 3, 30])
@seeded(2)
@given(SEEDS, st.sampled_from([0, 1.7e9]))
def test_a_clock_at_another_rate_is_named_with_that_rate(rate, seed, start):
    path, places = flight(seed)
    fixes = logged(places, seed)

    (found,) = causes(replace(fixes, times=start + rate * fixes.times), path)

    assert (found.kind, found.values) == (Kind.GPS_OTHER_RATE, (pytest.approx(rate, rel=0.03),))


def test_heights_show_that_it_is_the_camera_that_is_upside_down():
    path, places = flight(0, roll=np.pi)

    assert causes(logged(places, 0), path) == []


@seeded(10)
@given(SEEDS, st.sampled_from([1e-4, 1 / 3600, 0.01 / 60]), st.floats(0.7, 4))
def test_rounded_coordinates_give_the_scale_within_its_sigma(seed, step, speed):
    rng = np.random.default_rng(seed)
    centers = speed * np.outer(TIMES[:40], [1, 1.5, 1])
    places = geographic(centers + rng.uniform(0, 50, 3))
    places[:, :2] = np.round(places[:, :2] / step) * step

    fixes, metres = local(Fixes(TIMES[:40], places.round(7), np.full(40, np.nan)))

    found = placed(fixes, centers)
    assert metres == pytest.approx(111e3 * step, rel=0.01)
    assert found.local_from_world.scale == pytest.approx(1, abs=found.scale_sigma)


def test_fixes_that_are_repeated_are_neither_coarse_nor_a_standstill():
    path, places = flight(1)
    fixes = logged(places, 1, rate=10)
    held = fixes.positions[np.arange(len(fixes.times)) // 40 * 40].round(6)

    fixes, step = local(replace(fixes, positions=held))

    assert step == 0
    assert placed(fixes, path.poses.centers).local_from_world.scale == pytest.approx(
        METRES, rel=0.03
    )


def test_loose_heights_leave_the_scale_sharp_and_up_loose():
    centers, sigmas = flight(2, climb=0)[1] / 10, np.tile([0.03, 0.03, 5], (len(TIMES), 1))
    positions = centers + np.random.default_rng(0).normal(0, sigmas)

    found = placed(Fixes(TIMES, positions, sigmas[:, 0], True, axis_sigmas=sigmas), centers)

    assert found.scale_sigma < 0.005
    assert found.local_from_world.scale == pytest.approx(1, abs=3 * found.scale_sigma)
    assert found.up_sigma > np.radians(1)
    assert np.linalg.norm(found.up - [0, 0, 1]) < 3 * found.up_sigma
