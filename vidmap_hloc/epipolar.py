"""Two-view verification without a calibration."""

import cv2
import numpy as np

MIN_MATCHES = 15


def fit_fundamental(first: np.ndarray, second: np.ndarray, max_error: float) -> np.ndarray | None:
    """A robust F with second^T F first = 0, or None if the matches give none."""
    if len(first) < MIN_MATCHES:
        return None
    try:
        matrix, _ = cv2.findFundamentalMat(first, second, cv2.USAC_FAST, max_error, 0.999, 300)
    except cv2.error:  # OpenCV asserts on some degenerate samples.
        return None
    return None if matrix is None or matrix.shape != (3, 3) else matrix


def sampson_errors(matrix: np.ndarray, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Distances of matches from the epipolar geometry, in the units of the points."""
    in_second = first @ matrix[:, :2].T + matrix[:, 2]
    in_first = second @ matrix[:2, :2] + matrix[2, :2]
    algebraic = np.einsum("ij,ij->i", second, in_second[:, :2]) + in_second[:, 2]
    slope2 = in_second[:, 0] ** 2 + in_second[:, 1] ** 2 + np.einsum("ij,ij->i", in_first, in_first)
    return np.abs(algebraic) / np.sqrt(slope2 + 1e-300)


def epipolar_inliers(first: np.ndarray, second: np.ndarray, max_error: float) -> np.ndarray:
    """Which matches agree with the dominant rigid motion; none if there are too few to tell."""
    still = np.linalg.norm(second - first, axis=1) < max_error
    # A camera that has not moved has no epipolar geometry.
    if len(first) >= MIN_MATCHES and still.mean() > 0.98:
        return still
    matrix = fit_fundamental(first, second, max_error)
    if matrix is None:
        return _homography_inliers(first, second, max_error)
    return sampson_errors(matrix, first, second) < max_error


def _homography_inliers(first: np.ndarray, second: np.ndarray, max_error: float) -> np.ndarray:
    if len(first) >= MIN_MATCHES:
        matrix, inliers = cv2.findHomography(first, second, cv2.RANSAC, max_error)
        if matrix is not None:
            return inliers.ravel().astype(bool)
    return np.zeros(len(first), bool)
