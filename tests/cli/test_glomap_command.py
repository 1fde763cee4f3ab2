import os
import re
import shutil
import subprocess
import sys
from dataclasses import replace
from operator import attrgetter
from types import SimpleNamespace

import cv2
import numpy as np
import pycolmap
import pytest

from foreign_matches import (
    MAX_ERROR,
    NAMES,
    NUM_IMAGES,
    make_database,
    position_error,
    run_sql,
    short_walk,
    stored_alphabetically,
)
from vidmap_hloc.cli import glomap, glomap_mapper
from vidmap_hloc.cli.glomap_spellings import GLOMAP_FLAGS, current_names
from vidmap_hloc.interop import solve as solving
from vidmap_hloc.interop.vanilla import map_globally
from vidmap_hloc.support.errors import ReconstructionError

needs_shell = pytest.mark.skipif(sys.platform == "win32", reason="uses shell scripts")


@pytest.fixture
def database(tmp_path):
    return make_database(tmp_path / "database.db")


def solve(database, *flags, command="vidmap_mapper"):
    paths = "--database_path", database, "--output_path", database.parent / "out"
    return glomap.main([command, *map(str, [*paths, *flags])])


def model_of(database, number=0):
    return pycolmap.Reconstruction(database.parent / "out" / str(number))


def test_the_model_has_the_path_the_lens_the_ids_and_the_colours(database, tmp_path, capsys):
    for name in NAMES[1:]:
        cv2.imwrite(str(tmp_path / name), np.full((480, 640, 3), (30, 20, 10), np.uint8))
    (tmp_path / "out/0").mkdir(parents=True)
    before = database.read_bytes()

    assert solve(database, "--image_path", tmp_path) == 0

    model = model_of(database)
    assert position_error(model) < MAX_ERROR
    assert model.cameras[1].mean_focal_length() == pytest.approx(500, rel=0.02)
    assert model.images[3].name == "frame10.png"
    assert {tuple(point.color) for point in model.points3D.values()} == {(10, 20, 30), (128,) * 3}
    assert "frame0.png" in capsys.readouterr().err
    assert database.read_bytes() == before


def test_glomaps_flags_are_obeyed_or_warned_about(database, capsys):
    flags = "--BundleAdjustment.optimize_intrinsics=0 --skip_pruning 1 --output_format txt"
    # The database's focal is 20% off, so holding it gives a model that is not believed.
    assert solve(database, *flags.split()) == 1
    errors = capsys.readouterr().err
    assert "--skip_pruning has no meaning" in errors and "No pose can be trusted" in errors
    files = {path.name for path in (database.parent / "out/0").iterdir()}
    assert files == {"cameras.txt", "images.txt", "points3D.txt", "doubtful.txt"}
    assert (database.parent / "out/0/doubtful.txt").read_text().split() == NAMES
    assert model_of(database).cameras[1].mean_focal_length() == 600


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--skip_prunning 1", "Did you mean --skip_pruning"),
        ("--skip_pruning maybe", "invalid boolean"),
        ("--GlobalMapper.num_thread 1", "Did you mean --GlobalMapper.num_threads"),
        ("--GlobalMapper.keep_max_num_tracks 9999999999", "invalid int32"),
        ("--GlobalMapper.ba_backend gtsam", "invalid choice"),
        ("--num_threads=1 --GlobalMapper.num_threads=2", "contradict"),
        ("--ba_iteration_num=1 --GlobalMapper.ba_num_iterations=2", "contradict"),
        (
            "--BundleAdjustment.optimize_intrinsics=0 --GlobalMapper.ba_refine_extra_params=1",
            "contradict",
        ),
        (f"--project_path {__file__}", "not a project file"),
        ("--output_format ply", "invalid choice"),
        ("--set mapper.zom=0", "mapper.zoom"),
        ("--image_path nowhere", "not a folder"),
        (f"--database_path {__file__}", "not a readable COLMAP database"),
        ("--database_path nowhere.db", "does not exist"),
    ],
)
def test_bad_usage_is_one_line_and_writes_nothing(database, capsys, flags, message):
    assert solve(database, *flags.split(maxsplit=1)) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
    assert not (database.parent / "out").exists()


def test_a_model_of_another_program_is_not_overwritten(database, capsys):
    theirs = database.parent / "out/0/cameras.bin"
    theirs.parent.mkdir(parents=True)
    theirs.write_text("theirs")
    assert solve(database) == 2
    assert theirs.read_text() == "theirs"


