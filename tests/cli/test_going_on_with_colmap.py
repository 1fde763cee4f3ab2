"""COLMAP takes our model together with the database that it came from."""

from dataclasses import replace

import numpy as np
import pycolmap
import pytest

from foreign_matches import MAX_ERROR, NAMES, make_database, position_error, short_walk
from vidmap_hloc.cli import glomap


def solve(database, *flags):
    paths = "--database_path", database, "--output_path", database.parent / "out"
    return glomap.main(["vidmap_mapper", *map(str, [*paths, *flags])])


def database_through(folder, true, stored):
    """The walk as the camera `true` sees it, with the camera `stored`."""
    walk = short_walk()
    given = walk.correspondences
    xy = true.img_from_cam(walk.camera.cam_ray_from_img(given.keypoints.xy))
    seen = replace(given, keypoints=replace(given.keypoints, xy=xy))
    walk = replace(walk, correspondences=seen)
    return make_database(folder / "database.db", walk=walk, cameras=[stored])


def camera(model, *params):
    return pycolmap.Camera(model=model, width=640, height=480, params=params)


def test_pycolmap_triangulates_and_maps_on(tmp_path):
    stored = camera("SIMPLE_RADIAL", 560, 320, 240, 0)
    database = database_through(tmp_path, camera("SIMPLE_PINHOLE", 500, 320, 240), stored)
    (tmp_path / "first.txt").write_text("\n".join(NAMES[:12]))

    assert solve(database, "--image_list_path", tmp_path / "first.txt") == 0

    ours = pycolmap.Reconstruction(tmp_path / "out/0")
    (tmp_path / "again").mkdir()
    again = pycolmap.triangulate_points(ours, database, tmp_path, tmp_path / "again")
    assert again.num_points3D() > 100 and again.compute_mean_reprojection_error() < 1.5
    options = {"extract_colors": False, "num_threads": 1, "random_seed": 0}
    more = pycolmap.incremental_mapping(
        database, tmp_path, tmp_path / "more", options, input_path=tmp_path / "out/0"
    )
    assert position_error(more[0]) < 2 * MAX_ERROR


def test_the_tangential_terms_stay(tmp_path):
    true = camera("OPENCV", 500, 500, 320, 240, -0.05, 0, 0.01, -0.008)

    assert solve(database_through(tmp_path, true, true)) == 0

    found = pycolmap.Reconstruction(tmp_path / "out/0").cameras[1]
    assert found.model.name == "OPENCV"
    assert found.params[6:] == pytest.approx(true.params[6:], abs=0.002)


def test_a_richer_model_is_named_and_the_flag_gives_it(tmp_path, capsys):
    true = camera("SIMPLE_RADIAL", 500, 320, 240, -0.13)
    database = database_through(tmp_path, true, camera("SIMPLE_PINHOLE", 500, 320, 240))

    solve(database)
    kept, warnings = pycolmap.Reconstruction(tmp_path / "out/0"), capsys.readouterr().err
    assert solve(database, "--camera_model", "auto") == 0

    assert kept.cameras[1].model.name == "SIMPLE_PINHOLE" and "--camera_model auto" in warnings
    assert position_error(tmp_path / "out/0") < MAX_ERROR


def test_a_database_of_panoramas(tmp_path):
    panorama = pycolmap.Camera.create_from_model_name(1, "EQUIRECTANGULAR", 1, 3200, 1600)

    assert solve(database_through(tmp_path, panorama, panorama)) == 0

    assert position_error(tmp_path / "out/0") < MAX_ERROR
    assert np.array_equal(
        pycolmap.Reconstruction(tmp_path / "out/0").cameras[1].params, [3200, 1600]
    )


def test_text_output_refuses_names_with_spaces(tmp_path, capsys):
    database = make_database(tmp_path / "database.db", [f"my {name}" for name in NAMES])

    assert solve(database, "--output_format", "txt") == 2

    assert "first space" in capsys.readouterr().err and not (tmp_path / "out").exists()
