"""Seeds at corners."""

import cv2
import numpy as np

from vidmap_hloc.models.protocols import Picture

# Low, so that faint texture gets seeds; the matcher's covariance tells their worth.
_MIN_RELATIVE_RESPONSE = 1e-4
# The response of a corner about two grey levels deep.
_MIN_RESPONSE = 1e-5
_MIN_DISTANCE = 3


def corner_seeds(picture: Picture, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Shi-Tomasi corners at half size, where they suit a patch and noise makes few."""
    half = cv2.pyrDown(picture.gray)
    mask = None if picture.mask is None else picture.mask[::2, ::2].astype(np.uint8)
    corners, response = cv2.goodFeaturesToTrackWithQuality(
        half,
        count,
        _MIN_RELATIVE_RESPONSE,
        _MIN_DISTANCE,
        mask,  # type: ignore[arg-type]
    )
    if corners is None:
        return np.zeros((0, 2), np.float32), np.zeros(0, np.float32)
    response = np.ravel(response)
    strong = response > _MIN_RESPONSE
    return 2 * corners.reshape(-1, 2)[strong], np.sqrt(response[strong])
