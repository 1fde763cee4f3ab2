"""The mapper with simulated GPS, on simulated walks."""

import functools
from dataclasses import replace

import numpy as np
import pytest

from sensor_files import geographic
from vidmap_hloc.evaluation.simulation import WalkOptions, simulate_walk
from vidmap_hloc.geometry.alignment import fit_sim3
from vidmap_hloc.mapping.options import MapperOptions
from vidmap_hloc.pipeline.solve import solve
from vidmap_hloc.scene.correspondences import Timeline
from vidmap_hloc.scene.findings import Kind
from vidmap_hloc.scene.sensors import Sensors
from vidmap_hloc.support.progress import Progress
from vidmap_hloc.synthetic.sensors import simulate_fixes

pytestmark = pytest.mark.xdist_group("gps")

TIMES = np.arange(80.0)
DRIVE = WalkOptions(
    num_keyframes=80,
    length=600,
    depth_range=(20, 120),
    tracks_per_image=80,
    shape="circuit",
    loops_per_image=0,
)
walk_of = functools.cache(simulate_walk)


def local(options):
    """The simulator's y points down."""
    return walk_of(options).poses.centers[:, [0, 2, 1]] * [1, 1, -1]


def solved(options, fixes=None, bias=0.0):
    given = walk_of(options).correspondences
    keypoints = given.keypoints
    if bias:  # a held lens with a distortion that it does not know makes the path drift
        rays = (keypoints.xy - (320, 240)) / 500
        keypoints = replace(
            keypoints, xy=keypoints.xy + 500 * bias * rays * (rays**2).sum(axis=1)[:, None]
        )
    given = replace(given, keypoints=keypoints, times=TIMES, sensors=(Sensors(fixes),))
    keywords = {"hold_cameras": True, "wants_metres": False, "threads": 1, "progress": Progress()}
    return solve(
        given, Timeline.of_images(len(TIMES)), MapperOptions(find_movers=False), **keywords
    )


alone = functools.cache(solved)


def error_and_scale(result, options):
    centers, truth = result.frames[0].poses.centers, local(options)[result.frames[0].indices]
    fit = fit_sim3(centers, truth)
    return np.sqrt(np.mean(fit.errors(centers, truth) ** 2)), 1 / fit.scale


def kinds(result):
    return {found.kind for found in result.findings}


@pytest.mark.parametrize(("seed", "lag"), [(0, 0.0), (1, 0.8), (2, 1.7e9)])
def test_drift_and_jumps_do_not_bend_a_good_path(seed, lag):
    fixes = simulate_fixes(TIMES, local(DRIVE), seed, jumps=3)

    result = solved(DRIVE, replace(fixes, times=fixes.times + lag))

    (error, scale), part = error_and_scale(result, DRIVE), result.sparse_map.parts[0]
    assert error < 1.2 * error_and_scale(alone(DRIVE), DRIVE)[0] + 0.15
    assert part.metric
    assert scale == pytest.approx(1, abs=3 * part.ground.scale_sigma)
    true_up = walk_of(DRIVE).poses.cam_from_world[0] @ [0, -1, 0]
    assert np.linalg.norm(part.ground.up - true_up) < 3 * part.ground.up_sigma
    assert part.ground.local_from_world.errors(part.poses.centers, local(DRIVE)).max() < 12
    assert part.poses.cam_from_world[0] == pytest.approx(np.eye(3))
    assert result.trusted(0).all()


@pytest.mark.parametrize("bias", [0.02, 0.04])
def test_fixes_straighten_a_path_that_drifts(bias):
    before = error_and_scale(solved(DRIVE, bias=bias), DRIVE)[0]

    result = solved(DRIVE, simulate_fixes(TIMES, local(DRIVE), sigma=1.0), bias=bias)

    assert before > 3
    assert error_and_scale(result, DRIVE)[0] < 0.4 * before


def test_the_log_of_another_drive_changes_nothing():
    result = solved(DRIVE, simulate_fixes(TIMES, local(replace(DRIVE, shape="winding", seed=3))))

    assert Kind.GPS_CONTRADICTS in kinds(result)
    assert not result.sparse_map.parts[0].metric
    assert np.array_equal(result.frames[0].poses.centers, alone(DRIVE).frames[0].poses.centers)


@pytest.mark.parametrize(
    ("order", "gains", "kind"),
    [([1, 0, 2], 1, Kind.GPS_SWAPPED), ([0, 1, 2], [1, 1, 1000], Kind.GPS_HEIGHTS_CONTRADICT)],
)
def test_a_misread_log_is_named_and_changes_neither_path_nor_verdict(order, gains, kind):
    fixes = simulate_fixes(TIMES, local(DRIVE))
    fixes = replace(fixes, positions=geographic(fixes.positions)[:, order] * gains)

    result, blind = solved(DRIVE, fixes.around(fixes.middle())), alone(DRIVE)

    assert kinds(result) == kinds(blind) | {kind}
    assert not result.sparse_map.parts[0].metric
    assert np.array_equal(result.frames[0].poses.centers, blind.frames[0].poses.centers)
    assert np.array_equal(result.trust[0].position_sigmas, blind.trust[0].position_sigmas)
    assert np.array_equal(result.trusted(0), blind.trusted(0))


def test_coordinates_too_coarse_for_the_path_are_named():
    fixes = simulate_fixes(TIMES, local(DRIVE))
    fixes = replace(fixes, positions=geographic(fixes.positions).round(3))

    result = solved(DRIVE, fixes.around(fixes.middle()))

    assert kinds(result) == kinds(alone(DRIVE)) | {Kind.GPS_TOO_COARSE}
    assert not result.sparse_map.parts[0].metric
    assert np.array_equal(result.frames[0].poses.centers, alone(DRIVE).frames[0].poses.centers)


def test_a_path_of_a_few_metres_claims_none():
    result = solved(DRIVE, simulate_fixes(TIMES, local(DRIVE) / 40))

    assert Kind.GPS_TOO_SHORT in kinds(result)
    assert not result.sparse_map.parts[0].metric
    assert np.array_equal(result.frames[0].poses.centers, alone(DRIVE).frames[0].poses.centers)


def test_a_straight_line_gives_metres_but_no_up():
    line = replace(DRIVE, shape="straight")

    part = solved(line, simulate_fixes(TIMES, local(line))).sparse_map.parts[0]

    assert part.metric
    assert part.ground.up is None


def test_fixes_without_heights_give_metres_but_no_up():
    fixes = simulate_fixes(TIMES, local(DRIVE))

    result = solved(DRIVE, replace(fixes, positions=fixes.positions * [1, 1, np.nan]))

    assert error_and_scale(result, DRIVE)[1] == pytest.approx(1, abs=0.03)
    assert result.sparse_map.parts[0].ground.up is None
