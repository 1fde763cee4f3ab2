from dataclasses import replace

import numpy as np
import pycolmap
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from vidmap_hloc.evaluation.simulation import WalkOptions, simulate_walk
from vidmap_hloc.support.errors import InputError

EXACT = WalkOptions(pixel_noise=0, outlier_share=0)
LOOP_KINDS = ["appended", "existing"]


def rows(walk, pair):
    offsets = walk.correspondences.keypoints.offsets
    return (pair.matches + offsets[[pair.first, pair.second]]).T


def true_points_in_cam(walk):
    images = walk.correspondences.keypoints.image_indices()
    return walk.poses[images].to_cam(walk.points[walk.point_indices])


def pixel_errors(walk):
    return walk.correspondences.keypoints.xy - walk.camera.img_from_cam(true_points_in_cam(walk))


def false_loops(walk):
    return [walk.correspondences.pairs[index] for index in np.flatnonzero(walk.is_false_loop)]


@settings(max_examples=15, deadline=None, derandomize=True, database=None)
@given(
    seed=st.integers(0, 1000),
    num_keyframes=st.integers(20, 90),
    shape=st.sampled_from(["straight", "winding", "circuit", "laps"]),
    loop_matches=st.sampled_from(LOOP_KINDS),
    radial_distortion=st.sampled_from([0, -0.2, 0.1]),
)
def test_exact_matches_join_projections_of_one_point(**changes):
    walk = simulate_walk(replace(EXACT, **changes))

    assert np.abs(pixel_errors(walk)).max() < 1e-6
    pairs = walk.correspondences.pairs
    assert len({(pair.first, pair.second) for pair in pairs}) == len(pairs)
    for pair in pairs:
        first, second = walk.point_indices[rows(walk, pair)]
        assert pair.first < pair.second
        assert np.array_equal(walk.points[first], walk.points[second])


def test_walk_has_the_asked_size():
    walk = simulate_walk(WalkOptions(num_keyframes=300, length=120))

    steps = np.linalg.norm(np.diff(walk.poses.centers, axis=0), axis=1)
    assert steps.sum() == pytest.approx(120, rel=0.02)
    assert np.diff(walk.correspondences.keypoints.offsets).mean() == pytest.approx(150, rel=0.1)
    assert np.bincount(walk.point_indices).mean() == pytest.approx(8, abs=1)
    assert {pair.second - pair.first for pair in walk.correspondences.pairs} == {1, 2, 4, 8}


def test_covariances_are_honest_and_outliers_gross():
    walk = simulate_walk(WalkOptions(outlier_share=0.05))

    errors = pixel_errors(walk)
    factors = np.linalg.cholesky(walk.correspondences.keypoints.covariance)
    whitened = np.linalg.solve(factors, errors[..., None])[~walk.is_outlier, :, 0]
    assert np.cov(whitened.T) == pytest.approx(np.eye(2), abs=0.05)
    assert walk.is_outlier.mean() == pytest.approx(0.05, abs=0.01)
    assert np.median(np.linalg.norm(errors[walk.is_outlier], axis=1)) > 20


def test_drift_grows_along_tracks():
    walk = simulate_walk(replace(EXACT, track_drift=0.2))

    images = walk.correspondences.keypoints.image_indices()
    _, first_rows = np.unique(walk.point_indices, return_index=True)
    ages = images - images[first_rows][walk.point_indices]
    assert pixel_errors(walk)[ages == 9].std() == pytest.approx(0.6, rel=0.1)


@pytest.mark.parametrize(("kind", "tracked_ends"), [("appended", 1), ("existing", 2)])
def test_ends_of_loop_matches_on_sequential_tracks(kind, tracked_ends):
    walk = simulate_walk(WalkOptions(shape="circuit", loop_matches=kind))

    pairs = walk.correspondences.pairs
    tracked = np.hstack([rows(walk, pair) for pair in pairs if not pair.is_loop])
    loops = np.hstack([rows(walk, pair) for pair in pairs if pair.is_loop])
    assert (np.isin(loops, tracked).sum(axis=0) == tracked_ends).all()


