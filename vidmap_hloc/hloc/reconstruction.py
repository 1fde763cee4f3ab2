"""VidMap's mapper on hloc's files, in place of hloc.reconstruction."""

import logging
import sys
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import pycolmap

from vidmap_hloc.formats.atomic import write_error
from vidmap_hloc.formats.colmap_rigs import RIG_FILES
from vidmap_hloc.formats.database_writer import fundamental_geometry, write_database
from vidmap_hloc.formats.output_folder import claim_output
from vidmap_hloc.formats.run_folder import HlocFiles
from vidmap_hloc.formats.uncertainty import DOUBTFUL_IMAGES
from vidmap_hloc.hloc.command import run_module
from vidmap_hloc.interop.colmap_options import SETTING_OF_REFINE_OPTION, options_as_in_colmap
from vidmap_hloc.interop.hloc_input import read_hloc_input
from vidmap_hloc.interop.models_folder import write_models
from vidmap_hloc.interop.options import MatchMapperOptions
from vidmap_hloc.interop.solve import solve_matches
from vidmap_hloc.support.errors import ReconstructionError
from vidmap_hloc.support.progress import Progress
from vidmap_hloc.support.threads import choose_threads

_log = logging.getLogger(__name__)
_SETTING_OF_OPTION = SETTING_OF_REFINE_OPTION | {
    "ba_global_max_num_iterations": "mapper.max_iterations",
    "min_num_matches": "matches.min_inliers",
}


def main(
    sfm_dir: Path,
    image_dir: Path,
    pairs: Path,
    features: Path,
    matches: Path,
    camera_mode: pycolmap.CameraMode = pycolmap.CameraMode.AUTO,
    verbose: bool = False,
    skip_geometric_verification: bool = False,
    min_match_score: float | None = None,
    image_list: Path | Sequence[str] | None = None,
    image_options: Mapping[str, Any] | pycolmap.ImageReaderOptions | None = None,
    mapper_options: Mapping[str, Any] | pycolmap.IncrementalPipelineOptions | None = None,
) -> pycolmap.Reconstruction | None:
    """Returns the largest model, which is written into `sfm_dir`; None if none is trusted."""
    chosen = _as_dict(mapper_options)
    threads = int(chosen.pop("num_threads", -1))
    threads = choose_threads(None if threads == -1 else threads)
    depth_dir = Path(chosen.pop("depth_dir")) if "depth_dir" in chosen else None
    camera_mode = pycolmap.CameraMode(camera_mode)
    options = _options(chosen, camera_mode)
    files, image_dir = HlocFiles(Path(features), Path(matches), Path(pairs)), Path(image_dir)
    given = read_hloc_input(
        files, image_dir, image_list, camera_mode, _as_dict(image_options), min_match_score
    )
    if skip_geometric_verification and given.unverified:
        trusted = replace(given.correspondences, pairs=given.unverified)
        given = replace(given, correspondences=trusted, unverified=[])
    # Only for the lock: as in hloc, an earlier model and database are replaced.
    with claim_output(Path(sfm_dir), []) as folder:
        try:
            solution = solve_matches(given, options, threads, depth_dir, Progress(visible=True))
            if solution.refusal:
                raise ReconstructionError(solution.refusal)
        except ReconstructionError as error:
            _log.error("%s", error)
            return None
        stored = replace(given.correspondences, pairs=solution.correspondences.pairs)
        database = folder / "database.db"
        write_database(database, stored, threads, fundamental_geometry, given.camera_ids)
        of_models = write_models(folder / "models", solution, image_dir, threads)
        for warning in solution.warnings + of_models:
            _log.warning(warning)
        model = _promote_largest(folder)
    if verbose:
        print(model.summary(), file=sys.stderr)
    return model


def _as_dict(options: Any) -> dict[str, Any]:
    """Of one of pycolmap's option objects, what differs from its defaults."""
    if not hasattr(options, "todict"):
        return dict(options or {})
    defaults = type(options)().todict()
    return {key: value for key, value in options.todict().items() if value != defaults[key]}


def _options(chosen: dict[str, Any], camera_mode: pycolmap.CameraMode) -> MatchMapperOptions:
    """hloc's `mapper_options`, among which our dotted keys may stand."""
    settings = {"matches.share_cameras": camera_mode == pycolmap.CameraMode.AUTO}
    of_colmap = pycolmap.IncrementalPipelineOptions().todict()
    for key, value in chosen.items():
        if key in of_colmap and key not in _SETTING_OF_OPTION:
            _log.warning("The mapper option %s has no meaning here and is ignored.", key)
        else:
            settings[_SETTING_OF_OPTION.get(key, key)] = value
    return options_as_in_colmap(settings)


def _promote_largest(folder: Path) -> pycolmap.Reconstruction:
    largest = folder / "models" / "0"
    try:
        # An earlier model's rigs, frames and doubts would be read with the new images.
        for name in (*RIG_FILES, DOUBTFUL_IMAGES):
            (folder / name).unlink(missing_ok=True)
        for path in list(largest.iterdir()):
            path.replace(folder / path.name)
        largest.rmdir()
    except OSError as error:
        raise write_error(folder, error) from error
    return pycolmap.Reconstruction(folder)


if __name__ == "__main__":
    sys.exit(run_module("reconstruction", main))
