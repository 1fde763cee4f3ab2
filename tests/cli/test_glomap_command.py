import os
import shutil
import subprocess
import sys
from dataclasses import replace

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
from vidmap_hloc.cli.glomap_flags import GLOMAP_FLAGS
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

    assert solve(make_database(database)) == 0
    assert not (tmp_path / "out/1").exists()


def test_depth_named_after_the_images_gives_metres(database, tmp_path, capsys):
    walk = short_walk()
    keypoints = walk.correspondences.keypoints
    images = keypoints.image_indices()
    depths = walk.poses[images].to_cam(walk.points[walk.point_indices])[:, 2]
    x, y = np.minimum(keypoints.xy, (639, 479)).astype(int).T
    maps = np.zeros((NUM_IMAGES, 480, 640), np.uint16)
    maps[images, y, x] = 1000 * depths
    (tmp_path / "depth").mkdir()
    for name, depth_map in zip(NAMES, maps, strict=True):
        cv2.imwrite(str(tmp_path / "depth" / name), depth_map)

    assert solve(database, "--depth_path", tmp_path / "depth") == 0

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
