"""Writes hloc's features, matches and pairs files, with our additions (docs/formats.md)."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from vidmap_hloc.formats.atomic import write_text
from vidmap_hloc.formats.hdf5_output import add_array, add_attribute, add_group, create_hdf5
from vidmap_hloc.scene.correspondences import KEYPOINT_COLUMNS, FollowingFrames, Pair

# The features of several inputs are of the later version, because the first counts one video.
FORMAT_VERSION, SEVERAL_VERSION = 1, 2
# From hloc's pixel convention to COLMAP's.
HALF_PIXEL = 0.5
VERSION_ATTRIBUTE = "vidmap_format_version"
PANORAMA_ATTRIBUTE = "equirectangular"
SEQUENTIAL, LOOP = "sequential", "loop"
# Pixels; hloc scales its thresholds by this.
_UNCERTAINTY = 1.0


@dataclass(frozen=True)
class ImageFeatures:
    """One image, in pixels of its full size with the first centre at (0, 0)."""

    name: str
    size: tuple[int, int]
    frame_index: int
    time: float
    keypoints: np.ndarray  # (N, 2)
    covariance: np.ndarray  # (N, 2, 2)
    velocity: np.ndarray  # (N, 2)
    depth: np.ndarray | None  # (N,)
    depth_sigma: np.ndarray | None  # (N,)
    following: FollowingFrames
    may_move: np.ndarray | None = None  # (N,) bool
    source: tuple[int, bool] | None = None  # among several: its input, and whether a panorama


def pair_key(first: str, second: str) -> str:
    return f"{first.replace('/', '-')}/{second.replace('/', '-')}"


def write_features(
    path: Path,
    images: Iterable[ImageFeatures],
    focal_prior: float | None = None,
    depth_focal: float | None = None,
    is_panorama: bool = False,
    of_several: bool = False,
) -> None:
    """`depth_focal` is for depths that grow with the focal: they are metres at that one."""
    with create_hdf5(path) as (file, check_writes):
        file.attrs[VERSION_ATTRIBUTE] = SEVERAL_VERSION if of_several else FORMAT_VERSION
        if is_panorama:
            file.attrs[PANORAMA_ATTRIBUTE] = 1
        for key, focal in (("focal_prior", focal_prior), ("depth_focal", depth_focal)):
            if focal is not None:
                file.attrs[key] = focal
        for image in images:
            check_writes()
            group = add_group(file, image.name, frame_index=image.frame_index, time=image.time)
            if image.source:
                add_attribute(group, "input", image.source[0])
                add_attribute(group, PANORAMA_ATTRIBUTE, int(image.source[1]))
            add_array(group, "image_size", np.array(image.size))
            keypoints = add_array(group, "keypoints", image.keypoints.astype(np.float32))
            add_attribute(keypoints, "uncertainty", _UNCERTAINTY)
            for key in KEYPOINT_COLUMNS[1:]:
                if (values := getattr(image, key)) is not None:
                    add_array(group, key, values.astype(np.float32))
            # Beside the keypoints, because hloc takes any subgroup for another image.
            if len(image.following.indices):
                for key, values in vars(image.following).items():
                    add_array(group, f"following_{key}", values)


def write_matches(
    matches_path: Path, pairs_path: Path, names: list[str], counts: list[int], pairs: Iterable[Pair]
) -> None:
    """`counts` holds each image's number of keypoints."""
    lines = []
    with create_hdf5(matches_path) as (file, check_writes):
        file.attrs[VERSION_ATTRIBUTE] = FORMAT_VERSION
        for pair in pairs:
            check_writes()
            first, second = names[pair.first], names[pair.second]
            matches0 = np.full(counts[pair.first], -1, np.int32)
            matches0[pair.matches[:, 0]] = pair.matches[:, 1]
            provenance = LOOP if pair.is_loop else SEQUENTIAL
            group = add_group(file, pair_key(first, second), provenance=provenance)
            add_array(group, "matches0", matches0)
            add_array(group, "matching_scores0", (matches0 >= 0).astype(np.float16))
            lines.append(f"{first} {second}\n")
    write_text(pairs_path, "".join(lines))
