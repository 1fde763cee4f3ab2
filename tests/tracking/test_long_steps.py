import cv2
import numpy as np

from clips import to_gray
from footage import frames_of, room, track
from vidmap_hloc.evaluation.scenes import demo_room, straight_road
from vidmap_hloc.models.corners import corner_seeds
from vidmap_hloc.models.patch_matcher import PatchMatcher
from vidmap_hloc.models.sift import SiftCache
from vidmap_hloc.video.frame import Frame


def views_of(*images):
    matcher = PatchMatcher(SiftCache(), 1)
    frames = (Frame(k, k, to_gray(image), lambda: None, None) for k, image in enumerate(images))
    return matcher, *map(matcher.view, frames)


def test_tilted_copies_match_a_slant_that_sift_cannot():
    image = demo_room(2).render(0)[0]
    slant = np.array([[0.3, 0.12, 180], [-0.06, 1.05, 10]])
    matcher, source, target = views_of(
        image, cv2.warpAffine(cv2.blur(image, (3, 1)), slant, (640, 480))
    )
    points = corner_seeds(source.picture, 500)[0]

    def right(matches):
        errors = np.linalg.norm(matches.points - points @ slant[:, :2].T - slant[:, 2], axis=1)
        return np.count_nonzero(errors[matches.certainty > 0] < 1)

    assert right(matcher.match(source, target, points, None)) < 20
    assert right(matcher.match_widely(source, target, points)) > 200


def test_two_places_have_no_wide_matches():
    matcher, source, target = views_of(demo_room(2).render(0)[0], straight_road(2).render(0)[0])

    matches = matcher.match_widely(source, target, corner_seeds(source.picture, 500)[0])

    assert not matches.certainty.any()


def test_sparse_frames_do_not_wait_for_a_place_to_return():
    place, elsewhere = room()[1][::6], frames_of(straight_road(20, (320, 240)))[::5]

    keyframes = track([*place[:5], *elsewhere, *place[4:7]])

    assert all(np.diff(keyframe.following.offsets).all() for keyframe in keyframes)
    seen = {keyframe.index: keyframe.tracks.seen for keyframe in keyframes}
    assert not seen[5].is_in(seen[4]).any()
    assert seen[9].is_in(seen[4]).sum() > 100


def test_good_frames_after_a_jump_are_not_passed_over_for_a_weak_return():
    place, elsewhere = room()[1], frames_of(straight_road(10, (320, 240)))
    glimpse = np.where(np.arange(320)[:, None] < 70, place[7], elsewhere[-1])

    keyframes = track([*place[:8], *elsewhere, glimpse])

    assert 8 in [keyframe.index for keyframe in keyframes]
    assert all(np.diff(keyframe.following.offsets).all() for keyframe in keyframes)
