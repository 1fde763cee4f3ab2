"""Reads the features, matches and pairs files for the mapper."""

from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from pathlib import Path

import h5py
import numpy as np
import pycolmap

from vidmap_hloc.correspondences import (
    Correspondences,
    FollowingFrames,
    Keypoints,
    Pair,
    guess_camera,
)
from vidmap_hloc.errors import InputError
from vidmap_hloc.formats.hloc_writer import FORMAT_VERSION, LOOP, VERSION_ATTRIBUTE, pair_key

# From hloc's pixel convention to COLMAP's.
_HALF_PIXEL = 0.5


@dataclass(frozen=True)
class TrackedVideo:
    correspondences: Correspondences
    frame_indices: np.ndarray  # of each image


def _open(path: Path) -> h5py.File:
    file = h5py.File(path, "r")
    if file.attrs.get(VERSION_ATTRIBUTE, FORMAT_VERSION) > FORMAT_VERSION:
        file.close()
        raise InputError(f"{path} was written by a newer vidmap-hloc. Upgrade to read it.")
    return file


def read_tracked_video(
    features_path: Path, matches_path: Path, pairs_path: Path, camera: pycolmap.Camera | None
) -> TrackedVideo:
    """Without a `camera`, a weak prior is made from the image size."""
    with _open(features_path) as file:
        names = sorted(file, key=lambda name: file[name].attrs["frame_index"])
        groups = [file[name] for name in names]
        xy = [group["keypoints"][()] for group in groups]

        def column(key: str) -> np.ndarray | None:
            if not any(key in group for group in groups):
                return None
            parts = zip(groups, xy, strict=True)
            return np.concatenate(
                [
                    g[key][()] if key in g else np.zeros(len(points), np.float32)
                    for g, points in parts
                ]
            )

        keypoints = Keypoints(
            np.concatenate([[0], np.cumsum([len(points) for points in xy])]),
            np.concatenate(xy).astype(np.float64) + _HALF_PIXEL,
            covariance=column("covariance"),
            depth=column("depth"),
            depth_sigma=column("depth_sigma"),
            velocity=column("velocity"),
            depth_focal=file.attrs.get("depth_focal"),
        )
        times = np.array([group.attrs["time"] for group in groups])
        frame_indices = np.array([group.attrs["frame_index"] for group in groups])
        if camera is None:
            camera = guess_camera(*groups[0]["image_size"][()])
            camera.focal_length = file.attrs.get("focal_prior", camera.focal_length)
    position = {name: index for index, name in enumerate(names)}
    pairs = []
    with _open(matches_path) as file:
        for line in pairs_path.read_text().splitlines():
            first, second = line.split()
            group = file[pair_key(first, second)]
            matches0 = group["matches0"][()]
            rows = np.flatnonzero(matches0 >= 0).astype(np.int32)
            matches = np.stack([rows, matches0[rows]], axis=1)
            is_loop = group.attrs["provenance"] == LOOP
            pairs.append(Pair(position[first], position[second], matches, is_loop))
    lenses = np.zeros(len(names), int)
    return TrackedVideo(
        Correspondences(names, [camera], lenses, keypoints, pairs, times), frame_indices
    )


def read_following_frames(path: Path, names: list[str]) -> Iterator[tuple[int, FollowingFrames]]:
    """For each image that has them, its position in `names` and its frames, in COLMAP's pixels."""
    with _open(path) as file:
        for position, name in enumerate(names):
            group = file[name]
            if "following_indices" in group:
                columns = (
                    group[f"following_{field.name}"][()] for field in fields(FollowingFrames)
                )
                frames = FollowingFrames(*columns)
                yield position, replace(frames, xy=frames.xy + _HALF_PIXEL)
