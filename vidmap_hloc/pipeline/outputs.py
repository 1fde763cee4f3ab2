"""The files of a run's output folder."""

import shutil
from collections.abc import Callable
from pathlib import Path

import numpy as np

from vidmap_hloc.correspondences import Correspondences
from vidmap_hloc.formats.atomic import atomic_path, write_text
from vidmap_hloc.formats.colmap_model import point_colors, write_model
from vidmap_hloc.formats.keyframe_store import KeyframeStore
from vidmap_hloc.formats.trajectory import write_tum
from vidmap_hloc.poses import Trajectory
from vidmap_hloc.sparse_map import FramePoses, SparseMap

CACHE = "cache"
REPORT = "report.json"
PAGE = "report.html"
_PART_TRAJECTORIES = "trajectory_[0-9]*.txt"
_RESULTS = (
    REPORT,
    PAGE,
    "trajectory.txt",
    _PART_TRAJECTORIES,
    "focals.txt",
    "sparse",
    "images",
)
OWNED = *_RESULTS, "features.h5", "matches.h5", "pairs.txt", CACHE


def remove_results(folder: Path) -> None:
    """An earlier run's results must not pass for those of this one, should it fail."""
    for path in [path for pattern in _RESULTS for path in folder.glob(pattern)]:
        if path.is_dir() and not path.is_symlink():
            shutil.rmtree(path)
        else:
            path.unlink()


def write_results(
    folder: Path,
    sparse_map: SparseMap,
    frames: list[FramePoses],
    correspondences: Correspondences,
    store: KeyframeStore,
    rgb_of: Callable[[int], np.ndarray],
    threads: int = 1,
) -> list[np.ndarray]:
    """Returns the colours of each part's points."""
    with atomic_path(folder / "images") as images:
        images.mkdir()
        for position, name in enumerate(correspondences.names):
            shutil.copyfile(store.image_path(position), images / name)
    colors = [point_colors(part, correspondences, rgb_of, threads) for part in sparse_map.parts]
    with atomic_path(folder / "sparse") as sparse:
        for number, part in enumerate(sparse_map.parts):
            write_model(sparse / str(number), part, sparse_map, correspondences, colors[number])
    trajectories = [Trajectory(part.times, part.poses) for part in frames]
    if len(trajectories) > 1:
        for number, trajectory in enumerate(trajectories):
            write_tum(folder / f"trajectory_{number}.txt", trajectory)
    if sparse_map.zooming:
        rows = sorted(row for part in frames for row in zip(part.times, part.focals, strict=True))
        write_text(
            folder / "focals.txt", "".join(f"{time:.6f} {focal:.3f}\n" for time, focal in rows)
        )
    write_tum(folder / "trajectory.txt", trajectories[0])
    return colors
