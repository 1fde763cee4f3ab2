"""Writes a run's models, trajectories and images."""

import shutil
from collections.abc import Callable
from pathlib import Path

import numpy as np

from vidmap_hloc.formats.atomic import atomic_path, write_text
from vidmap_hloc.formats.colmap_model import point_colors, write_model
from vidmap_hloc.formats.jpeg import encode_jpeg
from vidmap_hloc.formats.keyframe_store import KeyframeStore
from vidmap_hloc.formats.run_folder import RunFolder
from vidmap_hloc.formats.trajectory import write_tum
from vidmap_hloc.formats.uncertainty import write_uncertainty
from vidmap_hloc.geometry.lenses import CENTER
from vidmap_hloc.geometry.poses import Trajectory
from vidmap_hloc.geometry.stretch import unstretched_image
from vidmap_hloc.pipeline.solve import Solved
from vidmap_hloc.scene.correspondences import Correspondences
from vidmap_hloc.scene.sparse_map import FramePoses


def write_results(
    folder: RunFolder,
    solved: Solved,
    correspondences: Correspondences,
    store: KeyframeStore,
    rgb_of: Callable[[int], np.ndarray],
    threads: int = 1,
) -> list[np.ndarray]:
    """Returns the colours of each part's points."""
    sparse_map, frames = solved.sparse_map, solved.frames
    with atomic_path(folder.images) as images:
        images.mkdir()
        for position, name in enumerate(correspondences.names):
            if (lens := sparse_map.lens(position)).is_stretched:
                bgr = store.pictures()[position].rgb()[..., ::-1].copy()
                (images / name).write_bytes(encode_jpeg(unstretched_image(bgr, lens)))
            else:
                shutil.copyfile(store.image_path(position), images / name)
    colors = [point_colors(part, correspondences, rgb_of, threads) for part in sparse_map.parts]
    with atomic_path(folder.sparse) as sparse:
        for number, part in enumerate(sparse_map.parts):
            write_model(sparse / str(number), part, sparse_map, correspondences, colors[number])
    trajectories = [Trajectory(part.times, part.poses) for part in frames]
    if len(trajectories) > 1:
        for number, trajectory in enumerate(trajectories):
            write_tum(folder.part_trajectory(number), trajectory)
            write_uncertainty(
                folder.part_uncertainty(number), trajectory.times, solved.trust[number]
            )
    if sparse_map.zooming:
        _write_by_time(folder.focals, frames, [part.focals for part in frames])
    if any(part.shifts.any() for part in frames):
        first = sparse_map.lens(sparse_map.parts[0].images[0]).parameters[CENTER]
        centers = [first - frames[0].shifts[0] + part.shifts for part in frames]
        _write_by_time(folder.principal_points, frames, centers)
    write_uncertainty(folder.uncertainty, frames[0].times, solved.trust[0])
    write_tum(folder.trajectory, trajectories[0])
    return colors


def _write_by_time(path: Path, frames: list[FramePoses], pixels: list[np.ndarray]) -> None:
    table = np.column_stack([np.concatenate([f.times for f in frames]), np.concatenate(pixels)])
    lines = (
        " ".join([f"{time:.6f}", *(f"{value:.3f}" for value in values)])
        for time, *values in sorted(table.tolist())
    )
    write_text(path, "".join(f"{line}\n" for line in lines))