def test_raw_matches_with_outliers_are_verified(tmp_path):
    rng = np.random.default_rng(0)
    pairs = stored_alphabetically(short_walk()).pairs
    spoiled = [replace(pair, matches=pair.matches.copy()) for pair in pairs]
    for pair in spoiled:
        pair.matches[::10, 1] = rng.permutation(pair.matches[::10, 1])
    database = make_database(tmp_path / "raw.db", pairs=spoiled)
    run_sql(database, "DELETE FROM two_view_geometries")
    assert solve(database) == 0
    assert position_error(model_of(database)) < 2 * MAX_ERROR


def test_images_in_no_order_are_solved_with_a_warning_that_a_list_removes(tmp_path, capsys):
    names = np.random.default_rng(0).permutation(NAMES).tolist()
    database = make_database(tmp_path / "shuffled.db", names)
    assert solve(database) == 0
    assert "show no order" in capsys.readouterr().err
    assert position_error(model_of(database), names) < MAX_ERROR

    (tmp_path / "list.txt").write_text("\n".join(names))
    assert solve(database, "--image_list_path", tmp_path / "list.txt") == 0
    assert "show no order" not in capsys.readouterr().err


def test_two_videos_with_a_camera_for_each_frame_join_and_share_lenses(tmp_path):
    names = [f"{'ab'[index // 8]}/{index % 8}.png" for index in range(NUM_IMAGES)]
    cameras = short_walk().correspondences.cameras * NUM_IMAGES
    database = make_database(
        tmp_path / "two.db", names, cameras=cameras, camera_indices=np.arange(NUM_IMAGES)
    )
    assert solve(database) == 0
    model = model_of(database)
    assert position_error(model, names) < 2 * MAX_ERROR
    assert all(image.camera_id == image_id for image_id, image in model.images.items())
    assert len({camera.mean_focal_length() for camera in model.cameras.values()}) == 2


def test_unconnected_images_give_several_models_and_a_rerun_removes_stale_ones(tmp_path, capsys):
    names = [f"{index:02d}.png" for index in range(NUM_IMAGES)]
    pairs = [p for p in short_walk().correspondences.pairs if (p.first < 9) == (p.second < 9)]
    database = make_database(tmp_path / "split.db", names, pairs=pairs)
    run_sql(database, "INSERT INTO images (name, camera_id) VALUES ('no_keypoints.png', 1)")
    assert solve(database) == 0
    assert [model_of(database, number).num_reg_images() for number in (0, 1)] == [9, 7]
    assert "No pose could be found for no_keypoints.png" in capsys.readouterr().err

    for flag in "--GlobalMapper.multiple_models=0", "--GlobalMapper.min_model_size=8":
        assert solve(database, flag) == 0
        assert model_of(database).num_reg_images() == 9 and not (tmp_path / "out/1").exists()
        assert "smaller models, with 7 images" in capsys.readouterr().err
    assert solve(database, "--GlobalMapper.min_model_size=10") == 1

    assert solve(database) == 0
    assert solve(make_database(database)) == 0
    assert not (tmp_path / "out/1").exists()


@pytest.mark.parametrize(
    ("units", "flags"), [(1000, ()), (2000, ("--set", "matches.depth_scale=2000"))]
)
def test_depth_named_after_the_images_gives_metres(database, tmp_path, capsys, units, flags):
    walk = short_walk()
    keypoints = walk.correspondences.keypoints
    images = keypoints.image_indices()
    depths = walk.poses[images].to_cam(walk.points[walk.point_indices])[:, 2]
    x, y = np.minimum(keypoints.xy, (639, 479)).astype(int).T
    maps = np.zeros((NUM_IMAGES, 480, 640), np.uint16)
    maps[images, y, x] = units * depths
    (tmp_path / "depth").mkdir()
    for name, depth_map in zip(NAMES, maps, strict=True):
        cv2.imwrite(str(tmp_path / "depth" / name), depth_map)

    assert solve(database, "--depth_path", tmp_path / "depth", *flags) == 0

    assert "in metres" in capsys.readouterr().out
    ends = [model_of(database).find_image_with_name(NAMES[i]).projection_center() for i in (0, -1)]
    true_distance = np.linalg.norm(walk.poses.centers[0] - walk.poses.centers[-1])
    assert np.linalg.norm(ends[0] - ends[1]) == pytest.approx(true_distance, rel=0.03)


