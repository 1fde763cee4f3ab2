"""The flags of `glomap mapper` and of its successor, `colmap global_mapper`, with their types."""

from collections.abc import Callable
from pathlib import Path

Kind = Callable[[str], object]

_BOOLEANS = {"1": True, "true": True, "on": True, "yes": True}
_BOOLEANS |= {"0": False, "false": False, "off": False, "no": False}


def boolean(text: str) -> bool:
    if text.lower() not in _BOOLEANS:
        raise ValueError(text)
    return _BOOLEANS[text.lower()]


def int32(text: str) -> int:
    if not -(2**31) <= int(text) < 2**31:
        raise ValueError(text)
    return int(text)


def optional_path(text: str) -> Path | None:
    """GLOMAP takes an empty path for none."""
    return Path(text) if text else None


def _typed(flags_by_type: dict[Kind, str], prefix: str = "") -> dict[str, Kind]:
    return {prefix + flag: kind for kind, flags in flags_by_type.items() for flag in flags.split()}


_OF_GLOMAP: dict[Kind, str] = {
    boolean: """
        log_to_stderr skip_preprocessing skip_view_graph_calibration skip_relative_pose_estimation
        skip_rotation_averaging skip_global_positioning skip_bundle_adjustment skip_retriangulation
        skip_pruning GlobalPositioning.use_gpu GlobalPositioning.optimize_positions
        GlobalPositioning.optimize_points GlobalPositioning.optimize_scales
        BundleAdjustment.use_gpu BundleAdjustment.optimize_rig_poses
        BundleAdjustment.optimize_rotations BundleAdjustment.optimize_translation
        BundleAdjustment.optimize_intrinsics BundleAdjustment.optimize_principal_point
        BundleAdjustment.optimize_points""",
    int32: """
        log_level ba_iteration_num retriangulation_iteration_num
        TrackEstablishment.min_num_tracks_per_view TrackEstablishment.min_num_view_per_track
        TrackEstablishment.max_num_view_per_track TrackEstablishment.max_num_tracks
        GlobalPositioning.max_num_iterations BundleAdjustment.max_num_iterations
        Triangulation.min_num_matches""",
    float: """
        ViewGraphCalib.thres_lower_ratio ViewGraphCalib.thres_higher_ratio
        ViewGraphCalib.thres_two_view_error RelPoseEstimation.max_epipolar_error
        GlobalPositioning.thres_loss_function BundleAdjustment.thres_loss_function
        Triangulation.complete_max_reproj_error Triangulation.merge_max_reproj_error
        Triangulation.min_angle Thresholds.max_angle_error Thresholds.max_reprojection_error
        Thresholds.min_triangulation_angle Thresholds.max_epipolar_error_E
        Thresholds.max_epipolar_error_F Thresholds.max_epipolar_error_H Thresholds.min_inlier_num
        Thresholds.min_inlier_ratio Thresholds.max_rotation_error""",
    str: "constraint_type GlobalPositioning.gpu_index BundleAdjustment.gpu_index",
    optional_path: "image_list_path",
}
_OF_ANY_COLMAP_COMMAND: dict[Kind, str] = {
    boolean: "log_color",
    int32: "default_random_seed log_severity",
    str: "log_target",
    optional_path: "log_path",
}
# Of COLMAP 4.0 to 4.2.
_OF_GLOBAL_MAPPER: dict[Kind, str] = {
    boolean: """
        ignore_watermarks decompose_relative_pose multiple_models skip_rotation_averaging
        skip_track_establishment skip_global_positioning skip_bundle_adjustment
        skip_retriangulation gp_use_gpu gp_optimize_positions gp_optimize_points gp_optimize_scales
        ba_refine_focal_length ba_refine_principal_point ba_refine_extra_params
        refine_sensor_from_rig ba_refine_sensor_from_rig ba_refine_rig_from_world
        ba_refine_points3D ba_ceres_use_gpu ba_skip_fixed_rotation_stage
        ba_skip_joint_optimization_stage ra_use_gravity ra_use_stratified""",
    int32: """
        min_num_matches num_threads random_seed min_model_size ba_num_iterations
        track_required_tracks_per_view track_min_num_views_per_track track_max_num_views_per_track
        keep_max_num_tracks gp_max_num_iterations ba_min_track_length
        ba_ceres_max_num_iterations""",
    float: """
        track_intra_image_consistency_threshold gp_loss_function_scale
        ba_ceres_loss_function_scale tri_complete_max_reproj_error tri_merge_max_reproj_error
        tri_min_angle ra_max_rotation_error_deg max_angular_reproj_error_deg
        max_normalized_reproj_error min_tri_angle_deg""",
    str: "gp_gpu_index ba_gpu_index ba_ceres_gpu_index",
    str.upper: "ba_backend ra_reweighting",
    optional_path: "image_list_path",
}
_GROUP = "GlobalMapper."
COLMAP_FLAGS = _typed(_OF_ANY_COLMAP_COMMAND) | _typed(_OF_GLOBAL_MAPPER, _GROUP)
GLOMAP_FLAGS = _typed(_OF_GLOMAP) | COLMAP_FLAGS | _typed({int32: "num_threads"})
CHOICES = {
    "constraint_type": "ONLY_POINTS ONLY_CAMERAS POINTS_AND_CAMERAS POINTS_AND_CAMERAS_BALANCED",
    "log_target": "stderr stdout file stderr_and_file",
    "GlobalMapper.ba_backend": "CERES CASPAR",
    "GlobalMapper.ra_reweighting": "UNIFORM INLIER_MATCH_COUNT",
}

