"""What `vidmap export` does."""

import os
from pathlib import Path

import numpy as np

from vidmap_hloc.exports.colmap import write_colmap
from vidmap_hloc.exports.database import export_database
from vidmap_hloc.exports.finished_run import read_finished_run
from vidmap_hloc.exports.gltf import write_gltf
from vidmap_hloc.exports.kinds import KINDS, Kind
from vidmap_hloc.exports.matrices import write_kitti
from vidmap_hloc.exports.nerfstudio import write_nerfstudio
from vidmap_hloc.exports.overlay import write_overlay
from vidmap_hloc.exports.ply import write_ply
from vidmap_hloc.exports.rerun import write_rerun
from vidmap_hloc.exports.solved_part import SolvedPart, read_part
from vidmap_hloc.formats.atomic import atomic_path, write_error
from vidmap_hloc.formats.trajectory import write_tum
from vidmap_hloc.geometry.poses import Trajectory
from vidmap_hloc.support.errors import InputError, ReconstructionError
from vidmap_hloc.support.progress import Progress


def export(
    run_folder: Path,
    format: str,
    output: Path,
    *,
    part: int | None = None,
    every: int | None = None,
    video: Path | None = None,
    level: bool = True,
    keep_doubtful: bool = False,
    progress: bool = False,
) -> list[str]:
    """Write `output`, which must be new, and return the warnings."""
    if format not in KINDS:
        raise InputError(f"There is no format {format!r}. Choose from {', '.join(KINDS)}.")
    kind, bar = KINDS[format], Progress(visible=progress)
    if every is not None and not kind.takes_every:
        raise InputError(f"--every has no meaning for {format}. Leave it out.")
    if every is not None and not 1 <= every < 2**31:
        raise InputError(f"--every is {every}. Give a number of frames from 1 up.")
    _check_output(output, format, kind)
    if format == "database":
        if part is not None:
            raise InputError("A database holds all parts. Leave out --part.")
        export_database(run_folder, output)
        return []
    run = read_finished_run(run_folder, video)
    count = len(run.part_frames)
    if format == "overlay":
        parts = [read_part(run, number) for number in (range(count) if part is None else [part])]
        with atomic_path(output) as temporary:
            write_overlay(temporary, parts, every, bar)
        return []

    solved = read_part(run, part or 0)
    if format == "ply" and len(solved.points) == 0:
        raise InputError(
            f"{run_folder} has no parallax, so no points. Export its rotations as tum or gltf."
        )
    if level and kind.up:
        solved = solved.levelled(kind.up)
    rows = solved.pictured(every) if kind.has_pictures else solved.every(every)
    warnings, is_doubtful = [], solved.is_doubtful[rows]
    share = f"{is_doubtful.sum()} of {len(rows)} frames"
    if is_doubtful.any() and kind.for_training and not keep_doubtful:
        if is_doubtful.all():
            raise ReconstructionError(
                f"All {len(rows)} frames are doubtful. --keep-doubtful exports them all the same."
            )
        solved, rows = solved.without_doubtful_points(), rows[~is_doubtful]
        warnings.append(f"Left out {share} as doubtful. --keep-doubtful keeps them.")
    elif is_doubtful.any():
        warnings.append(f"{share} in this export are doubtful; report.json lists them.")
    with atomic_path(output) as temporary:
        _write(temporary, format, solved, rows, level, bar)
    if count > 1 and part is None:
        warnings.append(f"This is the longest of {count} parts. Choose another with --part.")
    if kind.is_folder and len(solved.points) == 0:
        warnings.append("There is no parallax, so there are no points and no depth to learn.")
    return warnings


def _check_output(output: Path, format: str, kind: Kind) -> None:
    if kind.suffixes and output.suffix.lower() not in kind.suffixes:
        raise InputError(f"For {format}, give an output that ends in {' or '.join(kind.suffixes)}.")
    if not os.path.lexists(output):
        return
    try:
        is_empty = output.is_dir() and not output.is_symlink() and not any(output.iterdir())
    except OSError as error:
        raise write_error(output, error) from None
    # Replacing the working directory would strand the user's shell.
    if not (kind.is_folder and is_empty) or output.samefile("."):
        raise InputError(f"{output} exists, and an export overwrites nothing. Give a new name.")


def _write(
    path: Path, format: str, part: SolvedPart, rows: np.ndarray, level: bool, progress: Progress
) -> None:
    match format:
        case "nerfstudio":
            write_nerfstudio(path, part, rows, progress)
        case "colmap":
            write_colmap(path, part, rows, progress)
        case "ply":
            write_ply(path, part)
        case "tum":
            write_tum(path, Trajectory(part.times[rows], part.poses[rows]))
        case "kitti":
            write_kitti(path, part.poses[rows])
        case "gltf":
            write_gltf(path, part, rows)
        case "rerun":
            write_rerun(path, part, rows, level, progress)
