"""From the keypoints that a solve left out to regions of the picture."""

import hashlib

import cv2
import numpy as np

from glomap_ext.neighbours import nearest
from vidmap_hloc.geometry.sizes import cells_at, fit_pixels
from vidmap_hloc.scene.correspondences import Correspondences

_GRID_PIXELS = 80 * 60
# A cell moves if most of so many keypoints nearest to it do, and lie within reach.
_VOTERS = 3
# Shares of the picture's diagonal. A mask for training errs on the side of hiding. One for tracking
# must spare the bare background, and shrinks further while it hides more than the given share.
_TRAINING_REACH, _TRACKING_REACHES, _USUAL_MASKED = 0.08, (0.04, 0.025), 0.5
# Where more seems to move, the scene was probably missed, so it gets another chance.
_MAX_MASKED = 0.7


def around_movers(
    xy: np.ndarray, moves: np.ndarray, size: tuple[int, int], reach: float = _TRAINING_REACH
) -> np.ndarray:
    """A coarse grid over the picture: True where the keypoints around move."""
    width, height = fit_pixels(size, _GRID_PIXELS)
    if moves.sum() < _VOTERS:
        return np.zeros((height, width), bool)
    cells = np.stack(np.meshgrid(np.arange(width), np.arange(height)), axis=-1).reshape(-1, 2)
    distances, voters = nearest(xy, (cells + 0.5) * size / (width, height), _VOTERS)
    votes = (moves[voters] & (distances < reach * np.hypot(*size))).sum(axis=1)
    return (2 * votes > _VOTERS).reshape(height, width)


def unless_at_rest(
    predicted: np.ndarray, xy: np.ndarray, moves: np.ndarray, size: tuple[int, int]
) -> np.ndarray:
    """A model's regions, less those where most keypoints belong to the scene: a parked car."""
    count, labels = cv2.connectedComponents(predicted.astype(np.uint8))
    at_rest = np.bincount(labels[cells_at(xy, size, labels.shape)], np.where(moves, -1, 1), count)
    return predicted & (at_rest < _VOTERS).take(labels.astype(int))


class MoverMasks:
    """Implements `FrameMasks`: between two keyframes, their matches go in straight lines."""

    def __init__(self, given: Correspondences, keyframes: np.ndarray, left_out: np.ndarray) -> None:
        self._keypoints, self._keyframes = given.keypoints, keyframes
        self._size = given.cameras[0].width, given.cameras[0].height
        self._onward = {pair.first: pair for pair in given.pairs if pair.second == pair.first + 1}
        self._moves = np.zeros(len(given.keypoints.xy), bool)
        self._moves[left_out] = True
        self.key = hashlib.sha256(given.keypoints.xy[left_out].tobytes()).hexdigest()

    def __call__(self, index: int, size: tuple[int, int]) -> np.ndarray:
        image = int(np.searchsorted(self._keyframes[:-1], index, side="right")) - 1
        moving = np.zeros((1, 1), bool)
        if pair := self._onward.get(image):
            rows = pair.matches + self._keypoints.offsets[[image, image + 1]]
            first, second = self._keypoints.xy[rows.T]
            share = np.interp(index, self._keyframes[image : image + 2], [0, 1])
            xy = first + share * (second - first)
            for reach in _TRACKING_REACHES:
                moving = around_movers(xy, self._moves[rows[:, 0]], self._size, reach)
                if moving.mean() <= _USUAL_MASKED:
                    break
        usable = ~moving | (moving.mean() > _MAX_MASKED)
        return cv2.resize(usable.astype(np.uint8), size, interpolation=cv2.INTER_NEAREST) > 0
