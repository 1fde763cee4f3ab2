"""Simulated tracks on the walls of a box. Before one wall, every pair fits a second pose."""

import numpy as np
import pycolmap
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from box_room import pinhole_rays, wall_points
from vidmap_hloc.geometry import quaternions
from vidmap_hloc.geometry.poses import Poses
from vidmap_hloc.mapping.core.forest import spanning_forest
from vidmap_hloc.mapping.core.inputs import make_context
from vidmap_hloc.mapping.core.tracks import starts_of
from vidmap_hloc.mapping.options import MapperOptions
from vidmap_hloc.mapping.selection.fitting import Fitter
from vidmap_hloc.mapping.selection.search import search
from vidmap_hloc.scene.correspondences import Correspondences, Keypoints, Pair

FOCAL, SIZE, COUNT = 500, np.array([640, 480]), 40


def towards_a_wall(seed):
    rng, t = np.random.default_rng(seed), np.linspace(0, 1, COUNT)
    centers = np.column_stack([1.2 * np.sin(4 * t + rng.uniform(0, 6)), 0 * t, 3.5 * t - 2])
    yaws = 0.25 * np.sin(5 * t + rng.uniform(0, 6))
    return Poses(Rotation.from_rotvec(np.outer(yaws, [0, 1, 0])).as_matrix(), centers)


def tracked(poses, seed):
    """Each image starts points that are followed for up to six more."""
    rng, count = np.random.default_rng(seed), len(poses)
    rays = pinhole_rays(*((rng.random((count, 80, 2)) - 0.5) * SIZE).transpose(2, 0, 1), FOCAL)
    points = np.concatenate([wall_points(rays[k], poses, k)[0] for k in range(count)])
    ages = np.arange(count)[:, None] - np.arange(count).repeat(80)
    in_cam = np.einsum("nij,npj->npi", poses.cam_from_world, points - poses.centers[:, None])
    xy = FOCAL * in_cam[..., :2] / in_cam[..., 2:]
    is_seen = (ages >= 0) & (ages < 7) & (np.abs(xy) < SIZE / 2).all(axis=2)
    rows, pairs = is_seen.cumsum(axis=1, dtype=np.int32) - 1, []
    for first, hop in np.ndindex(count, 5):
        if hop in (1, 2, 4) and first + hop < count:
            ends = [first, first + hop]
            pairs.append(Pair(*ends, rows[ends][:, is_seen[ends].all(axis=0)].T, False))
    xy = xy[is_seen] + SIZE / 2 + rng.normal(0, 0.5, (is_seen.sum(), 2))
    camera = pycolmap.Camera(model="SIMPLE_PINHOLE", width=640, height=480, params=[512, 320, 240])
    names, lenses = [f"{k}.jpg" for k in range(count)], np.zeros(count, np.int32)
    keypoints = Keypoints(starts_of(is_seen.sum(axis=1)), xy)
    return Correspondences(names, [camera], lenses, keypoints, pairs, np.arange(count) / 4)


def fitter_of(given):
    context = make_context(given, MapperOptions(), False, 1)
    return Fitter(given, np.zeros(len(given.keypoints.xy), bool), context)


def worst_turn(candidate, poses):
    """In degrees, from one image to the next."""
    found, true = (
        own[1:] @ own[:-1].mT
        for own in (candidate.estimate.state.cam_from_world, poses.cam_from_world)
    )
    return np.degrees(quaternions.angles(found @ true.mT).max())


@pytest.mark.parametrize("seed", range(4))
def test_a_walk_towards_a_wall_ends_in_the_true_minimum(seed):
    poses = towards_a_wall(seed)

    assert worst_turn(search(fitter_of(tracked(poses, seed))), poses) < 0.3


@given(st.lists(st.tuples(st.integers(0, 11), st.integers(0, 11)), max_size=15))
def test_a_forest_grown_backwards_has_the_same_links(links):
    forest = spanning_forest(np.array(links, int).reshape(-1, 2), np.ones(len(links)), 12)

    back = forest.backwards()

    ours, theirs = (
        {frozenset(link) for link in enumerate(own.parents.tolist()) if link[1] >= 0}
        for own in (forest, back)
    )
    ranks = np.append(np.argsort(back.order), -1)
    assert ours == theirs and (ranks[back.parents] < ranks[:-1]).all()
    assert back.roots.tolist() == [np.flatnonzero(forest.roots == r).max() for r in forest.roots]