def test_without_a_real_glomap_mapper_is_pycolmaps(database, monkeypatch, capsys):
    monkeypatch.setenv("PATH", "")
    before = database.read_bytes()
    assert solve(database, "--ba_iteration_num", 1, command="mapper") == 0
    assert position_error(model_of(database)) < 4 * MAX_ERROR
    assert database.read_bytes() == before
    assert solve(database, command="mapper_resume") == 2
    assert "no real GLOMAP" in capsys.readouterr().err


def test_every_flag_of_the_fallback_names_an_option_of_pycolmap(database):
    assert glomap_mapper.SETTINGS_OF_FLAG.keys() <= GLOMAP_FLAGS.keys()
    settings = {key: 1 for keys in glomap_mapper.SETTINGS_OF_FLAG.values() for key in keys}
    with pytest.raises(ReconstructionError, match="GLOMAP"):
        map_globally(database, None, 1, settings | {"pipeline.min_num_matches": 1e6}, False)


# Those of `colmap global_mapper` that pycolmap has: a value that is not the default, and its place.
COLMAP_OPTIONS = """
    min_num_matches 16 min_num_matches
    ignore_watermarks 1 ignore_watermarks
    num_threads 1 num_threads
    random_seed 7 random_seed
    decompose_relative_pose 0 decompose_relative_pose
    multiple_models 0 multiple_models
    min_model_size 5 min_model_size
    ba_num_iterations 2 mapper.ba_num_iterations
    skip_rotation_averaging 1 mapper.skip_rotation_averaging
    skip_track_establishment 1 mapper.skip_track_establishment
    skip_global_positioning 1 mapper.skip_global_positioning
    skip_bundle_adjustment 1 mapper.skip_bundle_adjustment
    skip_retriangulation 1 mapper.skip_retriangulation
    track_intra_image_consistency_threshold 2.5 mapper.track_intra_image_consistency_threshold
    track_required_tracks_per_view 50 mapper.track_required_tracks_per_view
    track_min_num_views_per_track 4 mapper.track_min_num_views_per_track
    track_max_num_views_per_track 40 mapper.track_max_num_views_per_track
    keep_max_num_tracks 900 mapper.keep_max_num_tracks
    gp_use_gpu 0 mapper.global_positioning.use_gpu
    gp_gpu_index 2 mapper.global_positioning.gpu_index
    gp_optimize_positions 0 mapper.global_positioning.optimize_positions
    gp_optimize_points 0 mapper.global_positioning.optimize_points
    gp_optimize_scales 0 mapper.global_positioning.optimize_scales
    gp_loss_function_scale 0.3 mapper.global_positioning.loss_function_scale
    ba_refine_focal_length 0 mapper.bundle_adjustment.refine_focal_length
    ba_refine_principal_point 1 mapper.bundle_adjustment.refine_principal_point
    ba_refine_extra_params 0 mapper.bundle_adjustment.refine_extra_params
    refine_sensor_from_rig 0 mapper.refine_sensor_from_rig
    ba_refine_sensor_from_rig 0 mapper.refine_sensor_from_rig
    ba_refine_rig_from_world 0 mapper.bundle_adjustment.refine_rig_from_world
    ba_refine_points3D 0 mapper.bundle_adjustment.refine_points3D
    ba_min_track_length 6 mapper.bundle_adjustment.min_track_length
    ba_backend caspar mapper.bundle_adjustment.backend
    ba_gpu_index 3 mapper.ba_gpu_index
    ba_ceres_gpu_index 3 mapper.ba_gpu_index
    ba_ceres_use_gpu 0 mapper.bundle_adjustment.ceres.use_gpu
    ba_ceres_loss_function_scale 1.5 mapper.bundle_adjustment.ceres.loss_function_scale
    ba_ceres_max_num_iterations 9 mapper.bundle_adjustment.ceres.solver_options.max_num_iterations
    ba_skip_fixed_rotation_stage 1 mapper.ba_skip_fixed_rotation_stage
    ba_skip_joint_optimization_stage 1 mapper.ba_skip_joint_optimization_stage
    tri_complete_max_reproj_error 3.5 mapper.retriangulation.complete_max_reproj_error
    tri_merge_max_reproj_error 4.5 mapper.retriangulation.merge_max_reproj_error
    tri_min_angle 0.7 mapper.retriangulation.min_angle
    ra_use_gravity 1 mapper.rotation_averaging.use_gravity
    ra_use_stratified 0 mapper.rotation_averaging.use_stratified
    ra_max_rotation_error_deg 5.5 mapper.rotation_averaging.max_rotation_error_deg
    ra_reweighting INLIER_MATCH_COUNT mapper.rotation_averaging.reweighting
    max_angular_reproj_error_deg 0.8 mapper.max_angular_reproj_error_deg
    max_normalized_reproj_error 0.02 mapper.max_normalized_reproj_error
    min_tri_angle_deg 0.6 mapper.min_tri_angle_deg
"""
COLMAP_ROWS = [line.split() for line in COLMAP_OPTIONS.strip().splitlines()]


