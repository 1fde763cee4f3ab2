"""A false loop that the chain could bend to must not keep the true ones of its revisit out."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from drift import bent
from vidmap_hloc.evaluation.simulation import WalkOptions, simulate_walk
from vidmap_hloc.mapping.loops.poses import estimate_loop_poses
from vidmap_hloc.mapping.loops.vetting import vet_loops
from vidmap_hloc.mapping.mapper import reconstruct
from vidmap_hloc.mapping.options import MapperOptions

COUNT = 300


@cache
def drifted_circuit():
    """Its chain, with a drift of scale that leaves the ends apart, and its loops."""
    given = simulate_walk(WalkOptions(num_keyframes=COUNT, length=150, shape="circuit"))
    given = given.correspondences
    chain = replace(given, pairs=[pair for pair in given.pairs if not pair.is_loop])
    mapped = reconstruct(chain, MapperOptions(), hold_cameras=True)
    drifted = bent(mapped, np.log(np.linspace(1, 1.2, COUNT)), np.zeros(COUNT))
    context = mapped.context
    pairs = [pair for pair in given.pairs if pair.is_loop]
    return drifted, context, estimate_loop_poses(pairs, drifted, context)


@pytest.mark.parametrize("share_of_drift", [0.5, 0.7, 1.0])
def test_a_weak_false_loop_yields_to_the_true_ones(share_of_drift):
    estimate, context, loops = drifted_circuit()
    state, true = estimate.state, loops[len(loops) // 2]
    offset = state.centers[true.target] - state.centers[true.source]
    drift = state.cam_from_world[true.source] @ offset - true.target_center_in_source
    center = true.target_center_in_source + share_of_drift * drift
    false = replace(true, target_center_in_source=center, inliers=true.inliers / 3)

    closed = vet_loops([false, *loops], estimate, np.arange(COUNT) - 1, context)

    assert not any(loop is false for loop in closed.accepted)
    assert len(closed.accepted) > 0.9 * len(loops)
