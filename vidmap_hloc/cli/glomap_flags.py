"""The flags of `glomap mapper`, in GLOMAP's spelling."""

import argparse
import sys
from collections.abc import Callable, Collection, Iterable
from pathlib import Path

from vidmap_hloc.support.commands import Parser

_BOOLEANS = {"1": True, "true": True, "on": True, "yes": True}
_BOOLEANS |= {"0": False, "false": False, "off": False, "no": False}


def boolean(text: str) -> bool:
    if text.lower() not in _BOOLEANS:
        raise ValueError(text)
    return _BOOLEANS[text.lower()]


def constraint(text: str) -> str:
    kinds = "ONLY_POINTS", "ONLY_CAMERAS", "POINTS_AND_CAMERAS", "POINTS_AND_CAMERAS_BALANCED"
    if text not in kinds:
        raise ValueError(text)
    return text


_FLAGS_BY_TYPE: dict[Callable[[str], object], str] = {
    constraint: "constraint_type",
    boolean: """
        log_to_stderr skip_preprocessing skip_view_graph_calibration skip_relative_pose_estimation
        skip_rotation_averaging skip_global_positioning skip_bundle_adjustment skip_retriangulation
        skip_pruning GlobalPositioning.use_gpu GlobalPositioning.optimize_positions
        GlobalPositioning.optimize_points GlobalPositioning.optimize_scales
        BundleAdjustment.use_gpu BundleAdjustment.optimize_rig_poses
        BundleAdjustment.optimize_rotations BundleAdjustment.optimize_translation
        BundleAdjustment.optimize_intrinsics BundleAdjustment.optimize_principal_point
        BundleAdjustment.optimize_points""",
    int: """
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
    str: "GlobalPositioning.gpu_index BundleAdjustment.gpu_index",
}
GLOMAP_FLAGS = {flag: kind for kind, flags in _FLAGS_BY_TYPE.items() for flag in flags.split()}


def optional_path(text: str) -> Path | None:
    """GLOMAP takes an empty path for none."""
    return Path(text) if text else None


def make_parser(command: str, description: str, used: Collection[str]) -> Parser:
    """It accepts all of GLOMAP's flags; its help shows the `used` ones."""
    parser = Parser(prog=f"glomap {command}", description=description)
    add = parser.add_argument
    add("--database_path", type=Path, required=True, metavar="DB", help="it is only read")
    add("--output_path", type=Path, required=True, metavar="DIR", help="the model goes to DIR/0")
    add("--image_path", type=optional_path, metavar="DIR", help="for the colours of the points")
    add("--output_format", choices=("bin", "txt"), default="bin", help="default: bin")
    for flag, kind in GLOMAP_FLAGS.items():
        text = "as in GLOMAP" if flag in used else argparse.SUPPRESS
        add(f"--{flag}", type=kind, metavar="0|1" if kind is boolean else "N", help=text)
    return parser


def given_flags(arguments: argparse.Namespace, used: Collection[str]) -> dict[str, object]:
    """The values of the `used` flags that were given; any other gets a warning."""
    given = {flag: value for flag in GLOMAP_FLAGS if (value := vars(arguments)[flag]) is not None}
    warn(f"--{flag} has no meaning here and is ignored." for flag in given if flag not in used)
    return {flag: value for flag, value in given.items() if flag in used}


def warn(warnings: Iterable[str]) -> None:
    for warning in warnings:
        print(f"warning: {warning}", file=sys.stderr)
