"""Two stretches of a rendered room are tracked apart, and joined."""

import functools

import numpy as np

from clips import texture, to_gray
from footage import SMALL, room, true_places
from vidmap_hloc.models.corners import corner_seeds
from vidmap_hloc.models.patch_matcher import PatchMatcher
from vidmap_hloc.models.sift import SiftCache
from vidmap_hloc.tracking.options import TrackingOptions
from vidmap_hloc.tracking.seams import Seam, arrived
from vidmap_hloc.tracking.span import ViewedFrame
from vidmap_hloc.tracking.tracker import Tracker
from vidmap_hloc.video.frame import Frame

OPTIONS = TrackingOptions()
CUT = 20


def track_from(images, start, cuts=()):
    """The keyframes, and the cut at which they end."""
    matcher, keyframes = PatchMatcher(SiftCache(), 1), []
    frames = (Frame(k, k / 30, to_gray(images[k]), lambda: None) for k in range(start, len(images)))
    tracker = Tracker(matcher, corner_seeds, OPTIONS, lambda found, _: keyframes.append(found))
    last = tracker.run((ViewedFrame(frame, matcher.view(frame)) for frame in frames), cuts=cuts)
    return keyframes, last and last.frame.index


@functools.cache
def stretches():
    images = room()[1][:40]
    earlier, end = track_from(images, 0, {CUT})
    assert end == CUT
    return earlier, track_from(images, CUT)[0]


def joined(mask=None):
    earlier, later = stretches()
    seam = Seam(arrived(earlier[-1].tracks), later[0], SMALL, OPTIONS)
    return earlier[:-1], [seam.carry(keyframe, mask) for keyframe in later]


def test_tracks_stay_on_their_points_across_a_seam():
    earlier, later = joined()
    before, after = earlier[-1].tracks.seen, later[2].tracks

    rows, later_rows = before.shared_with(after)
    truth = true_places(room()[0], earlier[-1].index, later[2].index, before.xy[rows])

    assert len(rows) > 100
    # Taking the seeds for the tracks would leave more than a pixel.
    assert np.median(np.linalg.norm(after.xy[later_rows] - truth, axis=1)) < 0.2


def test_guides_move_with_their_tracks():
    keyframe = joined()[1][0]
    following = keyframe.following
    first = slice(*following.offsets[:2])
    start = keyframe.tracks.xy[following.keypoints[first]]

    truth = true_places(room()[0], CUT, following.indices[0], start)

    assert np.quantile(np.linalg.norm(following.xy[first] - truth, axis=1), 0.8) < 0.3


def test_ids_stay_sorted_and_apart():
    for keyframe in joined()[1]:
        assert (np.diff(keyframe.tracks.ids) > 0).all()


def test_no_track_is_carried_under_a_mask():
    mask = np.ones(SMALL[::-1], bool)
    mask[:, 160:] = False
    earlier, later = joined(mask)

    _, rows = earlier[-1].tracks.shared_with(later[1].tracks)

    assert len(rows) > 30
    assert later[1].tracks.xy[rows, 0].max() < 159.5


def test_a_cut_that_no_track_reaches_is_passed_over():
    images = list(room()[1][:40])
    images[CUT] = texture(SMALL)

    assert track_from(images, 0, {CUT, 30})[1] == 30
