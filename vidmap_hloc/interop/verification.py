"""Geometric verification of matches that come without it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from vidmap_hloc.geometry.epipolar import epipolar_inliers
from vidmap_hloc.scene.correspondences import Correspondences, Keypoints, Pair
from vidmap_hloc.support.threads import parallel_map

# Random matches agree with some epipolar geometry, but only a small share of them does.
_MIN_INLIER_SHARE = 0.25


def matched_pixels(pair: Pair, keypoints: Keypoints) -> tuple[np.ndarray, np.ndarray]:
    rows = pair.matches + keypoints.offsets[[pair.first, pair.second]]
    return keypoints.xy[rows[:, 0]], keypoints.xy[rows[:, 1]]


def verify_pairs(
    pairs: Sequence[Pair], images: Correspondences, max_error: float, threads: int
) -> list[Pair]:
    """The pairs that show a rigid motion, each with its inliers only."""

    def verify(pair: Pair) -> Pair | None:
        first, second = (
            images.cameras[images.camera_indices[i]] for i in (pair.first, pair.second)
        )
        is_panorama = first.is_spherical() and np.array_equal(first.params, second.params)
        panorama = (first.width, first.height) if is_panorama else None
        inliers = epipolar_inliers(*matched_pixels(pair, images.keypoints), max_error, panorama)
        if inliers.sum() <= _MIN_INLIER_SHARE * len(inliers):
            return None
        return replace(pair, matches=pair.matches[inliers])

    return [pair for pair in parallel_map(verify, pairs, threads) if pair is not None]
