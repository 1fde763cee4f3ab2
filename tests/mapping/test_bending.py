from dataclasses import replace

import numpy as np
import pytest

from vidmap_hloc.evaluation.simulation import WalkOptions, simulate_walk
from vidmap_hloc.geometry.alignment import fit_sim3
from vidmap_hloc.geometry.poses import Poses
from vidmap_hloc.mapping.adjustment.bending import unbend
from vidmap_hloc.mapping.adjustment.bundle import Round, refine_points
from vidmap_hloc.mapping.core.structure import carried_points
from vidmap_hloc.mapping.mapper import reconstruct
from vidmap_hloc.mapping.options import MapperOptions


@pytest.mark.parametrize("drift", [-0.3, 0.3])
def test_a_drift_of_scale_is_taken_out(drift):
    walk = simulate_walk(WalkOptions(num_keyframes=200, length=100))
    mapped = reconstruct(walk.correspondences, MapperOptions(), hold_cameras=True)
    state, context, scales = (
        mapped.estimate.state,
        mapped.context,
        np.exp(np.linspace(0, drift, 200)),
    )
    centers = np.cumsum(scales[:, None] * np.diff(state.centers, axis=0, prepend=0), axis=0)
    poses = Poses(state.cam_from_world, centers)
    points = carried_points(mapped.estimate, poses, scales, context.measurements)
    drifted = mapped.estimate.with_state(replace(state, centers=centers, points=points))
    drifted = refine_points(drifted, context)

    def error(estimate):
        own = estimate.state.centers
        return fit_sim3(own, walk.poses.centers).errors(own, walk.poses.centers).mean()

    assert error(unbend(drifted, context, Round())) < 0.25 * error(drifted)
