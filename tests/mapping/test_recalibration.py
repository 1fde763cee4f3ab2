"""A held calibration that is a little wrong, and one that is another camera's."""

from dataclasses import replace

import numpy as np

from glomap_ext.posterior import CENTER
from vidmap_hloc.evaluation.simulation import WalkOptions, simulate_walk
from vidmap_hloc.geometry.alignment import fit_sim3
from vidmap_hloc.mapping.mapper import reconstruct
from vidmap_hloc.mapping.options import MapperOptions
from vidmap_hloc.mapping.trust.recalibration import recalibrated

WALK = WalkOptions(num_keyframes=60, length=30, shape="circuit", loops_per_image=0, wobble=2)


def mapped_with(zoom=1.0, k1=0.0, hold=True):
    given = (walk := simulate_walk(WALK)).correspondences
    offsets = given.keypoints.xy - (320, 240)
    factors = zoom * (1 + k1 * (offsets**2).sum(axis=1, keepdims=True) / WALK.focal**2)
    keypoints = replace(given.keypoints, xy=offsets * factors + (320, 240))
    return reconstruct(replace(given, keypoints=keypoints), MapperOptions(), hold), walk.poses


def test_the_step_to_a_free_lens_leads_to_the_true_path():
    mapped, truth = mapped_with(k1=0.02)

    step = recalibrated(mapped)[1]

    held = mapped.estimate.state.centers
    before, after = (
        np.median(fit_sim3(own, truth.centers).errors(own, truth.centers))
        for own in (held, held + step[:, CENTER])
    )
    assert after < 0.3 * before


def test_another_cameras_focal_is_not_excused():
    assert recalibrated(mapped_with(zoom=1.08)[0]) is None


def test_a_lens_that_was_free_has_nothing_to_gain():
    assert recalibrated(mapped_with(hold=False)[0]) is None
