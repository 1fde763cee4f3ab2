from dataclasses import replace

import numpy as np
import pytest

from vidmap_hloc.evaluation.metrics import evaluate
from vidmap_hloc.evaluation.simulation import WalkOptions, simulate_walk
from vidmap_hloc.geometry.poses import Trajectory
from vidmap_hloc.mapping.mapper import reconstruct
from vidmap_hloc.mapping.options import MapperOptions
from vidmap_hloc.scene.correspondences import Pair
from vidmap_hloc.support.errors import ReconstructionError

SHORT = WalkOptions(num_keyframes=40, length=16)
CIRCUIT = WalkOptions(num_keyframes=100, length=50, shape="circuit", matches_per_loop=300)


def solve(walk, correspondences=None, hold=True, threads=1, **options):
    """The map, and the metrics of its largest part."""
    given = correspondences or walk.correspondences
    result = reconstruct(given, MapperOptions(**options), hold, threads).sparse_map
    main = result.parts[0]
    estimate = Trajectory(walk.trajectory.times[main.images], main.poses)
    return result, evaluate(estimate, walk.trajectory, time_offset=0.0)


def with_keypoints(walk, **changes):
    keypoints = replace(walk.correspondences.keypoints, **changes)
    return replace(walk.correspondences, keypoints=keypoints)


@pytest.mark.parametrize("view_angle", [0, 30, 90])
def test_recovers_a_walk(view_angle):
    result, metrics = solve(simulate_walk(replace(SHORT, view_angle=view_angle)))

    assert metrics.posed == 1
    assert metrics.ate_rmse < 0.02
    assert not result.parts[0].metric


@pytest.mark.parametrize(("prior_ratio", "distortion"), [(0.6, 0.0), (1.7, 0.0), (1.2, -0.12)])
def test_calibrates_itself_and_picks_the_simplest_camera(prior_ratio, distortion):
    options = replace(
        CIRCUIT, calibrated=False, focal_prior_ratio=prior_ratio, radial_distortion=distortion
    )

    result, metrics = solve(simulate_walk(options), hold=False)

    camera = result.cameras[0]
    assert camera.model.name == ("SIMPLE_RADIAL" if distortion else "SIMPLE_PINHOLE")
    assert camera.focal_length == pytest.approx(options.focal, rel=0.005)
    assert camera.params[3:] == pytest.approx([distortion] if distortion else [], abs=0.005)
    assert metrics.ate_rmse < 0.03


def test_finds_a_principal_point_off_the_centre():
    walk = simulate_walk(replace(CIRCUIT, calibrated=False, tracks_per_image=300, wobble=2))
    shifted = with_keypoints(walk, xy=np.add(walk.correspondences.keypoints.xy, [14, -10]))

    camera = solve(walk, shifted, hold=False)[0].cameras[0]

    assert camera.params[1:3] == pytest.approx([334, 230], abs=2)


def test_holds_the_focal_on_a_straight_line():
    options = replace(SHORT, shape="straight", view_angle=0, wobble=0, calibrated=False)

    result, metrics = solve(simulate_walk(options), hold=False)

    assert result.facts[0].focal_is_guess
    assert result.cameras[0].focal_length == pytest.approx(
        options.focal * options.focal_prior_ratio
    )
    assert metrics.ate_rmse < 0.03


@pytest.mark.parametrize(
    "options", [{}, {"depth_in_positioning": False}, {"depth_in_adjustment": False}]
)
def test_depth_gives_metres(options):
    result, metrics = solve(simulate_walk(replace(CIRCUIT, depth_priors=True)), **options)

    assert result.parts[0].metric
    assert metrics.scale == pytest.approx(1, abs=0.05)


def test_each_image_gets_the_scale_that_its_depth_needs():
    walk = simulate_walk(replace(SHORT, depth_priors=True))

    result, _ = solve(walk)

    assert np.log(walk.depth_scales).std() > 0.05
    assert np.log(result.depth_scales * walk.depth_scales).std() < 0.03


def test_depth_made_for_another_focal_is_rescaled():
    walk = simulate_walk(replace(SHORT, depth_priors=True))
    halved = with_keypoints(walk, depth_focal=2 * SHORT.focal)

    assert solve(walk, halved)[1].scale == pytest.approx(2 * solve(walk)[1].scale)


def test_without_the_metric_prior_lengths_are_not_called_metres():
    result, metrics = solve(simulate_walk(replace(SHORT, depth_priors=True)), metric_scale=False)

    assert not result.parts[0].metric
    assert metrics.ate_rmse < 0.03


@pytest.mark.parametrize("loop_matches", ["appended", "existing"])
def test_a_loop_takes_out_drift(loop_matches):
    walk = simulate_walk(replace(CIRCUIT, track_drift=0.3, loop_matches=loop_matches))

    result, closed = solve(walk)

    assert result.loop_accepted.mean() > 0.9
    assert result.parts[0].is_loop.any()
    assert closed.ate_rmse < 0.7 * solve(walk, loop_closure=False)[1].ate_rmse


@pytest.mark.parametrize("depth", [False, True])
@pytest.mark.parametrize("turned", [False, True])
def test_false_loops_that_agree_with_each_other_are_rejected(depth, turned):
    honest = replace(CIRCUIT, depth_priors=depth, twin_turned=turned)
    walk = simulate_walk(replace(honest, false_loop_share=0.3))
    is_false = walk.is_false_loop[[pair.is_loop for pair in walk.correspondences.pairs]]

    result, metrics = solve(walk)

    assert not result.loop_accepted[is_false].any()
    assert metrics.ate_rmse < 1.2 * solve(simulate_walk(honest))[1].ate_rmse


