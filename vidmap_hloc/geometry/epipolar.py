"""Two-view verification without a calibration."""

import numpy as np

from glomap_ext import two_view

MIN_MATCHES = 15


def fit_fundamental(first: np.ndarray, second: np.ndarray, max_error: float) -> np.ndarray | None:
    """A robust F with second^T F first = 0, or None if the matches give none."""
    found = len(first) >= MIN_MATCHES and two_view.fit_fundamental(first, second, max_error)
    return found.matrix if found else None


def epipolar_inliers(first: np.ndarray, second: np.ndarray, max_error: float) -> np.ndarray:
    """Which matches agree with the dominant rigid motion; none if there are too few to tell."""
    if len(first) < MIN_MATCHES:
        return np.zeros(len(first), bool)
    dx, dy = (second - first).T
    still = dx * dx + dy * dy < max_error**2
    # A camera that has not moved has no epipolar geometry.
    if np.count_nonzero(still) > 0.98 * len(still):
        return still
    found = two_view.fit_fundamental(first, second, max_error)
    return found.inliers if found else np.zeros(len(first), bool)