_RENAMED = {
    "image_list_path": "image_list_path",
    "num_threads": "num_threads",
    "ba_iteration_num": "ba_num_iterations",
    "skip_rotation_averaging": "skip_rotation_averaging",
    "skip_global_positioning": "skip_global_positioning",
    "skip_bundle_adjustment": "skip_bundle_adjustment",
    "skip_retriangulation": "skip_retriangulation",
    "TrackEstablishment.min_num_view_per_track": "track_min_num_views_per_track",
    "TrackEstablishment.max_num_view_per_track": "track_max_num_views_per_track",
    "TrackEstablishment.max_num_tracks": "keep_max_num_tracks",
    "GlobalPositioning.use_gpu": "gp_use_gpu",
    "GlobalPositioning.gpu_index": "gp_gpu_index",
    "GlobalPositioning.optimize_positions": "gp_optimize_positions",
    "GlobalPositioning.optimize_points": "gp_optimize_points",
    "GlobalPositioning.optimize_scales": "gp_optimize_scales",
    "GlobalPositioning.thres_loss_function": "gp_loss_function_scale",
    "GlobalPositioning.max_num_iterations": "gp_max_num_iterations",
    "BundleAdjustment.use_gpu": "ba_ceres_use_gpu",
    "BundleAdjustment.gpu_index": "ba_gpu_index",
    "BundleAdjustment.optimize_rig_poses": "refine_sensor_from_rig",
    "BundleAdjustment.optimize_intrinsics": "ba_refine_focal_length ba_refine_extra_params",
    "BundleAdjustment.optimize_principal_point": "ba_refine_principal_point",
    "BundleAdjustment.optimize_points": "ba_refine_points3D",
    "BundleAdjustment.thres_loss_function": "ba_ceres_loss_function_scale",
    "BundleAdjustment.max_num_iterations": "ba_ceres_max_num_iterations",
    "Triangulation.complete_max_reproj_error": "tri_complete_max_reproj_error",
    "Triangulation.merge_max_reproj_error": "tri_merge_max_reproj_error",
    "Triangulation.min_angle": "tri_min_angle",
    "Thresholds.max_angle_error": "max_angular_reproj_error_deg",
    "Thresholds.max_reprojection_error": "max_normalized_reproj_error",
    "Thresholds.min_triangulation_angle": "min_tri_angle_deg",
    "Thresholds.min_inlier_num": "min_num_matches",
    "Thresholds.max_rotation_error": "ra_max_rotation_error_deg",
    "GlobalMapper.ba_refine_sensor_from_rig": "refine_sensor_from_rig",
    "GlobalMapper.ba_ceres_gpu_index": "ba_gpu_index",
}


def current_names(flag: str) -> list[str]:
    """What COLMAP 4.2 calls it. A flag that COLMAP has dropped keeps its name."""
    return [_GROUP + name for name in _RENAMED.get(flag, "").split()] or [flag]
