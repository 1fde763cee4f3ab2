"""Between latitude, longitude and height on WGS 84, and metres east, north and up of an origin."""

import numpy as np
import pycolmap


def _ellipsoid() -> pycolmap.GPSTransform:
    return pycolmap.GPSTransform(pycolmap.GPSTransformEllipsoid.WGS84)


def to_local(coordinates: np.ndarray, origin: np.ndarray) -> np.ndarray:
    """(N, 3). A height that is NaN stays so."""
    has_height = np.isfinite(coordinates[:, 2])
    heights = np.where(has_height, coordinates[:, 2], origin[2])
    local = _ellipsoid().ellipsoid_to_enu(np.column_stack([coordinates[:, :2], heights]), *origin)
    local[~has_height, 2] = np.nan
    return local


def to_geographic(local: np.ndarray, origin: np.ndarray) -> np.ndarray:
    return _ellipsoid().enu_to_ellipsoid(local, *origin)
