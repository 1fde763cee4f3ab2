"""A bend or a step of scale costs a long chain next to nothing, and must go all the same."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from vidmap_hloc.evaluation.simulation import WalkOptions, simulate_walk
from vidmap_hloc.geometry.alignment import fit_sim3
from vidmap_hloc.mapping.adjustment.bundle import Round, bundle_adjust, refine_points
from vidmap_hloc.mapping.adjustment.sampling import retriangulate
from vidmap_hloc.mapping.mapper import reconstruct
from vidmap_hloc.mapping.options import MapperOptions

COUNT = 200
RAMP = np.linspace(0, 1, COUNT)
STEP = 1.0 * (RAMP > 0.4)


@cache
def solved_walk():
    walk = simulate_walk(WalkOptions(num_keyframes=COUNT, length=COUNT / 2))
    return walk, reconstruct(walk.correspondences, MapperOptions(), hold_cameras=True)


def bent(mapped, log_scales, degrees):
    state, context = mapped.estimate.state, mapped.context
    turns = Rotation.from_rotvec(np.outer(degrees, [0.6, 0.8, 0]), degrees=True)
    links = turns.apply(np.diff(state.centers, axis=0, prepend=0)) * np.exp(log_scales)[:, None]
    rotations = state.cam_from_world @ turns.inv().as_matrix()
    moved = replace(state, cam_from_world=rotations, centers=np.cumsum(links, axis=0))
    estimate = retriangulate(mapped.estimate.with_state(moved), mapped.estimate.tracks, context)
    return refine_points(estimate, context)


@pytest.mark.parametrize("degrees", [0, 5])
@pytest.mark.parametrize("log_scales", [-0.3 * RAMP, 0.3 * RAMP, -0.15 * STEP, 0.15 * STEP])
def test_one_adjustment_straightens_the_chain(log_scales, degrees):
    walk, mapped = solved_walk()
    start = bent(mapped, log_scales, degrees * RAMP)

    def error(estimate):
        own = estimate.state.centers
        return fit_sim3(own, walk.poses.centers).errors(own, walk.poses.centers).mean()

    adjusted = bundle_adjust(start, mapped.context, Round())

    assert error(start) > 5 * error(mapped.estimate)
    assert error(adjusted) < error(mapped.estimate) + 0.1 * error(start)
