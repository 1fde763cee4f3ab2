"""Simulated walks with one bad link: it is outvoted, or its sides are not trusted together."""

from dataclasses import replace

import numpy as np
import pytest

from drift import bent
from glomap_ext.solver import SolverOptions
from vidmap_hloc.evaluation.metrics import evaluate
from vidmap_hloc.evaluation.simulation import WalkOptions, simulate_walk
from vidmap_hloc.geometry import quaternions
from vidmap_hloc.geometry.alignment import fit_sim3
from vidmap_hloc.geometry.poses import Trajectory
from vidmap_hloc.mapping.adjustment.sampling import retriangulate
from vidmap_hloc.mapping.core.context import Context
from vidmap_hloc.mapping.core.forest import Forest
from vidmap_hloc.mapping.loops.closing import close_loops
from vidmap_hloc.mapping.loops.joins import across_gaps
from vidmap_hloc.mapping.loops.poses import estimate_loop_poses
from vidmap_hloc.mapping.loops.vetting import chain_edges, vet_loops
from vidmap_hloc.mapping.mapper import reconstruct
from vidmap_hloc.mapping.options import MapperOptions
from vidmap_hloc.mapping.start.breaks import split_at_breaks
from vidmap_hloc.mapping.trust.deviations import find_deviations
from vidmap_hloc.mapping.trust.gauge import Gauge
from vidmap_hloc.mapping.trust.links import check_links
from vidmap_hloc.mapping.trust.noise import noise_of
from vidmap_hloc.pipeline.solve import solve
from vidmap_hloc.scene.correspondences import Timeline
from vidmap_hloc.support.progress import Progress

CIRCUIT = WalkOptions(num_keyframes=80, length=40, shape="circuit", tracks_per_image=300)
LINK = 40


def solved_from(given):
    settings = {"hold_cameras": True, "wants_metres": False, "threads": 1, "progress": Progress()}
    return solve(given, Timeline.of_images(len(given.names)), MapperOptions(), **settings)


def error_of(walk, solved, chosen):
    frames = solved.frames[0][chosen]
    found = Trajectory(walk.trajectory.times[frames.indices], frames.poses)
    return evaluate(found, walk.trajectory, time_offset=0.0).ate_rmse


def crosses(pair):
    return pair.first <= LINK < pair.second and not pair.is_loop


def with_false_link(walk, degrees):
    """Thirty matches are all that crosses `LINK`, and they fit a turn that is so far off."""
    given, keypoints = walk.correspondences, walk.correspondences.keypoints
    own = next(pair for pair in given.pairs if (pair.first, pair.second) == (LINK, LINK + 1))
    matches, xy = own.matches[:30], keypoints.xy.copy()
    rows = matches[:, 1] + keypoints.offsets[LINK + 1]
    turn = quaternions.from_vectors(np.array([[0, 0, np.radians(degrees)]]))[0]
    xy[rows] = walk.camera.img_from_cam(walk.camera.cam_ray_from_img(xy[rows]) @ turn.T)
    pairs = [replace(own, matches=matches)]
    for pair in given.pairs:
        is_moved = np.isin(pair.matches[:, 0], matches[:, 1]) & (pair.first == LINK + 1)
        pairs += [replace(pair, matches=pair.matches[~is_moved])] * (not crosses(pair))
    pairs.sort(key=lambda pair: (pair.first, pair.second))
    return replace(given, pairs=pairs, keypoints=replace(keypoints, xy=xy))


@pytest.mark.parametrize("seed", [0, 1])
def test_loops_that_agree_outvote_a_thin_link(seed):
    walk = simulate_walk(replace(CIRCUIT, seed=seed, shape="laps", num_laps=2))

    solved = solved_from(with_false_link(walk, 60))

    assert solved.sparse_map.loop_accepted.mean() > 0.9 and solved.trusted(0).mean() > 0.9
    assert error_of(walk, solved, solved.trusted(0)) < 0.05


def test_a_true_thin_link_stays_when_the_loops_only_show_a_large_drift():
    walk = simulate_walk(CIRCUIT)
    given, count = with_false_link(walk, 0), CIRCUIT.num_keyframes
    chain = replace(given, pairs=[pair for pair in given.pairs if not pair.is_loop])
    mapped = reconstruct(chain, MapperOptions(), hold_cameras=True)
    drifted, context = bent(mapped, np.zeros(count), np.linspace(0, 60, count)), mapped.context
    loops, parents = [pair for pair in given.pairs if pair.is_loop], np.arange(count) - 1
    poses = estimate_loop_poses(loops, drifted, context)
    assert not vet_loops(poses, drifted, chain_edges(drifted, parents, context), context).accepted

    closed, tracks, _ = close_loops(drifted, mapped.tracked, loops, parents, context)

    centers, true = closed.state.centers, walk.poses.centers
    assert fit_sim3(centers, true).errors(centers, true).max() < 0.1
    images = context.measurements.images[tracks.keypoints]
    assert np.sum((images[:-1] == LINK) & (images[1:] == LINK + 1)) >= 25


