"""`glomap mapper` without a real GLOMAP: pycolmap's global mapper."""

from collections.abc import Sequence

from vidmap_hloc.cli.glomap_flags import (
    IMAGE_LIST,
    THREADS,
    given_flags,
    make_parser,
    parse,
    threads_of,
)

_MAPPER = "pipeline.mapper."
_ADJUSTMENT = _MAPPER + "bundle_adjustment."
_SKIP_CALIBRATION = "skip_view_graph_calibration"
_LOG_FLAGS = "log_to_stderr", "log_target", "log_path", "log_level", "log_severity", "log_color"
# For each group of pycolmap's options: what its flags start with, and the options that have one.
_GROUPS = {
    "pipeline.": (
        "",
        """min_num_matches ignore_watermarks random_seed decompose_relative_pose multiple_models
        min_model_size""",
    ),
    _MAPPER: (
        "",
        """ba_num_iterations skip_rotation_averaging skip_track_establishment
        skip_global_positioning skip_bundle_adjustment skip_retriangulation
        track_intra_image_consistency_threshold track_required_tracks_per_view
        track_min_num_views_per_track track_max_num_views_per_track keep_max_num_tracks
        refine_sensor_from_rig ba_gpu_index ba_skip_fixed_rotation_stage
        ba_skip_joint_optimization_stage max_angular_reproj_error_deg max_normalized_reproj_error
        min_tri_angle_deg""",
    ),
    _MAPPER + "rotation_averaging.": (
        "ra_",
        "use_gravity use_stratified max_rotation_error_deg reweighting",
    ),
    _MAPPER + "global_positioning.": (
        "gp_",
        "use_gpu gpu_index optimize_positions optimize_points optimize_scales loss_function_scale",
    ),
    _ADJUSTMENT: (
        "ba_",
        """refine_focal_length refine_principal_point refine_extra_params refine_rig_from_world
        refine_points3D min_track_length backend""",
    ),
    _ADJUSTMENT + "ceres.": ("ba_ceres_", "use_gpu loss_function_scale"),
    _ADJUSTMENT + "ceres.solver_options.": ("ba_ceres_", "max_num_iterations"),
    _MAPPER + "retriangulation.": (
        "tri_",
        "complete_max_reproj_error merge_max_reproj_error min_angle",
    ),
}
# The flags, and the options of pycolmap that they set. A later one wins.
SETTINGS_OF_FLAG = {
    "default_random_seed": ["calibration.random_seed", "pipeline.random_seed"],
    "ViewGraphCalib.thres_lower_ratio": ["calibration.min_focal_length_ratio"],
    "ViewGraphCalib.thres_higher_ratio": ["calibration.max_focal_length_ratio"],
    "ViewGraphCalib.thres_two_view_error": ["calibration.max_calibration_error"],
    "RelPoseEstimation.max_epipolar_error": ["calibration.relpose_max_error"],
} | {
    f"GlobalMapper.{prefix}{name}": [group + name]
    for group, (prefix, names) in _GROUPS.items()
    for name in names.split()
}
_USED = (*SETTINGS_OF_FLAG, *_LOG_FLAGS, _SKIP_CALIBRATION, IMAGE_LIST, THREADS)


def execute(argv: Sequence[str]) -> None:
    description = "Reconstruct a COLMAP database with pycolmap's GLOMAP."
    arguments = parse(make_parser("mapper", description, _USED), argv)
    flags = given_flags(arguments, _USED)
    settings = {
        key: flags[flag] for flag, keys in SETTINGS_OF_FLAG.items() if flag in flags for key in keys
    }

    from vidmap_hloc.formats import output_names
    from vidmap_hloc.formats.colmap_model import check_text_names
    from vidmap_hloc.formats.database_reader import read_database
    from vidmap_hloc.formats.output_folder import claim_output
    from vidmap_hloc.interop.models_folder import write_reconstructions
    from vidmap_hloc.interop.vanilla import map_globally, set_log

    database, image_dir = arguments.database_path, arguments.image_path
    threads, image_list = threads_of(flags), flags.get(IMAGE_LIST)
    # Also for its clear errors; COLMAP aborts on a damaged file.
    names = read_database(database, image_list).correspondences.names
    if image_list:
        settings["pipeline.image_names"] = names
    folder, as_text = arguments.output_path, arguments.output_format == "txt"
    if as_text:
        check_text_names(names)
    inputs = database, image_dir, image_list
    with claim_output(folder, output_names.of_models(as_text), inputs) as output:
        set_log(**{flag: flags[flag] for flag in _LOG_FLAGS if flag in flags})
        calibrate = not flags.get(_SKIP_CALIBRATION)
        models = map_globally(database, image_dir, threads, settings, calibrate)
        write_reconstructions(output.new, models, as_text)
        output.publish()
    print(f"Posed {models[0].num_reg_images()} images. The model is in {folder / '0'}")
