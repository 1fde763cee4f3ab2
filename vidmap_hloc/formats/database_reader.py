"""Reads the cameras, keypoints and matches of a database of COLMAP 3.8 to 4.2."""

import sqlite3
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import pycolmap

from vidmap_hloc.formats import match_limits as limits
from vidmap_hloc.formats.database_file import PAIR_ID_BASE, open_database, table_names
from vidmap_hloc.formats.database_priors import read_priors
from vidmap_hloc.formats.database_rigs import read_rigs
from vidmap_hloc.formats.image_list import ImageList, capture_order
from vidmap_hloc.geometry.camera_models import MODELS
from vidmap_hloc.scene.correspondences import Correspondences, Keypoints, Pair
from vidmap_hloc.scene.match_set import MatchSet, ordered_pair
from vidmap_hloc.scene.rigs import Rigs
from vidmap_hloc.support.errors import InputError

_Config = pycolmap.TwoViewGeometryConfiguration
_REJECTED = (int(_Config.DEGENERATE), int(_Config.WATERMARK))
# What scripts store when they skip verification.
_UNDEFINED = int(_Config.UNDEFINED)
_IS_REJECTED = (
    "pair_id IN (SELECT pair_id FROM two_view_geometries WHERE "
    f"config = {int(_Config.DEGENERATE)} OR (rows = 0 AND config != {int(_Config.WATERMARK)}))"
)
_MIN_FAILED_SHARE = 0.2
_MAX_IMAGE_SIDE = 1_000_000


def read_database(path: Path, image_list: ImageList | None = None) -> MatchSet:
    """The images come in the order of the list, or else in the natural order of their names."""
    with open_database(path) as connection:
        reader = _Reader(connection, path, image_list)
        keypoints = reader.keypoints()
        verified, unverified = reader.pairs(np.diff(keypoints.offsets).tolist())
        if not verified and not unverified:
            raise InputError(
                f"The database {path} has no usable matches. Run a matcher on it first, "
                "such as `colmap sequential_matcher`."
            )
        priors = read_priors(connection, reader.index_of)
        return replace(reader.match_set(keypoints, verified, unverified), priors=priors)


def read_database_images(path: Path, image_list: ImageList | None = None) -> MatchSet:
    """Only the names, cameras and ids."""
    with open_database(path) as connection:
        reader = _Reader(connection, path, image_list)
        nothing = Keypoints(np.zeros(len(reader.names) + 1, np.int64), np.zeros((0, 2)))
        return reader.match_set(nothing, [], [])


