"""A loop may bend the chain as far as the chain is uncertain, and no further."""

from dataclasses import replace

import numpy as np
import pytest

from vidmap_hloc.evaluation.metrics import evaluate
from vidmap_hloc.evaluation.simulation import WalkOptions, simulate_walk
from vidmap_hloc.geometry.poses import Trajectory
from vidmap_hloc.mapping import mapper
from vidmap_hloc.mapping.loops import closing, vetting
from vidmap_hloc.mapping.options import MapperOptions

CIRCUIT = WalkOptions(num_keyframes=100, length=50, shape="circuit", tracks_per_image=300)
HINGE, SLIP = 50, 3.0


def with_hinge(given):
    """No track goes through the image `HINGE`, so nothing ties the scales on its two sides."""
    pairs = []
    for pair in given.pairs:
        if not pair.is_loop and HINGE in (pair.first, pair.second):
            side = int(pair.second == HINGE)
            pairs.append(replace(pair, matches=pair.matches[pair.matches[:, side] % 2 == side]))
        elif pair.is_loop or not pair.first < HINGE < pair.second:
            pairs.append(pair)
    return replace(given, pairs=pairs)


@pytest.fixture(autouse=True)
def slipped_chain(monkeypatch):
    def close_after_slip(estimate, tracks, pairs, parents, context):
        state, own = estimate.state, estimate.tracks
        is_later = own.sums(context.measurements.images[own.keypoints] > HINGE) > 0
        centers, points, hinge = state.centers.copy(), state.points.copy(), state.centers[HINGE]
        centers[HINGE:] = hinge + SLIP * (centers[HINGE:] - hinge)
        points[is_later] = hinge + SLIP * (points[is_later] - hinge)
        slipped = estimate.with_state(replace(state, centers=centers, points=points))
        return closing.close_loops(slipped, tracks, pairs, parents, context)

    monkeypatch.setattr(mapper, "close_loops", close_after_slip)


def solve(walk):
    """Without the pace, which would mend the slip too."""
    options = MapperOptions(carry_scale=False)
    result = mapper.reconstruct(with_hinge(walk.correspondences), options, True).sparse_map
    (part,) = result.parts
    estimate = Trajectory(walk.trajectory.times[part.images], part.poses)
    return result.loop_accepted, evaluate(estimate, walk.trajectory, time_offset=0.0).ate_rmse


def test_a_true_loop_mends_the_scale_across_a_weak_link(monkeypatch):
    walk = simulate_walk(CIRCUIT)

    accepted, error = solve(walk)

    assert accepted.mean() > 0.9 and error < 0.05
    monkeypatch.setattr(vetting, "link_sigmas", lambda _, first, *rest: np.zeros((len(first), 3)))
    assert solve(walk)[1] > 1


def test_a_slip_of_scale_also_frees_the_step_that_leaves_its_image():
    walk = simulate_walk(replace(CIRCUIT, loops_per_image=0))
    mapped = mapper.reconstruct(with_hinge(walk.correspondences), MapperOptions(), True)
    first = np.arange(HINGE - 2, HINGE + 2)

    of_scales = vetting.link_sigmas(mapped.estimate, first, first + 1, mapped.context)[:, 2]

    # A loop may have tied the image itself to either side.
    assert first[of_scales > 1].tolist() == [HINGE - 1, HINGE]


def test_a_weak_link_lets_no_false_loop_in():
    walk = simulate_walk(replace(CIRCUIT, false_loop_share=0.3))
    is_false = walk.is_false_loop[[pair.is_loop for pair in walk.correspondences.pairs]]

    accepted, error = solve(walk)

    assert not accepted[is_false].any() and error < 0.05
