"""`glomap vidmap_mapper`."""

import argparse
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from vidmap_hloc.cli.glomap_flags import (
    IMAGE_LIST,
    THREADS,
    given_flags,
    make_parser,
    parse,
    threads_of,
    warn,
)
from vidmap_hloc.cli.glomap_spellings import optional_path
from vidmap_hloc.interop.colmap_options import SETTING_OF_REFINE_OPTION, options_as_in_colmap
from vidmap_hloc.interop.options import MatchMapperOptions
from vidmap_hloc.support.errors import InputError, ReconstructionError
from vidmap_hloc.support.settings import apply_settings, describe_settings, parse_assignments

if TYPE_CHECKING:
    from vidmap_hloc.interop.solve import SolvedMatches

DESCRIPTION = "Reconstruct the video frames of a COLMAP database with VidMap's mapper."
_SETTING_OF_FLAG = {
    "skip_view_graph_calibration": "matches.trust_focals",
    "RelPoseEstimation.max_epipolar_error": "matches.max_error",
    "GlobalMapper.min_num_matches": "matches.min_inliers",
    "GlobalMapper.ba_ceres_max_num_iterations": "mapper.max_iterations",
} | {f"GlobalMapper.{option}": key for option, key in SETTING_OF_REFINE_OPTION.items()}
_MULTIPLE_MODELS, _MIN_MODEL_SIZE = "GlobalMapper.multiple_models", "GlobalMapper.min_model_size"
_USED = (*_SETTING_OF_FLAG, _MULTIPLE_MODELS, _MIN_MODEL_SIZE, IMAGE_LIST, THREADS)


def make_mapper_parser() -> argparse.ArgumentParser:
    parser = make_parser("vidmap_mapper", DESCRIPTION, _USED)
    add = parser.add_argument
    add("--depth_path", type=optional_path, metavar="DIR", help="depth maps named as the images")
    add("--camera_model", metavar="NAME", help="a COLMAP model or auto; default: the database's")
    add("--strict", action="store_true", help="exit status 1 if any image is doubtful")
    add("--set", action="append", default=[], metavar="KEY=VALUE", help="an option; repeatable")
    keys = ", ".join(setting.key for setting in describe_settings(MatchMapperOptions()))
    parser.epilog = (
        "An image list names the images in capture order. Other flags of GLOMAP and COLMAP are "
        f"ignored with a warning. Keys of --set: {keys}."
    )
    return parser


def _options(arguments: argparse.Namespace, flags: dict[str, Any]) -> MatchMapperOptions:
    settings = {key: flags[flag] for flag, key in _SETTING_OF_FLAG.items() if flag in flags}
    settings["matches.hold_cameras"] = vars(arguments)["BundleAdjustment.optimize_intrinsics"] == 0
    if arguments.camera_model:
        settings["mapper.camera_model"] = arguments.camera_model
    return apply_settings(options_as_in_colmap(settings), parse_assignments(arguments.set))


def _with_wanted_models(solution: "SolvedMatches", flags: dict[str, Any]) -> "SolvedMatches":
    parts, least = solution.sparse_map.parts, flags.get(_MIN_MODEL_SIZE, 0)
    wants_all = flags.get(_MULTIPLE_MODELS, True)
    count = sum(len(part.images) >= least for part in (parts if wants_all else parts[:1]))
    if not count:
        raise ReconstructionError(
            f"The largest model has {len(parts[0].images)} images. Lower --{_MIN_MODEL_SIZE}."
        )
    warnings = solution.warnings
    if dropped := sum(len(part.images) for part in parts[count:]):
        flag = _MIN_MODEL_SIZE if wants_all else _MULTIPLE_MODELS
        warnings = [*warnings, f"--{flag} leaves out the smaller models, with {dropped} images."]
    sparse_map = replace(solution.sparse_map, parts=parts[:count])
    placed = solution.georeference
    placed = placed and replace(placed, local_from_world=placed.local_from_world[:count])
    return replace(solution, sparse_map=sparse_map, warnings=warnings, georeference=placed)


def execute(argv: Sequence[str]) -> None:
    arguments = parse(make_mapper_parser(), argv)
    flags = given_flags(arguments, _USED)
    options, image_list = _options(arguments, flags), flags.get(IMAGE_LIST)
    image_dir: Path | None = arguments.image_path
    if image_dir is not None and not image_dir.is_dir():
        raise InputError(f"The image path {image_dir} is not a folder. Check the path.")

    from vidmap_hloc.formats import georeference, output_names
    from vidmap_hloc.formats.colmap_model import check_text_names
    from vidmap_hloc.formats.database_reader import read_database
    from vidmap_hloc.formats.output_folder import claim_output
    from vidmap_hloc.interop.models_folder import write_models
    from vidmap_hloc.interop.solve import solve_matches
    from vidmap_hloc.support.progress import Progress

    threads = threads_of(flags)
    given = read_database(arguments.database_path, image_list)
    folder, as_text = arguments.output_path, arguments.output_format == "txt"
    if as_text:
        check_text_names(given.correspondences.names)
    inputs = [arguments.database_path, image_dir, image_list, arguments.depth_path]
    names = output_names.of_models(as_text, given.priors is not None)
    with claim_output(folder, names, inputs) as output:
        solution = solve_matches(
            given, options, threads, arguments.depth_path, Progress(True), arguments.strict
        )
        solution = _with_wanted_models(solution, flags)
        warn(solution.warnings)
        warn(write_models(output.new, solution, image_dir, threads, as_text))
        if solution.georeference:
            solution.georeference.write(output.new / georeference.NAME)
        output.publish()
    sparse_map = solution.sparse_map
    main = sparse_map.parts[0]
    coordinates = f"Coordinates are in {folder / georeference.NAME}\n"
    print(
        f"Posed {len(main.images)} of {len(given.image_ids)} images, "
        f"{'in metres' if main.metric else 'up to scale'}: {len(main.points)} points, "
        f"{sparse_map.loop_accepted.sum()} of {len(sparse_map.loops)} loop pairs, "
        f"{main.errors.sum() / max(1, len(main.errors)):.2f} px mean error.\n"
        f"Verdict: {solution.trusted} of {len(given.image_ids)} images are trusted.\n"
        f"{coordinates if solution.georeference else ''}The model is in {folder / '0'}",
        flush=True,
    )
    if solution.refusal:
        raise ReconstructionError(solution.refusal)