@pytest.mark.parametrize("kind", LOOP_KINDS)
@pytest.mark.parametrize(("shape", "turned"), [("winding", 0), ("circuit", 1), ("laps", 0)])
def test_false_loops_agree_on_one_wrong_transform(kind, shape, turned):
    options = replace(EXACT, shape=shape, num_keyframes=200, length=80, twin_turned=turned)
    walk = simulate_walk(replace(options, false_loop_share=0.3, loop_matches=kind))

    xy = walk.correspondences.keypoints.xy
    shifts = []
    for pair in false_loops(walk)[:8]:
        first, second = rows(walk, pair)
        known = walk.point_indices[first] >= 0
        found = pycolmap.estimate_and_refine_absolute_pose(
            xy[second[known]], walk.points[walk.point_indices[first[known]]], walk.camera
        )
        assert found["num_inliers"] == known.sum()
        world_from_cam = found["cam_from_world"].inverse().matrix()
        # Where the pair moves the origin; in a later lap the twins may come in either order.
        origin_in_cam = walk.poses[pair.second : pair.second + 1].to_cam(np.zeros(3))[0]
        shifts.append(np.linalg.norm(world_from_cam @ [*origin_in_cam, 1]))
    assert min(shifts) > 3
    assert np.ptp(shifts) < 1e-3
    if shape != "winding":
        num_loops = sum(pair.is_loop for pair in walk.correspondences.pairs)
        assert walk.is_false_loop.sum() / num_loops == pytest.approx(0.3, abs=0.02)


@pytest.mark.parametrize("kind", LOOP_KINDS)
def test_false_loops_and_depth_change_nothing_else(kind):
    options = WalkOptions(shape="circuit", loop_matches=kind, depth_priors=True, track_drift=0.1)
    plain = simulate_walk(options)
    fooled = simulate_walk(replace(options, false_loop_share=0.3))
    blind = simulate_walk(replace(options, depth_priors=False))

    keypoints, kept = plain.correspondences.keypoints, fooled.point_indices >= 0
    for name in ["xy", "covariance", "depth"]:
        with_false = getattr(fooled.correspondences.keypoints, name)
        assert np.array_equal(with_false[kept], getattr(keypoints, name))
    for ours, theirs in zip(
        plain.correspondences.pairs, fooled.correspondences.pairs, strict=False
    ):
        assert np.array_equal(ours.matches, theirs.matches)
    assert np.array_equal(blind.correspondences.keypoints.xy, keypoints.xy)
    assert blind.correspondences.keypoints.depth is None


def test_depth_priors_err_like_a_network():
    walk = simulate_walk(WalkOptions(num_keyframes=400, length=160, depth_priors=True))

    keypoints = walk.correspondences.keypoints
    scales = walk.depth_scales[keypoints.image_indices()]
    warp = np.abs(np.log(keypoints.depth / scales / true_points_in_cam(walk)[:, 2]))
    assert np.log(walk.depth_scales).std() == pytest.approx(0.1, abs=0.025)
    assert 1.4826 * np.median(warp) == pytest.approx(0.05, abs=0.01)
    assert 0.003 < (warp > 0.25).mean() < 0.04


def test_uncalibrated_walk_hides_the_true_camera():
    walk = simulate_walk(WalkOptions(num_keyframes=20, calibrated=False, radial_distortion=-0.1))

    (camera,) = walk.correspondences.cameras
    assert not camera.has_prior_focal_length
    assert list(camera.params) == [600, 320, 240, 0]
    assert list(walk.camera.params) == [500, 320, 240, -0.1]


@pytest.mark.parametrize(
    "changes", [{"shape": "square"}, {"false_loop_share": 1}, {"radial_distortion": -0.5}]
)
def test_impossible_options_are_named(changes):
    with pytest.raises(InputError, match=next(iter(changes))):
        simulate_walk(WalkOptions(**changes))
