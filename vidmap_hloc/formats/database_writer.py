"""Writes a COLMAP database in the schema of version 3.8, which later versions also open."""

import contextlib
import sqlite3
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import pycolmap

from vidmap_hloc.formats.atomic import atomic_path
from vidmap_hloc.formats.database_file import PAIR_ID_BASE, open_database
from vidmap_hloc.geometry.epipolar import fit_fundamental
from vidmap_hloc.scene.correspondences import Correspondences, Pair
from vidmap_hloc.support.errors import InputError
from vidmap_hloc.support.threads import parallel_map

# Cameras and keypoints of the two images, then the matches between them.
GeometryFit = Callable[
    [pycolmap.Camera, np.ndarray, pycolmap.Camera, np.ndarray, np.ndarray], pycolmap.TwoViewGeometry
]

_MAX_ERROR = 4.0  # pixels, as in COLMAP
_MATRIX = "rows INTEGER NOT NULL, cols INTEGER NOT NULL, data BLOB"
_OF_IMAGE = "image_id INTEGER PRIMARY KEY NOT NULL REFERENCES images(image_id) ON DELETE CASCADE"
_SCHEMA = f"""
CREATE TABLE cameras (camera_id INTEGER PRIMARY KEY AUTOINCREMENT NOT NULL, model INTEGER NOT NULL,
    width INTEGER NOT NULL, height INTEGER NOT NULL, params BLOB,
    prior_focal_length INTEGER NOT NULL);
CREATE TABLE images (image_id INTEGER PRIMARY KEY AUTOINCREMENT NOT NULL, name TEXT NOT NULL UNIQUE,
    camera_id INTEGER NOT NULL REFERENCES cameras(camera_id), prior_qw REAL, prior_qx REAL,
    prior_qy REAL, prior_qz REAL, prior_tx REAL, prior_ty REAL, prior_tz REAL);
CREATE TABLE keypoints ({_OF_IMAGE}, {_MATRIX});
CREATE TABLE descriptors ({_OF_IMAGE}, {_MATRIX});
CREATE TABLE matches (pair_id INTEGER PRIMARY KEY NOT NULL, {_MATRIX});
CREATE TABLE two_view_geometries (pair_id INTEGER PRIMARY KEY NOT NULL, {_MATRIX},
    config INTEGER NOT NULL, F BLOB, E BLOB, H BLOB, qvec BLOB, tvec BLOB);
"""


def colmap_geometry(*views_and_matches: object) -> pycolmap.TwoViewGeometry:
    """COLMAP's own verification, which also tells planar and rotating pairs from the rest."""
    options = pycolmap.TwoViewGeometryOptions()
    options.ransac.random_seed = 0
    return pycolmap.estimate_two_view_geometry(*views_and_matches, options)


def fundamental_geometry(
    _camera1: pycolmap.Camera,
    xy1: np.ndarray,
    _camera2: pycolmap.Camera,
    xy2: np.ndarray,
    matches: np.ndarray,
) -> pycolmap.TwoViewGeometry:
    """Much quicker, for matches that are verified already: all of them count as inliers."""
    geometry = pycolmap.TwoViewGeometry(inlier_matches=matches)
    if (matrix := fit_fundamental(xy1[matches[:, 0]], xy2[matches[:, 1]], _MAX_ERROR)) is not None:
        geometry.config, geometry.F = pycolmap.TwoViewGeometryConfiguration.UNCALIBRATED, matrix
    return geometry


def write_database(
    path: Path,
    correspondences: Correspondences,
    threads: int = 1,
    fit: GeometryFit = colmap_geometry,
    camera_ids: np.ndarray | None = None,
) -> None:
    """Images are numbered from 1, and cameras too unless `camera_ids` is given.

    Both tables of matches are filled: GLOMAP reads the raw ones, COLMAP the inliers.
    """
    if camera_ids is None:
        camera_ids = 1 + np.arange(len(correspondences.cameras))
    with atomic_path(path) as temporary:
        try:
            with contextlib.closing(sqlite3.connect(temporary)) as connection, connection:
                connection.executescript("PRAGMA journal_mode = OFF;" + _SCHEMA)
                for statement, row in _rows(correspondences, camera_ids.tolist(), fit, threads):
                    marks = ", ".join("?" * len(row))
                    connection.execute(f"INSERT INTO {statement} VALUES ({marks})", row)
        except (sqlite3.Error, UnicodeEncodeError) as error:
            raise InputError(f"Cannot write {path}: {error}. Choose another output.") from None
        forget_journals(path)


def is_our_database(path: Path) -> bool:
    """By the very text of its schema, which COLMAP extends as soon as it opens one."""
    with contextlib.suppress(InputError), open_database(path) as connection:
        rows = connection.execute("SELECT sql FROM sqlite_master WHERE name NOT LIKE 'sqlite%'")
        return "".join(f"\n{sql};" for (sql,) in rows) == _SCHEMA.rstrip()
    return False


def forget_journals(path: Path) -> None:
    """SQLite would replay those of an earlier database into a new one."""
    for suffix in ("-wal", "-shm", "-journal"):
        path.with_name(path.name + suffix).unlink(missing_ok=True)


def _rows(
    correspondences: Correspondences, camera_ids: list[int], fit: GeometryFit, threads: int
) -> Iterator[tuple[str, tuple]]:
    """Each row, after the table that it belongs to."""
    cameras, lenses = correspondences.cameras, correspondences.camera_indices
    xy = np.split(correspondences.keypoints.xy, correspondences.keypoints.offsets[1:-1])
    for camera_id, camera in zip(camera_ids, cameras, strict=True):
        shape = int(camera.model), camera.width, camera.height
        yield "cameras", (camera_id, *shape, _doubles(camera.params), camera.has_prior_focal_length)
    for image, name in enumerate(correspondences.names):
        yield "images (image_id, name, camera_id)", (image + 1, name, camera_ids[lenses[image]])
        yield "keypoints", (image + 1, *_matrix(xy[image], "<f4"))

    def geometry_of(pair: Pair) -> pycolmap.TwoViewGeometry:
        first, second = cameras[lenses[pair.first]], cameras[lenses[pair.second]]
        # No fundamental matrix describes a panorama.
        own_fit = colmap_geometry if first.is_spherical() or second.is_spherical() else fit
        return own_fit(
            first, xy[pair.first], second, xy[pair.second], pair.matches.astype(np.uint32)
        )

    pairs = correspondences.pairs
    for pair, geometry in zip(pairs, parallel_map(geometry_of, pairs, threads), strict=True):
        pair_id = PAIR_ID_BASE * (int(pair.first) + 1) + int(pair.second) + 1
        yield "matches", (pair_id, *_matrix(pair.matches, "<u4"))
        inliers = _matrix(geometry.inlier_matches, "<u4")
        models = map(_doubles, (geometry.F, geometry.E, geometry.H))
        yield "two_view_geometries", (pair_id, *inliers, int(geometry.config), *models, None, None)


def _matrix(values: np.ndarray, dtype: str) -> tuple[int, int, bytes]:
    return len(values), 2, values.astype(dtype).tobytes()


def _doubles(values: np.ndarray | None) -> bytes | None:
    return None if values is None else np.asarray(values, "<f8").tobytes()
