"""Reads features, matches and pairs files for the mapper: hloc's own, and those of our tracker."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import h5py
import numpy as np
import pycolmap

from vidmap_hloc.formats import match_limits as limits
from vidmap_hloc.formats.frame_limits import check_frame_size
from vidmap_hloc.formats.hloc_layout import (
    find_pair,
    image_groups,
    num_rows,
    open_hloc_file,
    read_array,
    read_pair_names,
)
from vidmap_hloc.formats.hloc_writer import HALF_PIXEL, LOOP, PANORAMA_ATTRIBUTE
from vidmap_hloc.geometry.cameras import prior_camera
from vidmap_hloc.scene.correspondences import (
    Correspondences,
    FollowingFrames,
    Keypoints,
    Pair,
)
from vidmap_hloc.scene.match_set import ordered_pair
from vidmap_hloc.support.errors import InputError

# Marks a matches file whose pairs file does not list the pairs that the tracker chose.
UNLISTED_PAIRS_ATTRIBUTE = "vidmap_unlisted_pairs"
_ROW_SHAPES = {
    "may_move": (),
    "covariance": (2, 2),
    "depth": (),
    "depth_sigma": (),
    "velocity": (2,),
}


@dataclass(frozen=True)
class TrackedVideo:
    correspondences: Correspondences
    frame_indices: np.ndarray  # of each image

    def with_pairs(self, pairs: list[Pair]) -> "TrackedVideo":
        return replace(self, correspondences=replace(self.correspondences, pairs=pairs))


def read_tracked_video(
    features_path: Path,
    matches_path: Path,
    pairs_path: Path | None,
    camera: pycolmap.Camera | None,
    only: Collection[str] | None = None,
) -> TrackedVideo:
    """The keyframes in our tracker's files, or `only` some of them.

    Without a `camera`, a weak prior is made; without `pairs_path`, all the tracker's pairs count.
    """
    video = _read_keyframes(features_path, camera, only)
    names, keypoints = video.correspondences.names, video.correspondences.keypoints
    with open_hloc_file(matches_path) as file:
        if pairs_path is None or file.attrs.get(UNLISTED_PAIRS_ATTRIBUTE):
            listed = _labelled_pair_names(file, names)
        else:
            known = set(read_image_names(features_path))
            listed = _listed_pair_names(pairs_path, known, features_path)
        return video.with_pairs(_pairs(file, listed, names, keypoints, None))


def _read_keyframes(
    features_path: Path, camera: pycolmap.Camera | None, only: Collection[str] | None
) -> TrackedVideo:
    """The same without any pairs."""
    with open_hloc_file(features_path) as file:
        known = image_groups(file)
        index_of = {
            name: (int(group.attrs.get("input", 0)), int(group.attrs["frame_index"]))
            for name, group in known.items()
            if "frame_index" in group.attrs and (only is None or name in only)
        }
        if not index_of:
            raise InputError(f"{features_path} holds no tracked keyframe. Track the video again.")
        names = sorted(index_of, key=index_of.__getitem__)
        groups = [known[name] for name in names]
        keypoints = _tracked_keypoints(groups, _keypoints(groups, features_path))
        times = np.array([float(group.attrs["time"]) for group in groups])
        inputs, frame_indices = np.array(sorted(index_of.values())).T
        _, firsts, videos = np.unique(inputs, return_index=True, return_inverse=True)
        for first in firsts[1:]:  # each input has its own clock
            times[first:] += times[first - 1] + 1 - times[first]
        if not (np.isfinite(times).all() and (np.diff(times) >= 0).all()):
            raise ValueError("its times do not rise with its frames")
        cameras = [camera or _prior_camera(groups[first], features_path) for first in firsts]
    return TrackedVideo(
        Correspondences(names, cameras, videos, keypoints, [], times, videos), frame_indices
    )


def _prior_camera(group: h5py.Group, path: Path) -> pycolmap.Camera:
    width, height = map(int, read_array(group, "image_size", rows=2))
    check_frame_size((width, height), path)
    is_panorama = group.attrs.get(PANORAMA_ATTRIBUTE, group.file.attrs.get(PANORAMA_ATTRIBUTE))
    focal = _focal(group, "focal_prior") or _focal(group.file, "focal_prior")
    return prior_camera((width, height), focal, bool(is_panorama))


def read_image_names(features_path: Path) -> list[str]:
    with open_hloc_file(features_path) as file:
        return list(image_groups(file))


def read_plain_matches(
    features_path: Path,
    matches_path: Path,
    pairs_path: Path,
    names: Sequence[str],
    min_score: float | None = None,
) -> tuple[Keypoints, list[Pair]]:
    """The keypoints of `names` in any hloc files, sparse or dense, and their raw matches."""
    with open_hloc_file(features_path) as file:
        known = image_groups(file)
        keypoints = _keypoints([known[name] for name in names], features_path)
    listed = _listed_pair_names(pairs_path, known, features_path)
    if not listed:
        raise InputError(f"The pairs file {pairs_path} lists no pair. Make the pairs again.")
    with open_hloc_file(matches_path) as file:
        return keypoints, _pairs(file, listed, names, keypoints, min_score)


def read_following_frames(path: Path, names: list[str]) -> Iterator[tuple[int, FollowingFrames]]:
    """For each image that has them, its position in `names` and its frames, in COLMAP's pixels."""
    with open_hloc_file(path) as file:
        for position, name in enumerate(names):
            if "following_indices" in (group := file[name]):
                yield position, _following_frames(group, path)


