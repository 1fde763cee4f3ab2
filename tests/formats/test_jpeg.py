import cv2
import numpy as np
import pytest

from clips import texture
from vidmap_hloc.formats.jpeg import decode_jpeg, encode_jpeg


@pytest.mark.parametrize(
    ("size", "min_pixels", "expected"),
    [
        ((320, 240), np.inf, (320, 240)),
        ((320, 240), 160 * 120, (160, 120)),
        ((320, 240), 160 * 120 + 1, (320, 240)),
        ((320, 240), 1, (80, 60)),
        ((322, 240), 1, (161, 120)),
        ((321, 240), 1, (321, 240)),
    ],
)
def test_a_smaller_picture_shows_the_same_places(size, min_pixels, expected):
    bgr = texture(size, grain=16)

    decoded = decode_jpeg(encode_jpeg(bgr), False, min_pixels)

    shrunk = cv2.resize(bgr, expected, interpolation=cv2.INTER_AREA)
    assert decoded.shape == shrunk.shape
    assert cv2.absdiff(decoded, shrunk).mean() < 2
