"""Gives a solved chain the drift that a real one gathers."""

from dataclasses import replace

import numpy as np
from scipy.spatial.transform import Rotation

from vidmap_hloc.mapping.adjustment.bundle import refine_points
from vidmap_hloc.mapping.adjustment.sampling import retriangulate


def bent(mapped, log_scales, degrees):
    state, context = mapped.estimate.state, mapped.context
    turns = Rotation.from_rotvec(np.outer(degrees, [0.6, 0.8, 0]), degrees=True)
    links = turns.apply(np.diff(state.centers, axis=0, prepend=0)) * np.exp(log_scales)[:, None]
    rotations = state.cam_from_world @ turns.inv().as_matrix()
    moved = replace(state, cam_from_world=rotations, centers=np.cumsum(links, axis=0))
    estimate = retriangulate(mapped.estimate.with_state(moved), mapped.estimate.tracks, context)
    return refine_points(estimate, context)