def test_without_loops_the_sides_of_a_thin_link_are_not_trusted_together():
    walk = simulate_walk(replace(CIRCUIT, loops_per_image=0))

    solved = solved_from(with_false_link(walk, 20))

    trusted = solved.frames[0].indices[solved.trusted(0)]
    assert len(trusted) > 30 and np.ptp(trusted // (LINK + 1)) == 0
    assert error_of(walk, solved, solved.trusted(0)) < 0.05


def test_a_place_that_looks_alike_does_not_join_the_sides_of_a_gap():
    """The false loops agree with each other, but the walker cannot have gone there in a moment."""
    walk = simulate_walk(replace(CIRCUIT, shape="straight", false_loop_share=0.3))
    given = walk.correspondences
    assert sum(p.is_loop and p.first < LINK < p.second for p in given.pairs) > 10
    pairs = [p for p in given.pairs if not crosses(p) and LINK not in (p.first, p.second)]

    solved = solved_from(replace(given, pairs=pairs))

    assert len(solved.frames) == 2 and not solved.sparse_map.loop_accepted.any()


@pytest.mark.parametrize(("degrees", "is_near"), [(0, True), (90, False)])
def test_across_a_short_gap_a_near_place_must_face_the_right_way(degrees, is_near):
    walk = simulate_walk(replace(CIRCUIT, loops_per_image=0))
    mapped = reconstruct(walk.correspondences, MapperOptions(), hold_cameras=True)
    state, is_later = mapped.estimate.state, np.arange(80) > LINK
    turns = quaternions.from_vectors(np.outer(is_later, [0, 0, np.radians(degrees)]))
    joined = mapped.estimate.with_state(replace(state, cam_from_world=turns @ state.cam_from_world))

    assert across_gaps(is_later.astype(int), joined, mapped.context) == (is_near, False)


def test_an_image_between_two_cuts_goes_with_the_side_that_it_shares_most_with():
    walk = simulate_walk(replace(CIRCUIT, loops_per_image=0))
    mapped = reconstruct(walk.correspondences, MapperOptions(), hold_cameras=True)
    tracks, images = mapped.tracked, mapped.context.measurements.images[mapped.tracked.keypoints]
    # A few tracks come to the image from before it, and all are outliers.
    is_false = (tracks.sums(images < LINK) > 0) & (tracks.sums(images >= LINK) > 0)
    tracks = tracks.where((~is_false | (np.cumsum(is_false) % 10 == 0))[tracks.points])
    inliers = mapped.estimate.with_tracks(tracks.where(~is_false[tracks.points]))
    forest = Forest(np.arange(80), np.arange(80) - 1, np.zeros(80, int))

    roots = split_at_breaks(inliers, tracks, forest, mapped.context)[0].roots

    assert roots[LINK] == roots[LINK + 5] != roots[LINK - 5]


def test_a_factor_too_dense_to_be_exact_gives_no_smaller_sigmas(monkeypatch):
    walk = simulate_walk(
        replace(CIRCUIT, num_keyframes=200, shape="laps", num_laps=5, loops_per_image=4)
    )
    mapped = solved_from(walk.correspondences).mapped
    noise = noise_of(mapped.estimate, mapped.context)

    def variance(max_fill_work):
        options = SolverOptions(max_fill_work=max_fill_work)
        monkeypatch.setattr(Context, "solver", lambda *_, **__: options)
        found = find_deviations(mapped, np.zeros(200, bool), noise, np.ones(200))
        gauge = Gauge(mapped.sparse_map.parts[0].poses, np.ones(200))
        variances = gauge.variances(found.posterior, found.posterior.marginals(), np.arange(200))
        assert found.posterior.is_exact
        return variances[:, 0].mean()

    assert variance(9) > 1.05 * variance(1e12)


def test_a_slip_of_scale_that_the_tracks_dispute_parts_two_segments():
    walk = simulate_walk(replace(CIRCUIT, loops_per_image=0))
    mapped = solved_from(walk.correspondences).mapped
    state, context, hinge = (
        mapped.estimate.state,
        mapped.context,
        mapped.estimate.state.centers[LINK],
    )
    centers = np.vstack([state.centers[:LINK], hinge + 1.3 * (state.centers[LINK:] - hinge)])
    slipped = mapped.estimate.with_state(replace(state, centers=centers))
    slipped = retriangulate(slipped, mapped.linked, context, max_sigmas=5)
    everywhere, no_steps = np.ones(80, bool), np.zeros((1, 80, 8))

    before, after = (
        check_links(
            replace(mapped, estimate=own), everywhere, ~everywhere, no_steps, np.ones(80), 1.0
        ).groups
        for own in (mapped.estimate, slipped)
    )

    assert before[10] == before[70] >= 0
    assert min(after[10], after[70]) >= 0 and after[10] != after[70]


def test_several_loops_may_bend_the_chain_further_than_a_lone_one():
    walk = simulate_walk(CIRCUIT)
    given = walk.correspondences
    mapped = reconstruct(given, MapperOptions(loop_closure=False), hold_cameras=True)
    pairs = [pair for pair in given.pairs if pair.is_loop]
    true = estimate_loop_poses(pairs, mapped.estimate, mapped.context)[0]

    def passed_shifts(count):
        each = (
            replace(true, target_center_in_source=true.target_center_in_source + shift * true.depth)
            for shift in np.geomspace(0.05, 5, 25)
        )
        chain = chain_edges(mapped.estimate, np.arange(80) - 1, mapped.context)
        settings = mapped.estimate, chain, mapped.context
        return sum(bool(vet_loops([loop] * count, *settings).accepted) for loop in each)

    assert 0 < passed_shifts(1) < passed_shifts(3) < 25
