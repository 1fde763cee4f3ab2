import cv2
import numpy as np
import pytest

from vidmap_hloc.geometry.sizes import resize, resize_mask


def phases(size):
    """Of a diagonal wave, at the pixels' centres."""
    x, y = ((np.arange(side) + 0.5) / side for side in size)
    return 10 * np.pi * (x + y[:, None])


@pytest.mark.parametrize("size", [(380, 285), (277, 208), (204, 153), (133, 100), (277, 300)])
def test_a_shrunk_picture_stays_in_place(size):
    shrunk = resize(np.sin(phases((400, 300))).astype(np.float32), size)

    shift = 2 * np.mean(shrunk * np.cos(phases(size))) * size[0] / (10 * np.pi)

    assert abs(shift) < 0.01  # pixels


@pytest.mark.parametrize("size", [(333, 250), (277, 208), (204, 153)])
def test_noise_is_averaged_as_over_areas(size):
    noise = np.random.default_rng(0).integers(0, 256, (300, 400), np.uint8)

    averaged = cv2.resize(noise, size, interpolation=cv2.INTER_AREA)

    assert resize(noise, size).std() == pytest.approx(averaged.std(), rel=0.2)


def test_no_hidden_pixel_is_lost_from_a_shrunk_mask():
    for column in range(100, 120):
        usable = np.ones((300, 400), bool)
        usable[:, column] = False
        covering = [int(side * 277 / 400) for side in (column + 0.05, column + 0.95)]

        assert not resize_mask(usable, (277, 208))[:, covering].any()
