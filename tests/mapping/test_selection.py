"""The search takes the true camera model, and nothing that only fits the noise."""

from dataclasses import replace

import numpy as np
import pytest

from vidmap_hloc.evaluation.simulation import WalkOptions, simulate_walk
from vidmap_hloc.mapping.core.camera_model import CameraModel
from vidmap_hloc.mapping.core.inputs import make_context
from vidmap_hloc.mapping.options import MapperOptions
from vidmap_hloc.mapping.selection.fitting import Fitter
from vidmap_hloc.mapping.selection.search import search

WALK = WalkOptions(
    num_keyframes=40, length=12, tracks_per_image=300, wobble=2, calibrated=False, track_drift=0.1
)
CENTER = np.array([320, 240])


def fitter_of(edit=lambda offsets, _: offsets, **walk):
    """`edit` takes the keypoints about the middle, and the time of each from 0 to 1."""
    given = simulate_walk(replace(WALK, **walk)).correspondences
    times = given.keypoints.image_indices()[:, None] / (WALK.num_keyframes - 1)
    xy = CENTER + edit(given.keypoints.xy - CENTER, times)
    given = replace(given, keypoints=replace(given.keypoints, xy=xy))
    return Fitter(given, np.zeros(len(xy), bool), make_context(given, MapperOptions(), False, 1))


EDITS = {
    CameraModel.PLAIN: lambda xy, _: xy,
    CameraModel.ZOOM: lambda xy, t: xy * (1 + 0.4 * t),
    CameraModel.SQUEEZE: lambda xy, _: xy * [0.7, 1],
    CameraModel.SLIDING_CROP: lambda xy, t: xy + 25 * np.sin(t * [17, 29]),
    CameraModel.OFF_CENTER: lambda xy, _: xy + np.array([130, 90]),
}


@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.parametrize("model", EDITS, ids=lambda model: model.name)
def test_the_true_model_wins_alone(model, seed):
    best = search(fitter_of(EDITS[model], seed=seed)).hypothesis

    assert best.model == model and not best.only_turns.any() and not best.left_out.any()


@pytest.mark.parametrize("zoom", [0, 0.4])
def test_a_camera_that_only_turns_gets_no_translation(zoom):
    fitter = fitter_of(lambda xy, t: xy * (1 + zoom * t), depth_range=(1e5, 2e5))

    best = search(fitter).hypothesis

    assert best.only_turns.all() and (CameraModel.ZOOM in best.model) == (zoom > 0)


def test_hardly_a_scored_track_is_fitted():
    fitter = fitter_of(tracks_per_image=1000)

    fitted = fitter.cold(fitter.plain).estimate.tracks.keypoints

    assert np.isin(fitter.tracks.subset(fitter.held_out.is_chosen).keypoints, fitted).mean() < 0.1


def test_leaving_out_sound_tracks_gains_nothing():
    fitter = fitter_of()
    best, left_out = fitter.cold(fitter.plain), np.zeros_like(fitter.plain.left_out)
    left_out[fitter.tracks.keypoints] = fitter.tracks.points % 3 == 0

    rival = fitter.warm(replace(fitter.plain, left_out=left_out), best)

    assert fitter.held_out.lead(rival, best, fitter.held_out.noise(rival, best)) < -0.2
