"""`glomap mapper` where no real GLOMAP is installed: pycolmap's global mapper."""

from collections.abc import Sequence

from vidmap_hloc.cli.glomap_flags import given_flags, make_parser

_MAPPER = "pipeline.mapper."
_POSITIONING = _MAPPER + "global_positioning."
_ADJUSTMENT = _MAPPER + "bundle_adjustment."
_SKIP_CALIBRATION = "skip_view_graph_calibration"
# GLOMAP's flags, and the options of pycolmap that they set.
SETTINGS_OF_FLAG = {
    _SKIP_CALIBRATION: [],
    "ba_iteration_num": [_MAPPER + "ba_num_iterations"],
    "skip_rotation_averaging": [_MAPPER + "skip_rotation_averaging"],
    "skip_global_positioning": [_MAPPER + "skip_global_positioning"],
    "skip_bundle_adjustment": [_MAPPER + "skip_bundle_adjustment"],
    "skip_retriangulation": [_MAPPER + "skip_retriangulation"],
    "ViewGraphCalib.thres_lower_ratio": ["calibration.min_focal_length_ratio"],
    "ViewGraphCalib.thres_higher_ratio": ["calibration.max_focal_length_ratio"],
    "ViewGraphCalib.thres_two_view_error": ["calibration.max_calibration_error"],
    "RelPoseEstimation.max_epipolar_error": ["calibration.relpose_max_error"],
    "TrackEstablishment.min_num_view_per_track": [_MAPPER + "track_min_num_views_per_track"],
    "TrackEstablishment.max_num_view_per_track": [_MAPPER + "track_max_num_views_per_track"],
    "TrackEstablishment.max_num_tracks": [_MAPPER + "keep_max_num_tracks"],
    "GlobalPositioning.use_gpu": [_POSITIONING + "use_gpu"],
    "GlobalPositioning.thres_loss_function": [_POSITIONING + "loss_function_scale"],
    "BundleAdjustment.use_gpu": [_ADJUSTMENT + "ceres.use_gpu"],
    "BundleAdjustment.optimize_intrinsics": [
        _ADJUSTMENT + "refine_focal_length",
        _ADJUSTMENT + "refine_extra_params",
    ],
    "BundleAdjustment.optimize_principal_point": [_ADJUSTMENT + "refine_principal_point"],
    "BundleAdjustment.thres_loss_function": [_ADJUSTMENT + "ceres.loss_function_scale"],
    "BundleAdjustment.max_num_iterations": [
        _ADJUSTMENT + "ceres.solver_options.max_num_iterations"
    ],
    "Triangulation.min_angle": [_MAPPER + "retriangulation.min_angle"],
    "Thresholds.max_angle_error": [_MAPPER + "max_angular_reproj_error_deg"],
    "Thresholds.max_reprojection_error": [_MAPPER + "max_normalized_reproj_error"],
    "Thresholds.min_triangulation_angle": [_MAPPER + "min_tri_angle_deg"],
    "Thresholds.min_inlier_num": ["pipeline.min_num_matches"],
    "Thresholds.max_rotation_error": [_MAPPER + "rotation_averaging.max_rotation_error_deg"],
}


def execute(argv: Sequence[str]) -> None:
    description = "Reconstruct a COLMAP database with pycolmap's GLOMAP."
    arguments = make_parser("mapper", description, SETTINGS_OF_FLAG).parse_args(argv)
    flags = given_flags(arguments, SETTINGS_OF_FLAG)
    settings = {key: value for flag, value in flags.items() for key in SETTINGS_OF_FLAG[flag]}

    from vidmap_hloc.formats.colmap_model import check_text_names
    from vidmap_hloc.formats.database_reader import read_database
    from vidmap_hloc.interop.models_folder import claim_models_folder, write_reconstructions
    from vidmap_hloc.interop.vanilla import map_globally
    from vidmap_hloc.support.threads import choose_threads

    database, image_dir = arguments.database_path, arguments.image_path
    given = read_database(database)  # for its clear errors; COLMAP aborts on a damaged file
    if arguments.output_format == "txt":
        check_text_names(given.correspondences.names)
    with claim_models_folder(arguments.output_path, [database, image_dir]) as folder:
        calibrate = not flags.get(_SKIP_CALIBRATION)
        models = map_globally(database, image_dir, choose_threads(None), settings, calibrate)
        write_reconstructions(folder, models, arguments.output_format == "txt")
    print(f"Posed {models[0].num_reg_images()} images. The model is in {folder / '0'}")
