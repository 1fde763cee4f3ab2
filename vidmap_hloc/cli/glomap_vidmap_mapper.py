"""`glomap vidmap_mapper`."""

import argparse
from collections.abc import Sequence
from pathlib import Path

from vidmap_hloc.cli.glomap_flags import given_flags, make_parser, optional_path, warn
from vidmap_hloc.interop.options import MatchMapperOptions
from vidmap_hloc.support.errors import InputError, ReconstructionError
from vidmap_hloc.support.settings import apply_settings, describe_settings, parse_assignments

DESCRIPTION = "Reconstruct the video frames of a COLMAP database with VidMap's mapper."
_SETTING_OF_FLAG = {
    "skip_view_graph_calibration": "matches.trust_focals",
    "RelPoseEstimation.max_epipolar_error": "matches.max_error",
    "Thresholds.min_inlier_num": "matches.min_inliers",
    "BundleAdjustment.optimize_principal_point": "mapper.refine_principal_point",
    "BundleAdjustment.max_num_iterations": "mapper.max_iterations",
}
_OPTIMIZE_INTRINSICS = "BundleAdjustment.optimize_intrinsics"
_USED = (*_SETTING_OF_FLAG, _OPTIMIZE_INTRINSICS)


def make_mapper_parser() -> argparse.ArgumentParser:
    parser = make_parser("vidmap_mapper", DESCRIPTION, _USED)
    add = parser.add_argument
    add("--image_list_path", type=optional_path, metavar="FILE", help="names in capture order")
    add("--depth_path", type=optional_path, metavar="DIR", help="depth maps named as the images")
    add("--camera_model", metavar="NAME", help="a COLMAP model or auto; default: the database's")
    add("--num_threads", type=int, default=-1, metavar="N", help="default: all processors")
    add("--strict", action="store_true", help="exit status 1 if any image is doubtful")
    add("--set", action="append", default=[], metavar="KEY=VALUE", help="an option; repeatable")
    keys = ", ".join(setting.key for setting in describe_settings(MatchMapperOptions()))
    parser.epilog = f"Other GLOMAP flags are ignored with a warning. Keys of --set: {keys}."
    return parser


def _options(arguments: argparse.Namespace) -> MatchMapperOptions:
    flags = given_flags(arguments, _USED)
    settings = {key: flags[flag] for flag, key in _SETTING_OF_FLAG.items() if flag in flags}
    settings["matches.hold_cameras"] = not flags.get(_OPTIMIZE_INTRINSICS, True)
    if arguments.camera_model:
        settings["mapper.camera_model"] = arguments.camera_model
    return apply_settings(MatchMapperOptions(), settings | parse_assignments(arguments.set))


def execute(argv: Sequence[str]) -> None:
    arguments = make_mapper_parser().parse_args(argv)
    options = _options(arguments)
    image_dir: Path | None = arguments.image_path
    if image_dir is not None and not image_dir.is_dir():
        raise InputError(f"The image path {image_dir} is not a folder. Check the path.")

    from vidmap_hloc.formats import georeference
    from vidmap_hloc.formats.colmap_model import check_text_names
    from vidmap_hloc.formats.database_reader import read_database
    from vidmap_hloc.interop.models_folder import claim_models_folder, write_models
    from vidmap_hloc.interop.solve import solve_matches
    from vidmap_hloc.support.progress import Progress
    from vidmap_hloc.support.threads import choose_threads

    threads = choose_threads(None if arguments.num_threads == -1 else arguments.num_threads)
    given = read_database(arguments.database_path, arguments.image_list_path)
    if arguments.output_format == "txt":
        check_text_names(given.correspondences.names)
    inputs = [arguments.database_path, image_dir, arguments.image_list_path, arguments.depth_path]
    with claim_models_folder(arguments.output_path, inputs, given.priors is not None) as folder:
        solution = solve_matches(
            given, options, threads, arguments.depth_path, Progress(True), arguments.strict
        )
        warn(solution.warnings)
        warn(write_models(folder, solution, image_dir, threads, arguments.output_format == "txt"))
        if solution.georeference:
            solution.georeference.write(folder / georeference.NAME)
    sparse_map = solution.sparse_map
    main = sparse_map.parts[0]
    print(
        f"Posed {len(main.images)} of {len(given.image_ids)} images, "
        f"{'in metres' if main.metric else 'up to scale'}: {len(main.points)} points, "
        f"{sparse_map.loop_accepted.sum()} of {len(sparse_map.loops)} loop pairs, "
        f"{main.errors.sum() / max(1, len(main.errors)):.2f} px mean error.\n"
        f"Verdict: {solution.trusted} of {len(given.image_ids)} images are trusted.\n"
        f"The model is in {folder / '0'}",
        flush=True,
    )
    if solution.refusal:
        raise ReconstructionError(solution.refusal)
