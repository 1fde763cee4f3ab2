"""The positions that a COLMAP database gives its images, in any of its three layouts."""

import sqlite3
from dataclasses import replace
from typing import Any

import numpy as np

from vidmap_hloc.formats.colmap_rigs import CAMERA_SENSOR
from vidmap_hloc.formats.database_file import table_names
from vidmap_hloc.formats.logs.fixes import MIN_FIXES, fixes_of
from vidmap_hloc.scene.sensors import Fixes

_WGS84, _CARTESIAN = 0, 1
_MAX_METRES = 1e8
# Degrees. Positions of no stated kind that lie closer together than this are geographic.
_MAX_SPREAD = 0.2


def read_priors(connection: sqlite3.Connection, index_of: dict[int, int]) -> Fixes | None:
    """Their times are the images' indices. What cannot be read is left out."""
    rows = np.array(
        [(index_of[image], *rest) for image, *rest in _priors(connection) if image in index_of]
    ).reshape(-1, 8)
    rows = rows[(np.abs(rows[:, 1:3]) < _MAX_METRES).all(axis=1)]
    if len(rows) < MIN_FIXES:
        return None
    system = np.sort(rows[:, 7])[len(rows) // 2]
    rows = rows[rows[:, 7] == system]
    rows = rows[np.unique(rows[:, 0], return_index=True)[1]]
    images, by_axis = rows[:, 0], rows[:, 4:7]
    rows = np.column_stack([rows[:, :4], by_axis[:, :2].max(axis=1)])
    spread = np.ptp(np.quantile(rows[:, 1:3], [0.1, 0.9], axis=0), axis=0).max()
    if system == _WGS84 or (system != _CARTESIAN and spread < _MAX_SPREAD):
        fixes = fixes_of(rows, is_of_images=True)
    else:
        fixes = Fixes(images, rows[:, 1:4], rows[:, 4], is_of_images=True, is_geographic=False)
        fixes = fixes[np.abs(rows[:, 3]) < _MAX_METRES]
    if fixes is None or len(fixes.times) < MIN_FIXES:
        return None
    return replace(fixes, axis_sigmas=by_axis[np.searchsorted(images, fixes.times)])


def _priors(connection: sqlite3.Connection) -> list[tuple[Any, ...]]:
    """The image's id, the position, the sigmas of its axes and its coordinate system."""

    def columns(table: str) -> set[str]:
        return {row[1] for row in connection.execute(f"PRAGMA table_info({table})")}

    own = columns("pose_priors") if "pose_priors" in table_names(connection) else set()
    if own >= {"position", "coordinate_system"} and own & {"image_id", "corr_sensor_type"}:
        image = "image_id" if "image_id" in own else "corr_data_id"
        covariance = "position_covariance" if "position_covariance" in own else "NULL"
        chosen = "1" if "image_id" in own else f"corr_sensor_type = {CAMERA_SENSOR}"
        rows = connection.execute(
            f"SELECT {image}, position, {covariance}, CAST(coordinate_system AS INTEGER) "
            f"FROM pose_priors WHERE {chosen}"
        ).fetchall()
        if rows:
            return [
                (image, *_numbers(position, 3), *_sigmas(_numbers(spread, 9)), system or 0)
                for image, position, spread, system in rows
            ]
    if not columns("images") >= {"prior_tx", "prior_ty", "prior_tz"}:
        return []
    old = connection.execute(
        "SELECT image_id, prior_tx, prior_ty, prior_tz FROM images WHERE typeof(prior_tx) = 'real' "
        "AND typeof(prior_ty) = 'real' AND typeof(prior_tz) = 'real'"
    )
    return [(image, x, y, z, np.nan, np.nan, np.nan, -1) for image, x, y, z in old]


def _numbers(blob: object, count: int) -> np.ndarray:
    if isinstance(blob, bytes) and len(blob) == 8 * count:
        return np.frombuffer(blob, "<f8")
    return np.full(count, np.nan)


def _sigmas(covariance: np.ndarray) -> np.ndarray:
    """A huge variance, which says that an axis is unknown, stays large but finite."""
    variances = np.minimum(covariance[::4], _MAX_METRES)
    return np.sqrt(np.where(variances > 0, variances, np.nan))
