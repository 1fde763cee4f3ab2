"""Two-view verification without a calibration."""

import numpy as np

from glomap_ext import two_view
from vidmap_hloc.geometry.cameras import panorama_camera
from vidmap_hloc.geometry.lenses import Lens
from vidmap_hloc.geometry.rays import flow_errors
from vidmap_hloc.geometry.sizes import Size

MIN_MATCHES = 15
_FITTED_RAYS = 200


def fit_fundamental(first: np.ndarray, second: np.ndarray, max_error: float) -> np.ndarray | None:
    """A robust F with second^T F first = 0, or None if the matches give none."""
    found = len(first) >= MIN_MATCHES and two_view.fit_fundamental(first, second, max_error)
    return found.matrix if found else None


def epipolar_inliers(
    first: np.ndarray, second: np.ndarray, max_error: float, panorama: Size | None = None
) -> np.ndarray:
    """Which matches agree with the dominant rigid motion; none if there are too few to tell.

    For equirectangular pictures, `panorama` is their size.
    """
    if len(first) < MIN_MATCHES:
        return np.zeros(len(first), bool)
    dx, dy = (second - first).T
    still = dx * dx + dy * dy < max_error**2
    # A camera that has not moved has no epipolar geometry.
    if np.count_nonzero(still) > 0.98 * len(still):
        return still
    if panorama:
        return _inliers_on_sphere(first, second, max_error, Lens.of(panorama_camera(*panorama)))
    found = two_view.fit_fundamental(first, second, max_error)
    return found.inliers if found else np.zeros(len(first), bool)


def _inliers_on_sphere(
    first: np.ndarray, second: np.ndarray, max_error: float, lens: Lens
) -> np.ndarray:
    first, second, limit = (
        lens.rays(first + 0.5),
        lens.rays(second + 0.5),
        max_error / lens.focals[0],
    )
    rows = np.arange(0, len(first), 1 + len(first) // _FITTED_RAYS)
    rotations, translations, shares = two_view.relative_poses(
        two_view.RayPairs(
            np.array([0, len(rows)]), first[rows], second[rows], 0.0 * rows, np.array([limit])
        )
    )
    # The whole error is put on one side, where Sampson's shares it.
    return (flow_errors(rotations, translations, first, second)[0] < 2**0.5 * limit) & (shares > 0)