def _following_frames(group: h5py.Group, path: Path) -> FollowingFrames:
    indices = read_array(group, "following_indices")
    offsets = read_array(group, "following_offsets", rows=len(indices) + 1)
    count = num_rows(group, "following_keypoints")
    limits.check_count(count, limits.MAX_KEYPOINTS // 10, "positions", path)
    keypoints = read_array(group, "following_keypoints", rows=count)
    is_known = (keypoints >= 0) & (keypoints < num_rows(group, "keypoints"))
    if offsets[0] or offsets[-1] != count or (np.diff(offsets) < 0).any() or not is_known.all():
        raise ValueError(f"the frames after {group.name} do not fit its keypoints")
    return FollowingFrames(
        indices=indices,
        times=read_array(group, "following_times", rows=len(indices)),
        offsets=offsets,
        keypoints=keypoints,
        xy=read_array(group, "following_xy", (2,), count) + HALF_PIXEL,
        covariance=read_array(group, "following_covariance", (2, 2), count),
        velocity=read_array(group, "following_velocity", (2,), count),
    )


def _keypoints(groups: list[h5py.Group], path: Path) -> Keypoints:
    counts = [num_rows(group, "keypoints") for group in groups]
    limits.check_keypoint_counts(counts, path)
    parts = [read_array(group, "keypoints", (2,)).astype(np.float64) for group in groups]
    for group, xy in zip(groups, parts, strict=True):
        limits.check_coordinates(xy, group.name, path)
    return Keypoints(np.cumsum([0, *counts]), np.concatenate(parts) + HALF_PIXEL)


def _tracked_keypoints(groups: list[h5py.Group], keypoints: Keypoints) -> Keypoints:
    """Add what our tracker stores beside the positions."""

    def column(key: str) -> np.ndarray | None:
        if not any(key in group for group in groups):
            return None
        shape = _ROW_SHAPES[key]
        parts = [
            read_array(group, key, shape, count) if key in group else np.zeros((count, *shape))
            for group, count in zip(groups, np.diff(keypoints.offsets).tolist(), strict=True)
        ]
        return np.concatenate(parts, dtype=np.float32)

    covariance, may_move = column("covariance"), column("may_move")
    if covariance is not None:
        xx, xy, yy = covariance[:, 0, 0], covariance[:, 0, 1], covariance[:, 1, 1]
        if (np.minimum(xx, yy) < 0).any() or (xy**2 > 1.001 * xx * yy).any():
            raise ValueError("a covariance is not positive")
    return replace(
        keypoints,
        covariance=covariance,
        depth=column("depth"),
        depth_sigma=column("depth_sigma"),
        velocity=column("velocity"),
        may_move=None if may_move is None else may_move > 0,
        depth_focal=_focal(groups[0].file, "depth_focal"),
    )


def _focal(group: h5py.Group, attribute: str) -> float | None:
    if attribute not in group.attrs:
        return None
    focal = float(group.attrs[attribute])
    if not 0 < focal < np.inf:
        raise ValueError(f"its {attribute} is {focal}")
    return focal


def _listed_pair_names(
    path: Path, known: Collection[str], features_path: Path
) -> list[tuple[str, str]]:
    listed = read_pair_names(path)
    if unknown := next((name for pair in listed for name in pair if name not in known), None):
        raise InputError(
            f"The pairs file {path} names {unknown!r}, which is not in {features_path}. "
            "Give the pairs and the features of the same images."
        )
    return listed


def _labelled_pair_names(file: h5py.File, names: Sequence[str]) -> list[tuple[str, str]]:
    """In the order of `names`."""
    position = {name.replace("/", "-"): index for index, name in enumerate(names)}
    ends = sorted(
        (position[first], position[second])
        for first in position.keys() & file.keys()
        for second, group in file[first].items()
        if second in position and "provenance" in group.attrs
    )
    return [(names[first], names[second]) for first, second in ends]


def _pairs(
    file: h5py.File,
    listed: list[tuple[str, str]],
    names: Sequence[str],
    keypoints: Keypoints,
    min_score: float | None,
) -> list[Pair]:
    """Those of the listed pairs that join two of `names`."""
    path, counts = Path(file.filename), np.diff(keypoints.offsets)
    position = {name: index for index, name in enumerate(names)}
    pairs, total = [], 0
    for ends in listed:
        if not all(name in position for name in ends):
            continue
        found = find_pair(file, *ends)
        if found is None:
            raise InputError(
                f"{path} has no matches for {ends[0]} and {ends[1]}. "
                "Give the pairs file that was used for matching."
            )
        group, is_reversed = found
        stored = (ends[1], ends[0]) if is_reversed else ends
        first, second = position[stored[0]], position[stored[1]]
        matches0 = read_array(group, "matches0")
        is_matched = matches0 != -1
        if min_score:
            is_matched &= read_array(group, "matching_scores0", rows=len(matches0)) > min_score
        matches = np.stack([np.flatnonzero(is_matched), matches0[is_matched]], axis=1)
        limits.check_match_indices(matches, (counts[first], counts[second]), stored, path)
        total += len(matches)
        limits.check_count(total, limits.MAX_MATCHES, "matches", path)
        pairs.append(ordered_pair(first, second, matches, group.attrs.get("provenance") == LOOP))
    return pairs
