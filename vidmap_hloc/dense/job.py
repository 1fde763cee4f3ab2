"""What `vidmap dense` does."""

from collections.abc import Mapping
from dataclasses import dataclass
from os import PathLike
from pathlib import Path

import numpy as np

from vidmap_hloc.dense.agreement import CONFIDENT
from vidmap_hloc.dense.fusion import fuse
from vidmap_hloc.dense.monocular import Monocular
from vidmap_hloc.dense.page import write_dense_page
from vidmap_hloc.dense.stages import Stages
from vidmap_hloc.dense.views import Views
from vidmap_hloc.formats.atomic import remove_written
from vidmap_hloc.formats.output_folder import claim_output
from vidmap_hloc.formats.output_names import of_dense
from vidmap_hloc.formats.ply import write_ply
from vidmap_hloc.formats.run_folder import RunFolder
from vidmap_hloc.geometry.levelling import estimate_up
from vidmap_hloc.models.options import ModelOptions
from vidmap_hloc.pipeline.cache import StageCache, fingerprint
from vidmap_hloc.results.depth_maps import DenseFolder, DepthMaps, digest_of_poses
from vidmap_hloc.results.finished_run import FinishedRun, read_finished_run
from vidmap_hloc.results.solved_part import SolvedPart, read_part
from vidmap_hloc.support.errors import InputError, ReconstructionError
from vidmap_hloc.support.progress import Progress
from vidmap_hloc.support.settings import apply_settings
from vidmap_hloc.support.threads import choose_threads, parallel_map, single_threaded_libraries

_PIXEL_RANGE = 2_000, 1_000_000


@dataclass(frozen=True)
class DenseReport:
    maps: int
    # Shares of their pixels.
    known: float
    confident: float
    points: int
    warnings: list[str]


def dense_depth(
    run: str | PathLike[str],
    output: str | PathLike[str],
    *,
    every: int | None = None,
    part: int = 0,
    input: str | None = None,
    pixels: int = 76_800,
    depth_dir: str | PathLike[str] | None = None,
    models: Mapping[str, object] | None = None,
    threads: int | None = None,
    progress: bool = False,
) -> DenseReport:
    """Do what `vidmap dense` does. `models` takes the options under `models.`, such as `depth`."""
    threads, bar, output = choose_threads(threads), Progress(visible=progress), Path(output)
    if every is not None and not 1 <= every < 2**31:
        raise InputError(f"--every is {every}. Give a number of frames from 1 up.")
    if not _PIXEL_RANGE[0] <= pixels <= _PIXEL_RANGE[1]:
        raise InputError(f"--pixels is {pixels}. Give {_PIXEL_RANGE[0]} to {_PIXEL_RANGE[1]}.")
    finished = read_finished_run(Path(run), name=input)
    solved = read_part(finished, part)[0]
    _check_parallax(solved)
    if RunFolder(output).report.exists():
        raise InputError(f"{output} is a run's own folder. Give another, such as {output}/dense.")
    options = apply_settings(ModelOptions(), dict(models or {}))
    folder = None if depth_dir is None else Path(depth_dir)
    has_prior = folder or options.depth != "none"
    monocular = Monocular(solved, folder, options, threads) if has_prior else None
    up = finished.ups[part]
    up = estimate_up(solved.poses[solved.is_trusted]) if up is None else up
    key = digest_of_poses(solved), fingerprint(solved.source.files.left_out), fingerprint(folder)
    with single_threaded_libraries(), claim_output(output, of_dense(), [folder]) as claimed:
        cache = StageCache(output / "dense_cache", key, pixels, options).folder
        stages = Stages(Views(solved, pixels), up, cache, threads, bar)
        maps, new, rows = stages.run(monocular), DenseFolder(claimed.new), solved.pictured(every)
        known, confident = _write_maps(new, solved, rows, maps, threads, bar)
        if not known:
            raise ReconstructionError("No two keyframes agree on a depth. Move further sideways.")
        write_ply(new.cloud, cloud := fuse(solved, maps, threads, bar))
        write_dense_page(new.page, solved, cloud, up, finished.report)
        new.write_record(solved, rows)
        claimed.publish()
        remove_written(cache)
    warnings = _warnings(finished, solved, rows)
    return DenseReport(len(rows), known, confident, len(cloud.points), warnings)


def _warnings(run: FinishedRun, part: SolvedPart, rows: np.ndarray) -> list[str]:
    doubted, name = np.count_nonzero(~part.is_trusted[rows]), part.source.files.name
    cases = {
        f"{doubted} of {len(rows)} frames are not trusted, so their maps are empty.": doubted > 0,
        f"This is the input {name}. Choose another with --input.": len(run.inputs) > 1,
        f"This is part {part.number}. Choose another with --part.": run.num_parts > 1,
    }
    return [text for text, applies in cases.items() if applies]


def _check_parallax(part: SolvedPart) -> None:
    if len(part.points) == 0:
        raise InputError(
            "The run has no parallax: the camera only turned, so no depth can be measured. "
            "Film while moving sideways."
        )
    if part.is_trusted[part.keyframes].sum() < 2:
        raise ReconstructionError(
            "The run's keyframes are doubtful, so their depths would be too. See its report.json."
        )


def _write_maps(
    folder: DenseFolder,
    part: SolvedPart,
    rows: np.ndarray,
    maps: DepthMaps,
    threads: int,
    progress: Progress,
) -> list[float]:
    """Returns the shares of the pixels that are known, and that are confident."""

    def write(row: int) -> tuple[float, float]:
        folder.write_map(part, row, found := maps.at(row))
        return float(np.mean(found.depth > 0)), float(np.mean(found.confidence >= CONFIDENT))

    shares = progress(parallel_map(write, rows.tolist(), threads), "Writing", len(rows))
    return np.mean(list(shares), axis=0).tolist()