class _Reader:
    """Only the columns that all versions share are asked for, and no descriptor is touched."""

    def __init__(
        self, connection: sqlite3.Connection, path: Path, image_list: ImageList | None
    ) -> None:
        self._query = connection.execute
        self._tables = table_names(connection)
        self._path = path
        (count,) = self._query("SELECT count(*) FROM images").fetchone()
        limits.check_count(count, limits.MAX_IMAGES, "images", path)
        if not count:
            raise InputError(f"The database {path} has no images. Extract features into it first.")
        rows = self._query("SELECT CAST(name AS TEXT), image_id, camera_id FROM images").fetchall()
        if not all(name and _is_id(image) and _is_id(camera) for name, image, camera in rows):
            raise self._damaged("an image's name or id")
        ids_of = {name: ids for name, *ids in rows}
        self.names = capture_order(ids_of, image_list, path)
        self._image_ids, self._camera_of = np.array([ids_of[name] for name in self.names]).T
        self._rigs = read_rigs(connection, self._image_ids, self._camera_of, path)
        if self._rigs and self._rigs.is_shared.any():
            self._keep_cameras_together(self._rigs)
        self.index_of = {image: index for index, image in enumerate(self._image_ids.tolist())}

    def _keep_cameras_together(self, rigs: Rigs) -> None:
        """Each camera of a rig is a video, however its images are named or listed."""
        _, firsts, cameras = np.unique(self._camera_of, return_index=True, return_inverse=True)
        ranks = np.where(rigs.is_shared[cameras], firsts[cameras], np.arange(len(cameras)))
        order = np.argsort(ranks, kind="stable")
        self.names = [self.names[index] for index in order]
        self._image_ids, self._camera_of = self._image_ids[order], self._camera_of[order]
        self._rigs = replace(rigs, frames=rigs.frames[order])

    def match_set(
        self, keypoints: Keypoints, verified: list[Pair], unverified: list[Pair]
    ) -> MatchSet:
        camera_ids, camera_indices = np.unique(self._camera_of, return_inverse=True)
        cameras = [self._camera(camera_id) for camera_id in camera_ids.tolist()]
        correspondences = Correspondences(
            self.names, cameras, camera_indices, keypoints, verified, rigs=self._rigs
        )
        return MatchSet(correspondences, unverified, self._image_ids, camera_ids)

    def keypoints(self) -> Keypoints:
        counts = [0] * len(self.names)
        for image, rows in self._query("SELECT image_id, rows FROM keypoints"):
            if image in self.index_of:
                if not isinstance(rows, int) or rows < 0:
                    raise self._damaged("a number of keypoints")
                counts[self.index_of[image]] = rows
        limits.check_keypoint_counts(counts, self._path)
        parts = [np.zeros((0, 2))] * len(counts)
        for image, rows, columns, data in self._query(
            "SELECT image_id, rows, cols, data FROM keypoints WHERE rows > 0"
        ):
            if (index := self.index_of.get(image)) is not None:
                name = self.names[index]
                if columns not in (2, 4, 6) or not _has_size(data, 4 * rows * columns):
                    raise self._damaged(f"the keypoints of {name}")
                parts[index] = np.frombuffer(data, "<f4").reshape(rows, -1)[:, :2].copy()
                limits.check_coordinates(parts[index], name, self._path)
        return Keypoints(np.cumsum([0, *counts]), np.concatenate(parts, dtype=np.float64))

    def pairs(self, counts: list[int]) -> tuple[list[Pair], list[Pair]]:
        """The verified pairs, and those that nobody has judged yet, or could judge."""
        verified: list[Pair] = []
        unverified: list[Pair] = []
        raw_condition = "rows > 0"
        if "two_view_geometries" in self._tables:
            accepted = f"rows > 0 AND config NOT IN {(*_REJECTED, _UNDEFINED)}"
            verified += self._pairs("two_view_geometries", accepted, counts)
            undefined = f"rows > 0 AND config = {_UNDEFINED}"
            unverified += self._pairs("two_view_geometries", undefined, counts)
            raw_condition += " AND pair_id NOT IN (SELECT pair_id FROM two_view_geometries)"
        if "matches" in self._tables:
            unverified += self._pairs("matches", raw_condition, counts)
        if {"matches", "two_view_geometries"} <= self._tables and (failed := self._failed_images()):
            rejected = self._pairs("matches", f"rows > 0 AND {_IS_REJECTED}", counts)
            unverified += [pair for pair in rejected if {pair.first, pair.second} & failed]
        return verified, unverified

    def _failed_images(self) -> set[int]:
        """The images whose best pair was rejected, if so many that verification itself has failed.

        COLMAP rejects every pair of a fisheye that has no focal prior.
        """
        is_rejected: dict[int, bool] = {}
        for pair_id, rejected in self._query(
            f"SELECT pair_id, {_IS_REJECTED} FROM matches "
            "WHERE rows > 0 AND typeof(pair_id) = 'integer' ORDER BY rows"
        ):
            ends = [self.index_of.get(image, -1) for image in divmod(pair_id, PAIR_ID_BASE)]
            if min(ends) >= 0:
                is_rejected.update(dict.fromkeys(ends, rejected))
        failed = {image for image, rejected in is_rejected.items() if rejected}
        return failed if len(failed) >= _MIN_FAILED_SHARE * len(is_rejected) else set()

    def _pairs(self, table: str, condition: str, counts: list[int]) -> Iterator[Pair]:
        # `table` and `condition` are this module's constants.
        chosen = f"FROM {table} WHERE {condition}"
        num_pairs, num_matches = self._query(f"SELECT count(*), total(rows) {chosen}").fetchone()
        limits.check_count(num_pairs, limits.MAX_PAIRS, "image pairs", self._path)
        limits.check_count(int(num_matches), limits.MAX_MATCHES, "matches", self._path)
        for pair_id, rows, data in self._query(f"SELECT pair_id, rows, data {chosen}"):
            if not isinstance(pair_id, int):
                raise self._damaged("a pair's id")
            first, second = map(self.index_of.get, divmod(pair_id, PAIR_ID_BASE))
            if first is None or second is None or first == second:
                continue
            names = self.names[first], self.names[second]
            if not isinstance(rows, int) or not _has_size(data, 8 * rows):
                raise self._damaged(f"the matches of {names[0]} and {names[1]}")
            matches = np.frombuffer(data, "<i4").reshape(rows, 2)
            limits.check_match_indices(matches, (counts[first], counts[second]), names, self._path)
            yield ordered_pair(first, second, matches)

    def _camera(self, camera_id: int) -> pycolmap.Camera:
        row = self._query(
            "SELECT model, width, height, params, prior_focal_length FROM cameras "
            "WHERE camera_id = ?",
            (camera_id,),
        ).fetchone()
        damaged = self._damaged(f"camera {camera_id}")
        try:
            model, width, height, params, has_prior = row
            camera = pycolmap.Camera(
                model=pycolmap.CameraModelId(model),
                width=width,
                height=height,
                params=np.frombuffer(params, "<f8"),
                has_prior_focal_length=bool(has_prior),
            )
            is_whole = camera.verify_params() and np.isfinite(camera.params).all()
        except (TypeError, ValueError, RuntimeError):
            raise damaged from None
        if not is_whole or not 0 < min(width, height) <= max(width, height) <= _MAX_IMAGE_SIDE:
            raise damaged
        if camera.model.name not in MODELS:
            raise InputError(
                f"Camera {camera_id} of {self._path} has the model {camera.model.name}, which is "
                "newer than this vidmap-hloc. Extract the features with another."
            )
        scales = camera.params[slice(None) if camera.is_spherical() else camera.focal_length_idxs()]
        if scales.min() <= 0:
            raise InputError(
                f"Camera {camera_id} of {self._path} ({camera.model.name}) has no positive focal "
                "length. Extract the features again."
            )
        return camera

    def _damaged(self, what: str) -> InputError:
        return InputError(
            f"The database {self._path} is damaged: cannot read {what}. Make it again."
        )


def _is_id(value: object) -> bool:
    return isinstance(value, int) and 0 <= value < PAIR_ID_BASE


def _has_size(data: object, size: int) -> bool:
    return isinstance(data, bytes) and len(data) == size
