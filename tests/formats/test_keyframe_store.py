import cv2
import numpy as np
import pytest

from clips import texture
from vidmap_hloc.formats.keyframe_store import KeyframeStore
from vidmap_hloc.scene.correspondences import FollowingFrames
from vidmap_hloc.scene.keyframe import Keyframe, TrackSet

SIZE = 400, 300


@pytest.mark.parametrize(
    ("working_size", "for_colors"), [((320, 240), SIZE), ((180, 135), (180, 135))]
)
def test_a_picture_comes_back_at_full_size_and_at_the_working_size(
    tmp_path, working_size, for_colors
):
    rgb, nothing = texture(SIZE, grain=16), np.zeros(0)
    keyframe = Keyframe(7, 0.0, TrackSet(*[nothing] * 6), FollowingFrames(*[nothing] * 7))
    KeyframeStore(tmp_path, working_size).add(keyframe, rgb, None)

    (picture,) = KeyframeStore(tmp_path, working_size).pictures()

    def shrunk(image, size):
        return cv2.resize(image, size, interpolation=cv2.INTER_AREA)

    gray = shrunk(cv2.cvtColor(rgb, cv2.COLOR_RGB2GRAY), working_size)
    assert cv2.absdiff(picture.gray, gray).mean() < 2
    assert cv2.absdiff(picture.rgb(), rgb).mean() < 3
    assert cv2.absdiff(picture.rgb(np.prod(working_size)), shrunk(rgb, for_colors)).mean() < 4
