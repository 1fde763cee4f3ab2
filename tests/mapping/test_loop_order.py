"""A false loop that the chain could bend to must not keep the true ones of its revisit out."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from drift import bent
from glomap_ext.graph import Nodes
from vidmap_hloc.evaluation.simulation import WalkOptions, simulate_walk
from vidmap_hloc.mapping.adjustment.sampling import within_parts
from vidmap_hloc.mapping.loops.poses import estimate_loop_poses
from vidmap_hloc.mapping.loops.vetting import bend_to, chain_edges, vet_loops
from vidmap_hloc.mapping.mapper import reconstruct
from vidmap_hloc.mapping.options import MapperOptions

COUNT = 300


@cache
def circuit():
    """The map of its chain alone, and its loop pairs."""
    given = simulate_walk(WalkOptions(num_keyframes=COUNT, length=150, shape="circuit"))
    given = given.correspondences
    chain = replace(given, pairs=[pair for pair in given.pairs if not pair.is_loop])
    pairs = [pair for pair in given.pairs if pair.is_loop]
    return reconstruct(chain, MapperOptions(), hold_cameras=True), pairs


def drifted_circuit(log_scales):
    mapped, pairs = circuit()
    drifted = bent(mapped, log_scales, np.zeros(COUNT))
    return drifted, mapped.context, estimate_loop_poses(pairs, drifted, mapped.context)


@pytest.mark.parametrize("share_of_drift", [0.5, 0.7, 1.0])
def test_a_weak_false_loop_yields_to_the_true_ones(share_of_drift):
    estimate, context, loops = drifted_circuit(np.log(np.linspace(1, 1.2, COUNT)))
    state, true = estimate.state, loops[len(loops) // 2]
    offset = state.centers[true.target] - state.centers[true.source]
    drift = state.cam_from_world[true.source] @ offset - true.target_center_in_source
    center = true.target_center_in_source + share_of_drift * drift
    false = replace(true, target_center_in_source=center, inliers=true.inliers / 3)

    chain = chain_edges(estimate, np.arange(COUNT) - 1, context)
    closed = vet_loops([false, *loops], estimate, chain, context)

    assert not any(loop is false for loop in closed.accepted)
    assert len(closed.accepted) > 0.9 * len(loops)


def as_in(nodes, loop):
    rotations, centers, log_scales = vars(nodes).values()
    source, target = loop.source, loop.target
    offset = rotations[source] @ (centers[target] - centers[source]) / np.exp(log_scales[source])
    return replace(
        loop,
        target_from_source=rotations[target] @ rotations[source].T,
        target_center_in_source=offset,
        log_scale_ratio=log_scales[target] - log_scales[source],
    )


def test_loops_are_not_rejected_with_one_elsewhere_whose_bend_happens_to_close_them():
    """A step of scale is too much for the few links of a short loop, but not for the circuit."""
    estimate, context, loops = drifted_circuit(np.zeros(COUNT))
    state, edges = estimate.state, chain_edges(estimate, np.arange(COUNT) - 1, context)
    chain = Nodes(state.cam_from_world, state.centers, np.zeros(COUNT))
    short = as_in(chain, replace(loops[0], source=110, target=190, depth=1e3))
    short = replace(short, log_scale_ratio=1.5)
    nodes = bend_to([short], estimate, edges).nodes
    loops = [as_in(nodes, loop) for loop in loops]

    closed = vet_loops([short, *loops], estimate, edges, context)

    assert len(closed.accepted) == len(loops)
    assert not any(loop is short for loop in closed.accepted)


def in_two_parts():
    """The circuit cut in half, its chain, the true loops, and as many that join it wrongly."""
    estimate, context, loops = drifted_circuit(np.zeros(COUNT))
    state, is_later = estimate.state, np.arange(COUNT) >= COUNT // 2
    roots = COUNT // 2 * is_later
    apart = replace(estimate, roots=roots, tracks=within_parts(estimate.tracks, roots, context))
    parents = np.where(roots == np.arange(COUNT), -1, np.arange(COUNT) - 1)
    # As if the second half began where the first does.
    centers = state.centers + np.outer(is_later, state.centers[0] - state.centers[COUNT // 2])
    nodes = Nodes(state.cam_from_world, centers, np.zeros(COUNT))
    false = [
        as_in(nodes, replace(loop, source=20 + k, target=170 + k, fitting=loop.fitting[:0]))
        for k, loop in enumerate(loops)
    ]
    return (apart, chain_edges(apart, parents, context), context), loops, false


@pytest.mark.parametrize("strength", [0.8, 1.5])
def test_a_join_that_fails_leaves_the_true_one_its_turn(strength):
    settings, loops, false = in_two_parts()
    false = [replace(loop, inliers=strength * loop.inliers) for loop in false]
    false[0] = replace(false[0], inliers=2 * max(loop.inliers for loop in loops))

    closed = vet_loops([*false, *loops], *settings)

    assert not closed.roots.any()
    assert {id(loop) for loop in closed.accepted} == {id(loop) for loop in loops}


def test_a_join_with_a_rival_must_confirm_more(monkeypatch):
    (estimate, chain, context), loops, false = in_two_parts()
    settings = estimate, chain, replace(context, times=None)  # so that no gap holds the join
    monkeypatch.setattr(
        "vidmap_hloc.mapping.loops.joins._Views.confirmed_shares", lambda *_: (0.8, 0.8)
    )

    assert vet_loops(loops, *settings).accepted
    assert not vet_loops([*false, *loops], *settings).accepted