def test_without_provenance_false_loops_fold_the_map():
    walk = simulate_walk(replace(CIRCUIT, false_loop_share=0.3))

    assert solve(walk, provenance=False)[1].ate_rmse > 10 * solve(walk)[1].ate_rmse


def without_pairs_across(walk, image):
    pairs = [p for p in walk.correspondences.pairs if p.is_loop or not p.first < image <= p.second]
    return replace(walk.correspondences, pairs=pairs)


def test_a_broken_chain_gives_two_parts():
    walk = simulate_walk(SHORT)

    result, _ = solve(walk, without_pairs_across(walk, 15))

    assert [part.images.tolist() for part in result.parts] == [list(range(15, 40)), list(range(15))]


def test_loops_join_the_parts_of_a_broken_chain():
    walk = simulate_walk(CIRCUIT)

    result, metrics = solve(walk, without_pairs_across(walk, 40))

    assert len(result.parts) == 1
    assert metrics.ate_rmse < 0.15


def test_an_image_with_few_points_is_listed_and_stays_on_the_path():
    walk = simulate_walk(SHORT)

    def starve(pair):
        if 20 not in (pair.first, pair.second):
            return pair
        return replace(pair, matches=pair.matches[pair.matches[:, int(pair.second == 20)] < 20])

    starved = replace(walk.correspondences, pairs=list(map(starve, walk.correspondences.pairs)))
    result, metrics = solve(walk, starved)

    assert np.flatnonzero(result.is_weak).tolist() == [20]
    assert metrics.posed == 1
    assert metrics.ate_rmse < 0.02


def test_threads_do_not_change_a_bit():
    walk = simulate_walk(replace(CIRCUIT, depth_priors=True, calibrated=False))

    one, three = (solve(walk, hold=False, threads=threads)[0].parts[0] for threads in (1, 3))

    assert np.array_equal(one.poses.centers, three.poses.centers)
    assert np.array_equal(one.points, three.points)


@pytest.mark.parametrize("seed", range(3))
def test_random_matches_are_not_called_a_map(seed):
    walk, rng = simulate_walk(SHORT), np.random.default_rng(seed)
    xy = rng.uniform((0, 0), (640, 480), walk.correspondences.keypoints.xy.shape)

    with pytest.raises(ReconstructionError):
        solve(walk, with_keypoints(walk, xy=xy), hold=False)


def test_too_few_matches_are_refused():
    walk = simulate_walk(SHORT)
    few = [Pair(0, 1, np.zeros((3, 2), int), False)]

    with pytest.raises(ReconstructionError, match="share enough points"):
        solve(walk, replace(walk.correspondences, pairs=few))


def test_depths_that_disagree_with_the_next_image_are_flagged():
    walk = simulate_walk(replace(SHORT, depth_priors=True))
    keypoints = walk.correspondences.keypoints
    wrong = np.arange(len(keypoints.xy)) % 23 == 0
    spoiled = with_keypoints(walk, depth=keypoints.depth * np.where(wrong, 2.5, 1))

    suspect = reconstruct(spoiled, MapperOptions(), hold_cameras=True).estimate.suspect_depth

    assert suspect[wrong].mean() > 0.9
    assert suspect[~wrong].mean() < 0.2


def test_depth_halves_the_drift_of_a_walk_with_weak_parallax():
    weak = WalkOptions(
        num_keyframes=150,
        length=250,
        depth_range=(60, 240),
        mean_lifetime=4,
        tracks_per_image=70,
        pixel_noise=1.5,
    )

    with_depth, without = (
        solve(simulate_walk(replace(weak, depth_priors=d)))[1] for d in (True, False)
    )

    assert with_depth.ate_rmse < 0.5 * without.ate_rmse


def test_false_loops_beat_the_cauchy_loss_but_not_the_chain():
    corridor = replace(
        CIRCUIT, shape="straight", view_angle=0, depth_range=(5, 30), false_loop_share=0.3
    )
    walk = simulate_walk(replace(corridor, track_drift=0.3))

    assert solve(walk, vet_loops=False)[1].ate_rmse > 1
    assert solve(walk)[1].ate_rmse < 0.2


def with_a_rest(given, count):
    """The last image comes `count` more times, and its keypoints barely change."""
    keypoints, last = given.keypoints, len(given.names) - 1
    own = np.arange(*keypoints.offsets[-2:])
    rows = np.append(np.arange(len(keypoints.xy)), np.tile(own, count))
    xy = keypoints.xy[rows]
    xy[len(keypoints.xy) :] += np.random.default_rng(0).normal(0, 0.02, (count * len(own), 2))
    offsets = np.append(keypoints.offsets, len(keypoints.xy) + len(own) * np.arange(1, count + 1))
    same = np.column_stack([own, own]).astype(np.int32) - np.int32(own[0])
    images = np.arange(last + 1 + count)
    return replace(
        given,
        names=[f"{index:06d}.jpg" for index in images],
        camera_indices=np.zeros(len(images), np.int32),
        keypoints=replace(keypoints, offsets=offsets, xy=xy, covariance=keypoints.covariance[rows]),
        pairs=[*given.pairs, *(Pair(i, i + 1, same, False) for i in range(last, last + count))],
        times=given.times[1] * images,
    )


def test_a_long_rest_makes_no_outliers_of_the_walk_before_it():
    walk = simulate_walk(SHORT).correspondences

    def inliers_of_the_walk(given):
        rows = reconstruct(given, MapperOptions(), True, 1).estimate.tracks.keypoints
        return np.count_nonzero(rows < len(walk.keypoints.xy))

    assert inliers_of_the_walk(with_a_rest(walk, 100)) > 0.97 * inliers_of_the_walk(walk)