@pytest.fixture
def arrived(monkeypatch):
    """What each call gives to pycolmap's global mapper, or to ours. Neither of them runs."""
    calls = []

    def record(*arguments):
        calls.append(arguments)
        raise ReconstructionError("Recorded.")

    monkeypatch.setenv("PATH", "")
    monkeypatch.setattr(pycolmap, "calibrate_view_graph", lambda *_: None)
    monkeypatch.setattr(pycolmap, "global_mapping", record)
    monkeypatch.setattr(solving, "solve_matches", record)
    return calls


def test_each_flag_of_colmap_arrives_in_pycolmap(database, arrived, capsys):
    for flag, text, place in COLMAP_ROWS:
        solve(database, f"--GlobalMapper.{flag}", text, command="mapper")
        value = attrgetter(place)(arrived.pop()[-1])
        assert value.name == text.upper() if text[0].isalpha() else float(value) == float(text)
        assert value != attrgetter(place)(pycolmap.GlobalPipelineOptions())
    assert "warning" not in capsys.readouterr().err

    solve(database, "--GlobalMapper.gp_max_num_iterations", 5, command="mapper")
    assert "gp_max_num_iterations has no meaning" in capsys.readouterr().err


def test_every_old_spelling_leads_to_a_flag_of_colmap():
    assert {name for flag in GLOMAP_FLAGS for name in current_names(flag)} < GLOMAP_FLAGS.keys()


def test_colmaps_general_flags_arrive_in_pycolmap(database, arrived, monkeypatch):
    monkeypatch.setattr(pycolmap, "logging", log := SimpleNamespace(**vars(pycolmap.logging)))
    names = vars(log).copy()
    flags = "--default_random_seed 5 --log_target stdout --log_level 2 --log_severity 1"

    solve(database, *flags.split(), command="mapper")

    assert arrived[0][-1].random_seed == 5 and vars(log).keys() == names.keys()
    assert (log.logtostdout, log.alsologtostderr) == (True, False)
    assert (log.verbose_level, log.minloglevel) == (2, 1)


def test_our_mapper_obeys_colmaps_flags_or_names_them(database, arrived, tmp_path, capsys):
    (tmp_path / "list.txt").write_text("\n".join(NAMES[:9]))
    flags = [f"--GlobalMapper.{flag}={text}" for flag, text, _ in COLMAP_ROWS]
    flags += ["--Thresholds.min_inlier_num=16", "--default_random_seed=1", "--log_color=0"]

    solve(database, *flags, "--GlobalMapper.image_list_path", tmp_path / "list.txt")

    given, options, threads, *_ = arrived[0]
    lens = options.mapper
    assert (given.correspondences.names, threads) == (NAMES[:9], 1)
    assert (options.matches.min_inliers, lens.max_iterations) == (16, 9)
    assert not (lens.refine_focal or lens.refine_distortion or options.matches.hold_cameras)
    assert lens.refine_principal_point
    ignored = re.findall(r"(\w+) has no meaning", capsys.readouterr().err)
    assert len(ignored) == len(flags) - 9 and {"tri_min_angle", "log_color"} < set(ignored)


def test_a_project_file_gives_flags_and_the_command_line_wins(database, arrived, tmp_path):
    (project := tmp_path / "project.ini").write_text(
        f"database_path={database}\noutput_path={tmp_path / '100%'}\n[Mapper]\nnum_threads=3\n"
        "[GlobalMapper]\nimage_list_path=\nmin_num_matches=20\nnum_threads=2\n"
        "ba_refine_points3D=true\nba_refine_focal_length=false\nba_refine_extra_params=false\n"
    )
    glomap.main(["vidmap_mapper", "--GlobalMapper.num_threads=1", "--project_path", str(project)])
    _, options, threads, *_ = arrived[0]
    assert (options.matches.min_inliers, options.matches.hold_cameras, threads) == (20, True, 1)


