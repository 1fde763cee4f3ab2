"""What `vidmap export` does."""

import os
from dataclasses import replace
from pathlib import Path

import numpy as np

from vidmap_hloc.exports.colmap import write_colmap
from vidmap_hloc.exports.database import export_database
from vidmap_hloc.exports.finished_run import FinishedRun, read_finished_run
from vidmap_hloc.exports.geographic import read_georeference, write_geographic
from vidmap_hloc.exports.gltf import write_gltf
from vidmap_hloc.exports.kinds import KINDS, Kind
from vidmap_hloc.exports.matrices import write_kitti
from vidmap_hloc.exports.nerfstudio import write_nerfstudio
from vidmap_hloc.exports.overlay import write_overlay
from vidmap_hloc.exports.ply import write_ply
from vidmap_hloc.exports.rerun import write_rerun
from vidmap_hloc.exports.solved_part import (
    Choice,
    SolvedPart,
    levelled,
    read_part,
    without_doubtful_points,
)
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
    segment: int | None = None,
    every: int | None = None,
    video: Path | None = None,
    input: str | None = None,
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
        if (part, segment, input) != (None, None, None):
            raise InputError(
                "A database holds all parts and inputs. Leave out --part, --segment and --input."
            )
        export_database(run_folder, output)
        return []
    run, warnings = read_finished_run(run_folder, video, input), []
    if segment is not None:
        if part is not None or keep_doubtful:
            raise InputError("--segment chooses the frames. Leave out --part and --keep-doubtful.")
        run, part = run.of_segment(segment)
    if kind.is_of_one_input and len(run.inputs) > 1:
        first = read_part(run, part or 0)[0].source
        run = replace(run, inputs=[first])
        warnings.append(f"This is the input {first.files.name}. Choose another with --input.")
    numbers = [part] if part is not None else _parts_of(run)
    if format == "overlay":
        parts = [own for number in numbers for own in _read_part(run, number)]
        with atomic_path(output) as temporary:
            write_overlay(temporary, parts, every, bar)
        return warnings

    parts = _read_part(run, numbers[0])
    has_points = len(parts[0].points) > 0
    if format == "ply" and not has_points:
        raise InputError(
            f"{run_folder} has no parallax, so no points. Export its rotations as tum or gltf."
        )
    if level and kind.up:
        # Every input of a part gets the same axes, whichever is exported.
        whole = read_finished_run(run_folder)
        is_whole = len(whole.inputs) == len(run.inputs) or segment is not None
        upright = parts if is_whole else read_part(whole, numbers[0])
        parts = levelled(parts, kind.up, upright[0], run.ups[numbers[0]])
    leaves_out = segment is not None or (kind.for_training and not keep_doubtful)
    chosen, of_doubts = _choose(parts, kind, every, leaves_out)
    with atomic_path(output) as temporary:
        if kind.is_geographic:
            reference = read_georeference(run, numbers[0])
            write_geographic(temporary, format, chosen, reference, numbers[0])
        else:
            _write(temporary, format, chosen, level, bar)
    warnings += of_doubts * (segment is None)
    if run.num_parts > 1 and part is None:
        which = f"part {numbers[0]}" if parts[0].source.files.name else "the longest"
        warnings.append(f"This is {which} of {run.num_parts} parts. Choose another with --part.")
    if kind.is_folder and not has_points:
        warnings.append("There is no parallax, so there are no points and no depth to learn.")
    return warnings


def _parts_of(run: FinishedRun) -> list[int]:
    """Those in which the chosen inputs have frames."""
    numbers = range(run.num_parts)
    return [k for k in numbers if any(len(own.part_frames[k]) for own in run.inputs)] or [0]


def _read_part(run: FinishedRun, number: int) -> list[SolvedPart]:
    if not (parts := read_part(run, number)):
        raise InputError(
            f"{run.inputs[0].files.name} has no frame in part {number}. See report.json."
        )
    return parts


def _choose(
    parts: list[SolvedPart], kind: Kind, every: int | None, leaves_out: bool
) -> tuple[list[Choice], list[str]]:
    """The frames to export, and the warnings about doubtful ones."""
    rows = [own.pictured(every) if kind.has_pictures else own.every(every) for own in parts]
    doubts = [own.is_doubtful[each] for own, each in zip(parts, rows, strict=True)]
    doubtful, count = sum(map(np.count_nonzero, doubts)), sum(map(len, rows))
    share, warnings = f"{doubtful} of {count} frames", []
    if doubtful and leaves_out:
        if doubtful == count:
            raise ReconstructionError(
                f"All {count} frames are doubtful. --keep-doubtful exports them all the same."
            )
        parts = without_doubtful_points(parts)
        rows = [each[~is_doubtful] for each, is_doubtful in zip(rows, doubts, strict=True)]
        warnings.append(f"Left out {share} as doubtful. --keep-doubtful keeps them.")
    elif doubtful:
        warnings.append(f"{share} in this export are doubtful; report.json lists them.")
    return [choice for choice in zip(parts, rows, strict=True) if len(choice[1])], warnings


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


def _write(path: Path, format: str, chosen: list[Choice], level: bool, progress: Progress) -> None:
    part, rows = chosen[0]
    match format:
        case "nerfstudio":
            write_nerfstudio(path, chosen, progress)
        case "colmap":
            write_colmap(path, chosen, progress)
        case "ply":
            write_ply(path, part)
        case "tum":
            write_tum(path, Trajectory(part.times[rows], part.poses[rows]))
        case "kitti":
            write_kitti(path, part.poses[rows])
        case "gltf":
            write_gltf(path, chosen)
        case "rerun":
            write_rerun(path, chosen, level, progress)
