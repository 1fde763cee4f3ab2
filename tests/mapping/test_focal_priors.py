"""A focal prior is dropped if the matches contradict it, and only then."""

import copy
from dataclasses import replace

import numpy as np
import pytest

from foreign_matches import NUM_IMAGES, short_walk
from vidmap_hloc.mapping.mapper import reconstruct
from vidmap_hloc.mapping.options import MapperOptions
from vidmap_hloc.pipeline.solve import solve
from vidmap_hloc.scene.correspondences import Timeline
from vidmap_hloc.scene.findings import Kind
from vidmap_hloc.support.progress import Progress

STRAIGHT = {"shape": "straight", "wobble": 0}
TURNING = {"depth_range": (1e5, 2e5)}


def with_priors(walk, *factors, is_weak=False):
    """One camera, or one for each image, with the true focal times its factor."""
    cameras = [copy.copy(walk.camera) for _ in factors]
    for camera, factor in zip(cameras, factors, strict=True):
        camera.focal_length *= factor
        camera.has_prior_focal_length = not is_weak
    indices = np.arange(NUM_IMAGES) % len(cameras)
    return replace(walk.correspondences, cameras=cameras, camera_indices=indices)


def solved_from(given, hold=False, **options):
    settings = {"hold_cameras": hold, "wants_metres": False, "threads": 1, "progress": Progress()}
    options = MapperOptions(find_movers=False, **options)
    return solve(given, Timeline.of_images(NUM_IMAGES), options, **settings)


def dropped(solved):
    return [own.values[0] for own in solved.findings if own.kind == Kind.WRONG_FOCAL_PRIOR]


def focals(solved):
    return [camera.mean_focal_length() for camera in solved.sparse_map.cameras]


@pytest.mark.parametrize("is_weak", [False, True], ids=["of a database", "of a video"])
@pytest.mark.parametrize("factor", [0.1, 1 / 1.3, 1.3, 2, 10])
def test_a_wrong_prior_is_dropped(factor, is_weak):
    solved = solved_from(with_priors(short_walk(), factor, is_weak=is_weak))

    assert focals(solved) == pytest.approx([500], rel=0.02)
    assert solved.trusted(0).all()
    assert dropped(solved) == pytest.approx([500 * factor])


@pytest.mark.parametrize(
    "factors", [np.linspace(1.8, 2.2, NUM_IMAGES), np.where(np.arange(NUM_IMAGES) == 5, 3, 1)]
)
def test_each_image_loses_only_its_own_wrong_prior(factors):
    solved = solved_from(with_priors(short_walk(), *factors))

    assert focals(solved) == pytest.approx([500] * NUM_IMAGES, rel=0.03)
    priors = solved.mapped.context.cameras
    assert [camera.has_prior_focal_length for camera in priors] == (factors == 1).tolist()


def test_a_wrong_prior_gives_a_turning_camera_no_false_translation():
    solved = solved_from(with_priors(short_walk(**TURNING), 1.4))

    assert focals(solved) == pytest.approx([500], rel=0.02)
    assert not solved.sparse_map.parts[0].has_parallax


@pytest.mark.parametrize("focal", [250, 1500])
@pytest.mark.parametrize(
    "motion",
    [
        STRAIGHT | {"view_angle": 0},
        STRAIGHT | {"view_angle": 90, "depth_range": (8, 8.01)},
        TURNING,
    ],
    ids=["forward", "along a plane", "turning"],
)
def test_a_right_prior_stays(motion, focal):
    given = with_priors(short_walk(focal=focal, **motion), 1)

    solved = solved_from(given, other_optics=False)

    assert dropped(solved) == []
    assert focals(solved) == focals(
        reconstruct(given, MapperOptions(find_movers=False, other_optics=False))
    )


@pytest.mark.parametrize("holding", [{"hold": True}, {"refine_focal": False}])
def test_a_held_focal_stays_however_wrong(holding):
    solved = solved_from(with_priors(short_walk(), 2), other_optics=False, **holding)

    assert focals(solved) == pytest.approx([1000])
    assert dropped(solved) == []
