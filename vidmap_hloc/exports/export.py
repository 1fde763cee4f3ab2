"""What `vidmap export` does."""

import os
from dataclasses import replace
from pathlib import Path

import numpy as np

from vidmap_hloc.exports.choice import Choice, levelled, without_doubtful_points
from vidmap_hloc.exports.colmap import write_colmap
from vidmap_hloc.exports.database import export_database
from vidmap_hloc.exports.dense_depth import DenseDepth
from vidmap_hloc.exports.geographic import read_georeference, write_geographic
from vidmap_hloc.exports.gltf import write_gltf
from vidmap_hloc.exports.kinds import KINDS, Kind
from vidmap_hloc.exports.matrices import write_kitti
from vidmap_hloc.exports.nerfstudio import write_nerfstudio
from vidmap_hloc.exports.npz import write_npz
from vidmap_hloc.exports.overlay import write_overlay
from vidmap_hloc.exports.rerun import write_rerun
from vidmap_hloc.exports.sharp_frames import for_training
from vidmap_hloc.exports.vipe import write_vipe
from vidmap_hloc.formats.atomic import atomic_path, write_error
from vidmap_hloc.formats.ply import Cloud, write_ply
from vidmap_hloc.formats.trajectory import write_tum
from vidmap_hloc.geometry.poses import Trajectory
from vidmap_hloc.results.arrays import Run
from vidmap_hloc.results.finished_run import FinishedRun, read_finished_run
from vidmap_hloc.results.masks import has_masks
from vidmap_hloc.results.solved_part import SolvedPart, read_part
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
    count: int | None = None,
    dense: Path | None = None,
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
    _check_flags(format, kind, every, count, dense)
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
    if (kind.is_of_one_input or dense) and len(run.inputs) > 1:
        first = read_part(run, part or 0)[0].source
        run = replace(run, inputs=[first])
        warnings.append(f"This is the input {first.files.name}. Choose another with --input.")
    numbers = [part] if part is not None else _parts_of(run)
    if format == "overlay":
        parts = [own for number in numbers for own in read_part(run, number)]
        with atomic_path(output) as temporary:
            write_overlay(temporary, parts, every, bar)
        return warnings

    parts = read_part(run, numbers[0])
    solved, has_points = parts[0], len(parts[0].points) > 0
    is_metric = bool(run.report.parts[numbers[0]]["metric"])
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
    depth = DenseDepth(dense, solved, parts[0]) if dense else None
    leaves_out = segment is not None or (kind.for_training and not keep_doubtful)
    chosen, of_doubts = _choose(parts, kind, every, leaves_out)
    if kind.for_training and every is None:
        chosen, of_frames = for_training(chosen, count, video is not None, bar)
        warnings += of_frames
    with atomic_path(output) as temporary:
        if kind.is_geographic:
            reference = read_georeference(run, numbers[0])
            write_geographic(temporary, format, chosen, reference, numbers[0])
        elif format == "npz":
            write_npz(temporary, Run.of(chosen[0][0], run), chosen[0][1], is_metric)
        else:
            _write(temporary, format, chosen, depth, level, bar)
    warnings += of_doubts * (segment is None) + _notes_on_trainers(format, parts, is_metric)
    if format == "vipe" and has_points and not dense:
        warnings.append("There are no depth maps. Make them with `vidmap dense`, and give --dense.")
    if run.num_parts > 1 and part is None:
        which = f"part {numbers[0]}" if parts[0].source.files.name else "the longest"
        warnings.append(f"This is {which} of {run.num_parts} parts. Choose another with --part.")
    if kind.is_folder and not has_points:
        warnings.append("There is no parallax, so there are no points and no depth to learn.")
    return warnings


def _check_flags(
    format: str, kind: Kind, every: int | None, count: int | None, dense: Path | None
) -> None:
    flags = {"every": (every, kind.takes_every), "count": (count, kind.for_training)}
    for flag, (value, is_taken) in (flags | {"dense": (dense, kind.takes_dense)}).items():
        if value is not None and not is_taken:
            raise InputError(f"--{flag} has no meaning for {format}. Leave it out.")
    for flag, (number, _) in flags.items():
        if number is not None and not 1 <= number < 2**31:
            raise InputError(f"--{flag} is {number}. Give a number of frames from 1 up.")
    if every and count:
        raise InputError("--every and --count both choose the frames. Give only one of them.")


def _notes_on_trainers(format: str, parts: list[SolvedPart], is_metric: bool) -> list[str]:
    if format == "nerfstudio" and is_metric:
        return [
            "nerfstudio rescales the scene. To keep the metres, end its command with "
            "`nerfstudio-data --auto-scale-poses False`."
        ]
    if format == "colmap" and any(map(has_masks, parts)):
        return [
            "gsplat's example reads no masks, so it would learn what masks/ hides. "
            "splatfacto reads those of --format nerfstudio."
        ]
    return []


def _parts_of(run: FinishedRun) -> list[int]:
    """Those in which the chosen inputs have frames."""
    numbers = range(run.num_parts)
    return [k for k in numbers if any(len(own.part_frames[k]) for own in run.inputs)] or [0]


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


def _write(
    path: Path,
    format: str,
    chosen: list[Choice],
    dense: DenseDepth | None,
    level: bool,
    progress: Progress,
) -> None:
    part, rows = chosen[0]
    match format:
        case "nerfstudio":
            write_nerfstudio(path, chosen, dense, progress)
        case "colmap":
            write_colmap(path, chosen, dense, progress)
        case "vipe":
            write_vipe(path, part, rows, dense, progress)
        case "ply":
            write_ply(path, dense.cloud() if dense else Cloud(part.points, part.colors))
        case "tum":
            write_tum(path, Trajectory(part.times[rows], part.poses[rows]))
        case "kitti":
            write_kitti(path, part.poses[rows])
        case "gltf":
            write_gltf(path, chosen)
        case "rerun":
            write_rerun(path, chosen, level, progress)
