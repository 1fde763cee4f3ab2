"""A simulated walk that halts, and takes one picture with one set of errors again and again."""

from dataclasses import replace

import numpy as np
import pytest

from vidmap_hloc.evaluation.simulation import WalkOptions, simulate_walk
from vidmap_hloc.geometry.alignment import fit_sim3
from vidmap_hloc.mapping.mapper import reconstruct
from vidmap_hloc.mapping.options import MapperOptions
from vidmap_hloc.mapping.trust.ambiguities import ambiguity
from vidmap_hloc.scene.correspondences import Keypoints, Pair
from vidmap_hloc.scene.trust import Cause

COUNT, HALT, REPEATS = 20, 10, 15


def with_halt(given):
    images = np.insert(np.arange(COUNT), HALT, np.full(REPEATS - 1, HALT))
    each = [given.keypoints.of(image)["xy"] for image in images]
    keypoints = Keypoints(np.cumsum([0, *map(len, each)]), np.vstack(each))
    first, last = (np.searchsorted(images, np.arange(COUNT), side) for side in ("left", "right"))
    pairs = [replace(p, first=last[p.first] - 1, second=first[p.second]) for p in given.pairs]
    same = np.arange(len(each[HALT])).repeat(2).reshape(-1, 2)
    pairs += [Pair(image, image + 1, same, False) for image in range(HALT, HALT + REPEATS - 1)]
    count = len(images)
    columns = {"camera_indices": np.zeros(count, int), "times": np.arange(count) / 5}
    return replace(given, names=[""] * count, keypoints=keypoints, pairs=pairs, **columns), first


@pytest.mark.parametrize("seed", range(2))
def test_a_halt_leaves_the_solution_as_it_is_without_one(seed):
    walk = simulate_walk(WalkOptions(num_keyframes=COUNT, length=8, depth_priors=False, seed=seed))
    given = walk.correspondences
    given = replace(given, keypoints=Keypoints(given.keypoints.offsets, given.keypoints.xy))
    halting, rows = with_halt(given)

    plain, halted = (reconstruct(own, MapperOptions(), True) for own in (given, halting))

    def distance(centers, others):
        return fit_sim3(centers, others).errors(centers, others).mean()

    assert np.bincount(halted.context.repeats).tolist() == [0, COUNT - 1, *[0] * 13, REPEATS]
    centers = plain.estimate.state.centers
    error = distance(centers, walk.poses.centers)
    own = fit_sim3(centers, walk.poses.centers).apply(centers)
    assert distance(halted.estimate.state.centers[rows], own) < 0.5 * error


def test_points_that_only_a_halt_sees_do_not_hide_the_parallax_of_the_walk():
    walk = simulate_walk(WalkOptions(num_keyframes=COUNT, length=8, depth_priors=False, seed=0))
    given = walk.correspondences
    each = [given.keypoints.of(image)["xy"] for image in range(COUNT)]
    extra = np.random.default_rng(0).uniform(50, 400, (3 * len(each[HALT]), 2))
    each[HALT] = np.vstack([each[HALT], extra]).astype(each[0].dtype)
    keypoints = Keypoints(np.cumsum([0, *map(len, each)]), np.vstack(each))
    for camera in given.cameras:
        camera.has_prior_focal_length = False

    mapped = reconstruct(with_halt(replace(given, keypoints=keypoints))[0], MapperOptions())

    loose_focals = np.full(len(mapped.context.repeats), 0.07)
    assert ambiguity(mapped.sparse_map.parts[0], mapped, loose_focals) == Cause.NONE
