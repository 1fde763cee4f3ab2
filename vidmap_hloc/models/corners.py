"""Seeds at corners."""

import cv2
import numpy as np

from glomap_ext.neighbours import nearest
from vidmap_hloc.models.contrast import quartered, signal_floor
from vidmap_hloc.models.protocols import Picture

# Low, so that faint texture gets seeds; the matcher's covariance tells their worth.
_MIN_RELATIVE_RESPONSE = 1e-4
# The response of a corner about two grey levels deep.
_MIN_RESPONSE = 1e-5
_MIN_DISTANCE = 3
_FEW = 0.33  # of the corners asked for


def corner_seeds(picture: Picture, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Shi-Tomasi corners at half size, where they suit a patch and noise makes few.

    A soft, dark or bare picture that has few there gets more at a quarter of its size.
    """
    half = cv2.pyrDown(picture.gray)
    points, scores = _corners(half, 2, picture.mask, count)
    if len(points) < _FEW * count:
        floor = signal_floor(quarter := quartered(picture.gray))
        more = _corners(quarter / 255, 4, picture.mask, count - len(points), floor)
        is_new = ~(nearest(points, more[0], 1)[0] < 2 * _MIN_DISTANCE).any(axis=1)
        points, scores = (
            np.concatenate([points, more[0][is_new]]),
            np.append(scores, more[1][is_new]),
        )
    return points, scores


def _corners(
    small: np.ndarray, step: int, mask: np.ndarray | None, count: int, floor: float = 1
) -> tuple[np.ndarray, np.ndarray]:
    corners, response = cv2.goodFeaturesToTrackWithQuality(
        small,
        count,
        _MIN_RELATIVE_RESPONSE,
        _MIN_DISTANCE,
        None if mask is None else mask[::step, ::step].astype(np.uint8),  # type: ignore[arg-type]
    )
    if corners is None:
        return np.zeros((0, 2), np.float32), np.zeros(0, np.float32)
    response = np.ravel(response)
    strong = response > floor * _MIN_RESPONSE
    return step * corners.reshape(-1, 2)[strong], np.sqrt(response[strong])
