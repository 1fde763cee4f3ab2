"""Writes a run's models, trajectories and images."""

import shutil
from collections.abc import Callable
from pathlib import Path

import numpy as np

from vidmap_hloc.formats.atomic import write_text
from vidmap_hloc.formats.colmap_model import point_colors, write_model
from vidmap_hloc.formats.jpeg import encode_jpeg
from vidmap_hloc.formats.run_folder import InputFiles, RunFolder
from vidmap_hloc.formats.trajectory import write_tum
from vidmap_hloc.formats.uncertainty import write_uncertainty
from vidmap_hloc.geometry.lenses import CENTER
from vidmap_hloc.geometry.poses import Trajectory
from vidmap_hloc.geometry.stretch import unstretched_image
from vidmap_hloc.mapping.findings import main_part
from vidmap_hloc.pipeline.solve import main_images
from vidmap_hloc.pipeline.solved_run import SolvedRun
from vidmap_hloc.scene.sparse_map import FramePoses


def write_results(
    folder: RunFolder, run: SolvedRun, rgb_of: Callable[[int], np.ndarray], threads: int = 1
) -> list[np.ndarray]:
    """Returns the colours of each part's points."""
    sparse_map, given = run.solved.sparse_map, run.correspondences
    waves = run.solved.mapped.context.waves if run.solved.mapped else {}
    for image, name in enumerate(given.names):
        path = folder.images / name
        path.parent.mkdir(parents=True, exist_ok=True)
        if (lens := sparse_map.lens(image)).is_stretched or image in waves:
            bgr = run.rgb(image)[..., ::-1].copy()
            bgr = waves[image].straightened(bgr) if image in waves else bgr
            path.write_bytes(
                encode_jpeg(unstretched_image(bgr, lens) if lens.is_stretched else bgr)
            )
        else:
            video, position = run.source(image)
            shutil.copyfile(run.inputs[video].tracked.store.image_path(position), path)
    colors = [point_colors(part, given, rgb_of, threads) for part in sparse_map.parts]
    for number, part in enumerate(sparse_map.parts):
        write_model(folder.model(number), part, sparse_map, given, colors[number], rigs=given.rigs)
    for video, name in enumerate(run.input_timeline.names):
        _write_tables(folder.of_input(name), run, video)
    if not run.input_timeline.is_single:
        _write_poses(folder.trajectory, folder.uncertainty, run, 0, 0)
    if run.georeference:
        run.georeference.write(folder.georeference)
    return colors


def _write_tables(files: InputFiles, run: SolvedRun, video: int) -> None:
    sparse_map, parts = run.solved.sparse_map, run.solved.frames
    if (main := main_part(video, parts)) is None:
        return
    frames = [run.input_timeline.own_frames(part, video) for part in parts]
    for number, own in enumerate(frames):
        if len(parts) > 1 and len(own.times):
            _write_poses(files.trajectory(number), files.uncertainty(number), run, video, number)
    if sparse_map.facts[video].zooming:
        _write_by_time(files.focals, frames, [part.focals for part in frames])
    if any(part.shifts.any() for part in frames):
        image = main_images(video, sparse_map, parts)[0]
        own = parts[main].shifts[np.searchsorted(parts[main].indices, run.keyframes[image])]
        center = sparse_map.lens(image).parameters[CENTER] - own
        _write_by_time(files.principal_points, frames, [center + part.shifts for part in frames])
    remark = f"In the frame and the scale of sparse/{main}, not of sparse/0" if main else ""
    _write_poses(files.trajectory(), files.uncertainty(), run, video, main, remark)


def _write_poses(
    trajectory: Path, uncertainty: Path, run: SolvedRun, video: int, part: int, remark: str = ""
) -> None:
    frames, trust = run.solved.frames[part], run.solved.trust[part]
    own = run.input_timeline.own_frames(frames, video)
    write_uncertainty(uncertainty, own.times, trust[frames.videos == video])
    turns = run.inputs[video].tracked.turns
    poses = own.poses.rolled(-np.array([turns.get(index, 0) for index in own.indices.tolist()]))
    write_tum(trajectory, Trajectory(own.times, poses), remark)


def _write_by_time(path: Path, frames: list[FramePoses], pixels: list[np.ndarray]) -> None:
    table = np.column_stack([np.concatenate([f.times for f in frames]), np.concatenate(pixels)])
    lines = (
        " ".join([f"{time:.6f}", *(f"{value:.3f}" for value in values)])
        for time, *values in sorted(table.tolist())
    )
    write_text(path, "".join(f"{line}\n" for line in lines))
