import functools
from dataclasses import replace

import numpy as np
import pytest

from footage import OPTIONS, SMALL, frames_of, room, track, true_places
from vidmap_hloc.evaluation.scenes import straight_road
from vidmap_hloc.tracking.density import choose_seeds, thin


@functools.cache
def tracked_room():
    return track(room()[1])


def errors_between(scene, first, second):
    """Of the common tracks in the second keyframe, and those tracks."""
    rows, later_rows = first.tracks.seen.shared_with(second.tracks.seen)
    start, end = first.tracks.seen[rows], second.tracks.seen[later_rows]
    truth = true_places(scene, first.index, second.index, start.xy)
    return np.linalg.norm(end.xy - truth, axis=1), end


def test_tracks_stay_on_their_points_and_know_how_well():
    keyframes = tracked_room()

    errors, tracks = errors_between(room()[0], keyframes[0], keyframes[3])

    assert len(errors) > 150
    assert np.median(errors) < 0.15
    variance = np.trace(tracks.covariance, axis1=1, axis2=2)
    surer = variance < np.median(variance)
    assert np.median(errors[surer]) < 0.6 * np.median(errors[~surer])


def test_multi_flow_drifts_less_than_chaining():
    scene, images = room()
    rng = np.random.default_rng(0)
    noisy = [
        np.clip(image + rng.normal(0, 4, image.shape), 0, 255).astype("u1") for image in images[:17]
    ]

    def drift(multi_flow):
        keyframes = track(noisy, replace(OPTIONS, max_interval=1, multi_flow=multi_flow))
        return np.median(errors_between(scene, keyframes[0], keyframes[16])[0])

    assert drift(True) < 0.9 * drift(False)


def test_every_frame_is_a_keyframe_or_follows_one():
    keyframes = tracked_room()

    listed = [
        index for keyframe in keyframes for index in (keyframe.index, *keyframe.following.indices)
    ]

    assert listed == list(range(60))
    assert 5 < len(keyframes) < 30
    assert min(np.diff(k.following.offsets).min(initial=999) for k in keyframes) > 100


def test_a_still_camera_needs_few_keyframes():
    keyframes = track([room()[1][0]] * 40)

    assert [keyframe.index for keyframe in keyframes] == [0, 30, 39]


def test_keyframes_keep_up_with_forward_motion():
    keyframes = track(frames_of(straight_road(20, (320, 180))))

    assert np.diff([keyframe.index for keyframe in keyframes]).max() <= 4


def test_descriptors_bridge_a_step_that_flow_cannot():
    image = room()[1][0]

    first, second = track([image, image[::-1, ::-1]])

    rows, later_rows = first.tracks.seen.shared_with(second.tracks.seen)
    turned = np.subtract(SMALL, 1) - first.tracks.seen.xy[rows]
    assert len(rows) > 200
    assert np.quantile(np.abs(second.tracks.seen.xy[later_rows] - turned), 0.9) < 0.1


def test_tracks_outlive_an_exposure_jump_and_a_brief_occlusion():
    scene, images = room()
    images = [image.copy() for image in images[:8]]
    images[3][:, :160] = 90
    images[4:] = [(0.5 * image).astype(np.uint8) for image in images[4:]]

    keyframes = track(images, replace(OPTIONS, max_interval=1))

    errors, tracks = errors_between(scene, keyframes[0], keyframes[-1])
    hidden = tracks.xy[:, 0] < 130
    assert hidden.sum() > 50
    assert np.median(errors[hidden]) < 0.3


def test_no_keypoint_lies_under_the_mask():
    mask = np.ones(SMALL[::-1], bool)
    mask[:, 200:] = False

    keyframes = track(room()[1][:20], mask=mask)

    assert max(keyframe.tracks.seen.xy[:, 0].max() for keyframe in keyframes) < 199.5


@pytest.mark.parametrize("stored", [1, 4, 7])
def test_a_resumed_pass_gives_the_same_tracks(stored):
    whole = tracked_room()
    window = whole[:stored][-OPTIONS.window :]
    indices = [keyframe.index for keyframe in window] + list(range(window[-1].index + 1, 60))

    rest = track(room()[1], indices=indices, resumed=window)[1:]

    assert len(rest) == len(whole) - stored > 0
    for ours, theirs in zip(rest, whole[stored:], strict=True):
        np.testing.assert_equal(vars(ours.tracks), vars(theirs.tracks))
        np.testing.assert_equal(vars(ours.following), vars(theirs.following))


def test_seeds_go_where_tracks_are_few():
    rng = np.random.default_rng(0)
    candidates, crowd = rng.uniform(0, 400, (600, 2)), rng.uniform(0, (200, 400), (600, 2))

    seeds = choose_seeds(candidates, np.ones(600), crowd, 700, (400, 400), rng)

    assert len(seeds) >= 100
    assert (seeds[:, 0] > 200).mean() > 0.7


def test_a_plain_region_gets_seeds_beside_a_vivid_one():
    rng = np.random.default_rng(0)
    candidates = rng.uniform(0, 400, (3000, 2))
    scores = np.where(candidates[:, 0] < 200, 1e4, 1)

    seeds = choose_seeds(candidates, scores, candidates[:0], 300, (400, 400), rng)

    assert (seeds[:, 0] > 200).sum() > 50


def test_thinning_spares_lone_points():
    rng = np.random.default_rng(0)
    lone = 50.0 * np.indices((5, 5)).reshape(2, -1).T + 100

    survives = thin(np.concatenate([lone, rng.normal(0, 1, (60, 2))]), 20, rng)

    assert survives[:25].all()
    assert survives[25:].mean() < 0.4
