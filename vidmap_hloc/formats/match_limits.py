"""Bounds on databases and HDF5 files, set above any real one and checked before allocating."""

from pathlib import Path

import numpy as np

from vidmap_hloc.support.errors import InputError

MAX_IMAGES = 1_000_000
MAX_KEYPOINTS_PER_IMAGE = 2_000_000
MAX_KEYPOINTS = 500_000_000
MAX_PAIRS = 20_000_000
MAX_MATCHES = 1_000_000_000
# Pixels. Detectors put points a little outside the image, but never this far.
_MAX_COORDINATE = 1e6


def check_count(count: int, limit: int, what: str, path: Path) -> None:
    if count > limit:
        raise InputError(f"{path} has {count:,} {what}, above the limit of {limit:,}. Use fewer.")


def check_keypoint_counts(counts: list[int], path: Path) -> None:
    """`counts` has an entry for each image."""
    check_count(max(counts, default=0), MAX_KEYPOINTS_PER_IMAGE, "keypoints in one image", path)
    check_count(sum(counts), MAX_KEYPOINTS, "keypoints", path)


def check_coordinates(xy: np.ndarray, name: str, path: Path) -> None:
    if not (np.abs(xy) < _MAX_COORDINATE).all():
        raise InputError(
            f"{path} has keypoints of {name} that are not pixel positions. "
            "Extract the features again."
        )


def check_match_indices(
    matches: np.ndarray, counts: tuple[int, int], names: tuple[str, str], path: Path
) -> None:
    """`counts` holds the numbers of keypoints of the two images."""
    if len(matches) and (
        matches.min() < 0 or matches[:, 0].max() >= counts[0] or matches[:, 1].max() >= counts[1]
    ):
        raise InputError(
            f"In {path}, the matches of {names[0]} and {names[1]} name keypoints that do not "
            "exist. Match again with the current features."
        )
