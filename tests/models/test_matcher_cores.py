"""The parts of the learned matchers that need no torch."""

import weakref

import numpy as np
import pytest

from vidmap_hloc.models.dense_matcher import DenseField, DenseMatcher, sample_field
from vidmap_hloc.models.grid_seeds import with_grid
from vidmap_hloc.models.protocols import Warp
from vidmap_hloc.models.sparse_matcher import Keypoints, SparseMatcher
from vidmap_hloc.video.frame import Frame

SIZE = 200, 120
POINTS = np.array([[0, 0], [199, 119], [50.3, 70.8]], np.float32)


def frame(index):
    return Frame(index, 0.0, np.zeros(SIZE[::-1], np.uint8), lambda: index)


def shifted_field(shift, certainty=1.0):
    """On a coarse grid of another shape than the picture."""
    centres = (np.indices((16, 16)).T + 0.5) / 8 - 1
    warp = centres + 2 * np.divide(shift, SIZE)
    return DenseField.from_certainty(warp, np.full((16, 16), certainty), sigma=0.5)


def test_a_shift_is_exact_up_to_the_corners():
    matches = sample_field(shifted_field((3.25, -1.5), certainty=0.25), POINTS, SIZE)

    np.testing.assert_allclose(matches.points, POINTS + np.array([3.25, -1.5]), atol=1e-4)
    # One cell, at this certainty.
    np.testing.assert_allclose(matches.covariances[2], np.diag([12.5**2, 7.5**2]), rtol=1e-4)


def test_overflow_and_zero_certainty_give_finite_lost_points():
    field = shifted_field((0, 0))
    field.warp[0, 0] = np.nan
    field.certainty[-2:] = field.precision[-2:] = 0

    matches = sample_field(field, POINTS, SIZE)

    assert matches.certainty.tolist() == [0, 0, 1]
    assert np.isfinite(matches.points).all() and np.isfinite(matches.covariances).all()
    assert len(sample_field(field, POINTS[:0], SIZE).points) == 0


class CountingNetwork:
    def __init__(self):
        self.encoded, self.batches = [], []

    def coarse_features(self, rgb, side):
        self.encoded.append((rgb, side))
        return rgb

    fine_features = coarse_features

    def fields(self, sources, target):
        self.batches.append(len(sources))
        return [shifted_field((target.coarse - source.coarse, 0)) for source in sources]


def test_the_window_is_batched_encoded_once_and_then_let_go():
    network = CountingNetwork()
    matcher = DenseMatcher(lambda: network, 64, 128, batch_size=2)
    *window, target = (matcher.view(frame(index)) for index in range(4))

    matcher.prepare(window, target)
    shifts = [matcher.match(view, target, POINTS, None).points[0, 0] for view in window]

    assert shifts == pytest.approx([3, 2, 1], abs=1e-4)
    assert network.batches == [2, 1]
    assert sorted(network.encoded) == [(index, side) for index in range(4) for side in (64, 128)]
    oldest = weakref.ref(window.pop(0))
    assert oldest() is None


def test_a_sparse_matcher_answers_only_at_matched_keypoints():
    def detect(picture):
        xy = np.array([[10, 10], [40, 40], [80, 80]], np.float32) + 5 * picture.index
        return Keypoints(xy, np.ones(3), np.arange(3)[:, None])

    def pair(source, target, size):
        names = source.descriptors[:, 0]
        return np.where(names == 1, -1, names), np.full(len(names), 0.8)

    matcher = SparseMatcher(detect, pair, DenseMatcher(None, 64, 64, 1))
    points = np.array([[80.5, 80], [40, 40], [25, 25]], np.float32)
    views = matcher.view(frame(0)), matcher.view(frame(1))

    matches = matcher.match(*views, points, Warp.identity(points + 1))

    assert matches.points.tolist() == [[85, 85], [41, 41], [26, 26]]
    assert matches.certainty.tolist() == pytest.approx([0.8, 0, 0])
    assert not matcher.match(*views, points[2:], None).certainty.any()


def test_a_blank_picture_gets_seeds_all_over():
    seeder = with_grid(lambda picture, count: (np.zeros((0, 2)), np.zeros(0)))

    points, scores = seeder(frame(0), 300)

    counts = np.histogram2d(*points.T, bins=3, range=[(0, 199), (0, 119)])[0]
    assert counts.min() >= 6 and counts.sum() == len(points) <= 100 and (scores > 0).all()