def run_with_programs(tmp_path, scripts, *arguments):
    """Run our command with one `glomap` script after another on the PATH."""
    folders = [tmp_path / str(number) for number in range(len(scripts))]
    for folder, script in zip(folders, scripts, strict=True):
        folder.mkdir()
        (folder / "glomap").write_text(f"#!/bin/sh\n{script}\n")
        (folder / "glomap").chmod(0o755)
    environment = os.environ | {"PATH": os.pathsep.join(map(str, folders))}
    command = [sys.executable, "-m", "vidmap_hloc.cli.glomap", *arguments]
    return subprocess.run(command, env=environment, capture_output=True, text=True, timeout=60)


@needs_shell
def test_other_commands_reach_the_real_glomap_past_our_launcher_and_a_shim(tmp_path):
    launcher = "# from vidmap_hloc.cli.glomap import main\nexit 99"
    shim = f'exec "{sys.executable}" -m vidmap_hloc.cli.glomap "$@"'
    real = 'printf "%s|" "$@"; exit 7'
    result = run_with_programs(tmp_path, [launcher, shim, real], "mapper", "--x", "a b;$HOME")
    assert (result.returncode, result.stdout) == (7, "mapper|--x|a b;$HOME|")


@needs_shell
def test_colmaps_flags_run_pycolmap_though_a_real_glomap_is_there(database, tmp_path):
    (tmp_path / "list.txt").write_text("\n".join(NAMES[:10]))
    flags = "--database_path", database, "--output_path", tmp_path / "out"
    flags += "--GlobalMapper.image_list_path", tmp_path / "list.txt", "--log_severity=0"
    flags += "--log_target=file", "--log_path", tmp_path / "logs"
    result = run_with_programs(tmp_path, ["exit 7"], "mapper", *flags)
    (warning,) = result.stderr.splitlines()
    assert result.returncode == 0 and "pycolmap's mapper runs in place of" in warning
    assert any((tmp_path / "logs").glob("colmap.INFO.*"))
    assert {image.name for image in model_of(database).images.values()} == set(NAMES[:10])


@pytest.mark.skipif(not shutil.which("colmap"), reason="colmap is not installed")
def test_a_real_colmap_makes_our_input_and_opens_our_output(room_folder, room_names, tmp_path):
    def colmap(*arguments):
        environment = os.environ | {"QT_QPA_PLATFORM": "offscreen"}
        command = ["colmap", *map(str, arguments)]
        result = subprocess.run(
            command, env=environment, capture_output=True, text=True, check=True
        )
        return result.stdout + result.stderr

    def on_the_cpu(command, step):
        group = "Feature" if f"Feature{step}.use_gpu" in colmap(command, "-h") else "Sift"
        return command, "--database_path", database, f"--{group}{step}.use_gpu", 0

    database = tmp_path / "database.db"
    (tmp_path / "list.txt").write_text("\n".join(room_names[::2]))
    images = "--image_path", room_folder / "images", "--image_list_path", tmp_path / "list.txt"
    colmap(*on_the_cpu("feature_extractor", "Extraction"), *images)
    colmap(*on_the_cpu("exhaustive_matcher", "Matching"))
    before = database.read_bytes()

    assert solve(database) == 0

    assert database.read_bytes() == before
    summary = colmap("model_analyzer", "--path", tmp_path / "out/0")
    assert f"Registered images: {len(room_names[::2])}" in summary


def test_a_rolling_shutter_is_measured_from_the_order_of_the_images(tmp_path):
    walk = short_walk(wobble=2, tracks_per_image=300, pixel_noise=0.2)
    given, camera = walk.correspondences, walk.camera
    images = given.keypoints.image_indices()
    poses, xy = walk.poses, given.keypoints.xy
    # Each keypoint moves as its point does between the images on either side.
    ends = np.clip([images - 1, images + 1], 0, NUM_IMAGES - 1)
    points = walk.points[walk.point_indices]
    before, after = (camera.img_from_cam(poses[end].to_cam(points)) for end in ends)
    step = np.nan_to_num((after - before) / (ends[1] - ends[0])[:, None])
    rolled = replace(given.keypoints, xy=xy + 0.3 * (xy[:, 1:] / 480 - 0.5) * step)
    walk = replace(walk, correspondences=replace(given, keypoints=rolled))
    database = make_database(tmp_path / "database.db", walk=walk)

    errors = []
    for modelled in (False, True):
        solve(database, "--set", f"mapper.rolling_shutter={modelled}")
        errors.append(position_error(model_of(database), centers=poses.centers))

    assert errors[1] < 0.5 * errors[0]
