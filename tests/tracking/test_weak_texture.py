"""Edges, faint patches and repeating tiles, against known shifts and rendered truth."""

from dataclasses import replace

import cv2
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from clips import texture, to_gray
from footage import OPTIONS, SMALL, room, true_places
from vidmap_hloc.evaluation.rendering import Scene
from vidmap_hloc.geometry.matrices import trace
from vidmap_hloc.geometry.poses import Poses, Trajectory
from vidmap_hloc.models.contrast import quartered, signal_floor
from vidmap_hloc.models.corners import corner_seeds
from vidmap_hloc.models.patch_matcher import PatchMatcher
from vidmap_hloc.models.protocols import Matches, Warp
from vidmap_hloc.models.sift import SiftCache
from vidmap_hloc.synthetic.quads import QuadBuilder
from vidmap_hloc.tracking.acceptance import is_found, is_point
from vidmap_hloc.tracking.multi_flow import Anchor, locate
from vidmap_hloc.tracking.propagation import find_seeds, replenish
from vidmap_hloc.video.frame import Frame

MATCHER = PatchMatcher(SiftCache(), 1)


def view_of(gray, index=0):
    gray = np.clip(np.rint(gray), 0, 255).astype(np.uint8)
    return MATCHER.view(Frame(index, index / 30, gray, lambda: None, None))


@given(st.floats(0, np.pi), st.floats(-1.2, 1.2), st.integers(0, 99))
def test_an_edge_fixes_one_direction_and_stays_at_its_guess_in_the_other(angle, shift, seed):
    across, along = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
    distances = (np.indices((160, 160)).T - 80) @ across
    noises = np.random.default_rng(seed).normal(0, 1, (2, 160, 160))
    source, target = (
        view_of(120 + 50 * np.tanh((distances - offset) / 1.5) + noise)
        for offset, noise in zip((0, shift), noises, strict=True)
    )
    points = np.float32([[80, 80]])

    matches = MATCHER.match(source, target, points, Warp.identity(points))

    moved, covariance = matches.points[0] - points[0], matches.covariances[0]
    assert is_found(matches, target.picture, OPTIONS).all()
    assert not is_point(matches.covariances, OPTIONS).any()
    assert moved @ across == pytest.approx(shift, abs=0.1)
    assert abs(moved @ along) < 0.3
    assert across @ covariance @ across < 0.3**2


def test_a_dark_soft_picture_is_tracked_at_a_larger_scale():
    rng = np.random.default_rng(0)
    scene = 0.15 * to_gray(texture((660, 500), grain=24))
    source, target = (
        view_of(scene[y : y + 480, x : x + 640] + rng.normal(0, 2, (480, 640)))
        for x, y in ((10, 10), (7, 12))
    )
    points = find_seeds(source.picture, corner_seeds, OPTIONS)[0]

    matches = MATCHER.match(source, target, points, Warp.identity(points + np.float32([2, -1])))

    found = is_found(matches, target.picture, OPTIONS) & is_point(matches.covariances, OPTIONS)
    errors = np.linalg.norm(matches.points - points - [3, -2], axis=1)[found]
    assert found.mean() > 0.8
    assert np.median(errors) < 0.3
    assert np.mean(errors < 3 * np.sqrt(trace(matches.covariances[found]))) > 0.98


def plaster(shift, seed):
    """Two views of a wall whose texture is under one grey level deep, and under the noise."""
    rng = np.random.default_rng(seed)
    wall = cv2.GaussianBlur(rng.normal(size=(560, 720)), (0, 0), 8)
    wall = 150 + 0.8 * wall / wall.std() + np.linspace(0, 10, 720)
    return [
        view_of(wall[y : y + 480, x : x + 640] + rng.normal(0, 1.2, (480, 640)))
        for x, y in (np.array([40, 40]), 40 - np.array(shift))
    ]


