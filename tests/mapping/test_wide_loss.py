"""A closed loop may leave points beside a camera, where their errors in pixels have no bound."""

from dataclasses import replace

import numpy as np
import pytest

from vidmap_hloc.evaluation.simulation import WalkOptions, simulate_walk
from vidmap_hloc.geometry.alignment import fit_sim3
from vidmap_hloc.mapping.adjustment.bundle import adjust_from_afar
from vidmap_hloc.mapping.adjustment.lens_model import basic_parameters
from vidmap_hloc.mapping.mapper import reconstruct
from vidmap_hloc.mapping.options import MapperOptions

LENGTH = 10


@pytest.fixture(scope="module")
def solved():
    walk = simulate_walk(WalkOptions(num_keyframes=40, length=LENGTH))
    return walk.poses.centers, reconstruct(walk.correspondences, MapperOptions())


@pytest.mark.parametrize("seed", range(3))
def test_points_beside_a_camera_do_not_wreck_the_path(solved, seed):
    true, mapped = solved
    state, tracks, context = mapped.estimate.state, mapped.estimate.tracks, mapped.context
    chosen = np.random.default_rng(seed).choice(len(tracks), 30, replace=False)
    images = context.measurements.images[tracks.keypoints[tracks.starts[chosen]]]
    points = state.points.copy()
    distances = np.linalg.norm(points[chosen] - state.centers[images], axis=1, keepdims=True)
    beside = np.array([0.3, 0.1, 0.001]) @ state.cam_from_world[images]
    points[chosen] = state.centers[images] + distances * beside
    start = mapped.estimate.with_state(replace(state, points=points))

    found = adjust_from_afar(start, context, basic_parameters(context)).state.centers

    assert fit_sim3(found, true).errors(found, true).max() < 0.005 * LENGTH
