"""Vanilla GLOMAP and incremental COLMAP, as pycolmap ships them."""

import tempfile
from collections.abc import Callable, Mapping
from pathlib import Path

import pycolmap

from vidmap_hloc.formats.atomic import write_error
from vidmap_hloc.formats.database_file import copy_database
from vidmap_hloc.support.errors import ReconstructionError

Models = list[pycolmap.Reconstruction]  # the largest first

_SWITCH_OF_TARGET = {
    "stderr": "logtostderr",
    "stdout": "logtostdout",
    "stderr_and_file": "alsologtostderr",
}


def map_globally(
    database: Path,
    image_dir: Path | None,
    threads: int,
    settings: Mapping[str, object] | None = None,
    calibrate: bool = True,
) -> Models:
    """Dotted keys of `settings` lead into `pipeline` or `calibration`, pycolmap's options."""
    groups = {
        "pipeline": pycolmap.GlobalPipelineOptions(random_seed=0, num_threads=threads),
        "calibration": pycolmap.ViewGraphCalibrationOptions(random_seed=0),
    }
    for key, value in (settings or {}).items():
        group, *path, name = key.split(".")
        owner = groups[group]
        for step in path:
            owner = getattr(owner, step)
        setattr(owner, name, type(getattr(owner, name))(value))

    def solve(copy: Path, output: Path) -> dict[int, pycolmap.Reconstruction]:
        # The standalone GLOMAP calibrates by itself; pycolmap's does not.
        if calibrate:
            pycolmap.calibrate_view_graph(copy, groups["calibration"])
        return pycolmap.global_mapping(copy, image_dir or output, output, groups["pipeline"])

    return _on_a_copy("GLOMAP", database, solve)


def set_log(
    log_to_stderr: bool | None = None,
    log_target: str | None = None,
    log_path: Path | None = None,
    log_level: int | None = None,
    log_severity: int | None = None,
    log_color: bool | None = None,
) -> None:
    """Apply those of COLMAP's log flags that are given, for the rest of the process."""
    chosen = {
        "logtostderr": log_to_stderr,
        "verbose_level": log_level,
        "minloglevel": log_severity,
        "colorlogtostderr": log_color,
        "colorlogtostdout": log_color,
    }
    if log_target:
        chosen |= {name: log_target == target for target, name in _SWITCH_OF_TARGET.items()}
    if log_path:
        try:
            log_path.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise write_error(log_path, error) from error
        # With `log_dir` the files would be hidden: pycolmap gives the program no name.
        for name, level in pycolmap.logging.Level.__members__.items():
            pycolmap.logging.set_log_destination(level, log_path / f"colmap.{name}.")
    for name, value in chosen.items():
        if value is not None:
            setattr(pycolmap.logging, name, value)


def map_incrementally(database: Path, hold_cameras: bool, threads: int) -> Models:
    options = pycolmap.IncrementalPipelineOptions(
        random_seed=0,
        num_threads=threads,
        extract_colors=False,
        ba_refine_focal_length=not hold_cameras,
        ba_refine_extra_params=not hold_cameras,
    )

    def solve(copy: Path, output: Path) -> dict[int, pycolmap.Reconstruction]:
        return pycolmap.incremental_mapping(copy, output, output, options)

    return _on_a_copy("COLMAP", database, solve)


def _on_a_copy(
    program: str, database: Path, solve: Callable[[Path, Path], dict[int, pycolmap.Reconstruction]]
) -> Models:
    with tempfile.TemporaryDirectory(prefix="vidmap-", ignore_cleanup_errors=True) as folder:
        copy = Path(folder, "database.db")
        copy_database(database, copy)
        try:
            models = solve(copy, Path(folder)).values()
        except (ValueError, RuntimeError, IndexError) as error:  # how COLMAP's checks arrive
            cause = str(error).replace(str(copy), str(database))
            raise ReconstructionError(f"{program} failed: {cause}") from None
    if not any(model.num_reg_images() for model in models):
        raise ReconstructionError(f"{program} made no model.")
    return sorted(models, key=lambda model: -model.num_reg_images())