def followed(source, target):
    points = find_seeds(source.picture, corner_seeds, OPTIONS)[0]
    start = Warp.identity(points)
    before = Matches(start.points, start.affines, 0 * start.affines, np.ones(len(points)))
    matches = MATCHER.follow(source, source, target, points, before)
    found = is_found(matches, target.picture, OPTIONS) & is_point(matches.covariances, OPTIONS)
    return matches.points[found] - points[found], matches.covariances[found]


@pytest.mark.parametrize(("shift", "seed"), [((6, -3), 0), ((-35, 12), 1), ((0, 20), 2)])
def test_the_plaster_of_a_bare_wall_is_followed(shift, seed):
    moved, covariances = followed(*plaster(shift, seed))

    errors = np.linalg.norm(moved - shift, axis=1)
    assert len(errors) > 500 and np.abs(moved.mean(axis=0) - shift).max() < 0.2
    assert np.mean(errors < 2 * np.sqrt(trace(covariances))) > 0.98


def test_a_picture_that_is_faint_for_lack_of_light_is_not_bare():
    scene = cv2.GaussianBlur(np.random.default_rng(0).normal(size=(480, 640)), (0, 0), 6)
    detail = 1.5 * scene / scene.std()

    assert signal_floor(quartered(150 + detail)) < 0.3
    assert signal_floor(quartered(20 + detail)) == 1


def test_faint_texture_that_stays_in_the_frame_is_not_followed():
    assert len(followed(*plaster((0, 0), 0))[0]) < 20


def test_faint_blocks_that_stay_in_the_frame_are_no_points():
    blocks = np.random.default_rng(0).random((15, 20)) < 0.5
    view = view_of(30 + cv2.resize(blocks.astype(np.uint8), SMALL, interpolation=cv2.INTER_NEAREST))
    points = 20 + 10 * np.indices((28, 20), np.float32).reshape(2, -1).T

    matches = MATCHER.match(view, view, points, Warp.identity(points))

    assert np.mean((matches.certainty > 0) & is_point(matches.covariances, OPTIONS)) < 0.05


def tiled_floor():
    """Seen from above and a little aslant. A tile is 10 to 13 pixels wide."""
    builder = QuadBuilder(seed=0, texel=0.005)
    tile = cv2.resize(texture((4, 4), grain=1), (16, 16), interpolation=cv2.INTER_CUBIC)

    def tiles(rng, shape, texel):
        return np.tile(tile, (shape[0] // 16 + 1, shape[1] // 16 + 1, 1))[: shape[0], : shape[1]]

    builder.floor((-2, -1.5), (2, 2.5), tiles)
    turns = np.tile(cv2.Rodrigues(np.array([1.3, 0, 0]))[0], (3, 1, 1))
    centers = np.array([[0, -1.3, 0], [0.02, -1.3, 0.01], [0.04, -1.3, 0.02]])
    return Scene(
        builder.quads, room()[0].camera, Trajectory(np.arange(3) / 30, Poses(turns, centers))
    )


def test_an_older_keyframe_cannot_move_a_missed_track_to_the_next_tile():
    scene = tiled_floor()
    old, near, new = (to_gray(scene.render(k)[0]) for k in range(3))
    near[:] = 90  # something hides the floor from the nearest keyframe
    old, near, new = (view_of(gray, k) for k, gray in enumerate((old, near, new)))
    seeds = replenish(None, old.picture, find_seeds(old.picture, corner_seeds, OPTIONS), OPTIONS)
    truth = true_places(scene, 0, 2, seeds.xy).astype(np.float32)
    anchors = [Anchor(near, seeds), Anchor(old, seeds)]

    def errors_from(guess):
        guessed = replace(seeds, xy=guess, missed=seeds.missed + 1)
        found = locate(guessed, anchors, new.picture, new, MATCHER, OPTIONS).seen
        return np.linalg.norm(found.xy - truth[seeds.is_in(found)], axis=1)

    assert np.mean(errors_from(truth + 1) < 0.5) * len(errors_from(truth + 1)) > 0.8 * len(seeds)
    # Half a tile off, the patch settles on either neighbour.
    assert np.count_nonzero(errors_from(truth + np.float32([5.5, 0])) > 2) < 0.02 * len(seeds)
