"""VidMap's mapper on hloc's files, in place of hloc.reconstruction."""

import logging
import sys
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import pycolmap

from vidmap_hloc.formats import output_names
from vidmap_hloc.formats.database_writer import (
    fundamental_geometry,
    is_our_database,
    write_database,
)
from vidmap_hloc.formats.output_folder import claim_output
from vidmap_hloc.formats.run_folder import HlocFiles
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
_DATABASE = "database.db"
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
    sfm_dir, names = Path(sfm_dir), output_names.of_hloc_reconstruction()
    # Earlier releases wrote no marker here. Their database shows whose the models are.
    with claim_output(
        sfm_dir, names, is_unlisted=lambda _: is_our_database(sfm_dir / _DATABASE)
    ) as output:
        try:
            solution = solve_matches(given, options, threads, depth_dir, Progress(visible=True))
            if solution.refusal:
                raise ReconstructionError(solution.refusal)
        except ReconstructionError as error:
            _log.error("%s", error)
            return None
        stored = replace(given.correspondences, pairs=solution.correspondences.pairs)
        database = output.new / _DATABASE
        write_database(database, stored, threads, fundamental_geometry, given.camera_ids)
        of_models = write_models(output.new / "models", solution, image_dir, threads)
        for warning in solution.warnings + of_models:
            _log.warning(warning)
        for path in list((output.new / "models/0").iterdir()):
            path.rename(output.new / path.name)
        output.publish()
        model = pycolmap.Reconstruction(sfm_dir)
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


if __name__ == "__main__":
    sys.exit(run_module("reconstruction", main))
