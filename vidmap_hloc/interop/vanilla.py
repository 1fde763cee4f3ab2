"""Vanilla GLOMAP and incremental COLMAP, as pycolmap ships them."""

import tempfile
from collections.abc import Callable, Mapping
from pathlib import Path

import pycolmap

from vidmap_hloc.formats.database_file import copy_database
from vidmap_hloc.support.errors import ReconstructionError

Models = list[pycolmap.Reconstruction]  # the largest first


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
            raise ReconstructionError(f"{program} failed: {error}") from None
    if not any(model.num_reg_images() for model in models):
        raise ReconstructionError(f"{program} made no model.")
    return sorted(models, key=lambda model: -model.num_reg_images())
