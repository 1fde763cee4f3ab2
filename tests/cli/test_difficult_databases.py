"""Databases of fisheyes, of failed verification and of dense matchers."""

from dataclasses import replace

import numpy as np
import pycolmap
import pytest

from foreign_matches import MAX_ERROR, NAMES, make_database, position_error, run_sql, short_walk
from vidmap_hloc.cli import glomap
from vidmap_hloc.formats.database_reader import read_database
from vidmap_hloc.geometry.lenses import Lens
from vidmap_hloc.interop.coincident_keypoints import lacks_tracks
from vidmap_hloc.scene.correspondences import Keypoints

FISHEYE_FOCAL = 640 / np.radians(190)
REJECT = "UPDATE two_view_geometries SET config = {}, rows = 0, data = NULL WHERE {}"


def solve(database, *flags):
    paths = "--database_path", database, "--output_path", database.parent / "out"
    return glomap.main(["vidmap_mapper", *map(str, [*paths, "--num_threads", 1, *flags])])


def test_a_prior_of_twice_the_focal_is_dropped_with_a_warning(tmp_path, capsys):
    stored = pycolmap.Camera.create_from_model_name(1, "SIMPLE_RADIAL", 1000, 640, 480)
    stored.has_prior_focal_length = True

    assert solve(make_database(tmp_path / "database.db", cameras=[stored])) == 0

    found = pycolmap.Reconstruction(tmp_path / "out/0").cameras[1]
    assert found.focal_length == pytest.approx(500, rel=0.02)
    assert "focal prior of 1000 px is dropped" in capsys.readouterr().err


def fisheye_database(folder, model):
    """A walk through a fisheye, with the camera that COLMAP makes of a picture without EXIF."""
    walk = short_walk(focal=110.0, pixel_noise=0.2)
    given = walk.correspondences
    true = pycolmap.Camera.create_from_model_name(1, "OPENCV_FISHEYE", FISHEYE_FOCAL, 640, 640)
    xy = Lens.of(true).pixels(walk.camera.cam_ray_from_img(given.keypoints.xy))
    seen = replace(given, keypoints=replace(given.keypoints, xy=xy))
    stored = pycolmap.Camera.create_from_model_name(1, model, 1.2 * 640, 640, 640)
    return make_database(
        folder / "fisheye.db", walk=replace(walk, correspondences=seen), cameras=[stored]
    )


def assert_is_the_fisheye(folder):
    model = pycolmap.Reconstruction(folder / "out/0")
    assert model.cameras[1].model.name == "OPENCV_FISHEYE"
    assert model.cameras[1].mean_focal_length() == pytest.approx(FISHEYE_FOCAL, rel=0.01)
    assert position_error(model) < MAX_ERROR


def test_a_fisheye_that_colmap_cannot_verify_is_solved_from_the_raw_matches(tmp_path):
    database = fisheye_database(tmp_path, "OPENCV_FISHEYE")
    run_sql(database, REJECT.format(1, "1"))

    assert solve(database) == 0

    assert_is_the_fisheye(tmp_path)


def test_a_perspective_model_gives_way_to_a_fisheye_unless_it_is_asked_for(tmp_path, capsys):
    database = fisheye_database(tmp_path, "SIMPLE_RADIAL")
    quick = "--set", "mapper.find_movers=0"

    assert solve(database, *quick) == 0
    assert "the model OPENCV_FISHEYE" in capsys.readouterr().err
    assert_is_the_fisheye(tmp_path)

    assert solve(database, *quick, "--camera_model", "given") == 1
    assert pycolmap.Reconstruction(tmp_path / "out/0").cameras[1].model.name == "SIMPLE_RADIAL"


@pytest.mark.parametrize(
    "script",
    [
        "DROP TABLE two_view_geometries",
        REJECT.format(0, "1"),
        REJECT.format(1, "pair_id % 5 > 0"),
        "UPDATE two_view_geometries SET config = 1",
    ],
)
def test_failed_verification_is_done_again(tmp_path, script):
    database = make_database(tmp_path / "database.db")
    run_sql(database, script)

    assert solve(database) == 0

    assert position_error(tmp_path / "out/0") < MAX_ERROR


def test_watermarks_and_weak_rejected_pairs_stay_rejected(tmp_path):
    database = make_database(tmp_path / "database.db")
    median = np.median([len(pair.matches) for pair in short_walk().correspondences.pairs])
    run_sql(database, REJECT.format(1, f"rows < {median}"))
    run_sql(database, "UPDATE two_view_geometries SET config = 7 WHERE rows > 0 AND pair_id % 2")

    assert read_database(database).unverified == []


def with_keypoints_for_each_pair(walk, jitter, pairs):
    given, rng = walk.correspondences, np.random.default_rng(0)
    xy, own_pairs = [np.zeros((0, 2)) for _ in NAMES], []
    for pair in pairs:
        ends = pair.first, pair.second
        starts = [len(xy[image]) for image in ends]
        own_pairs.append(replace(pair, matches=np.arange(len(pair.matches))[:, None] + starts))
        for image, rows in zip(ends, pair.matches.T, strict=True):
            seen = given.keypoints.of(image)["xy"][rows]
            xy[image] = np.vstack([xy[image], seen + rng.uniform(-jitter, jitter, seen.shape)])
    keypoints = Keypoints(np.cumsum([0, *map(len, xy)]), np.concatenate(xy))
    return replace(walk, correspondences=replace(given, keypoints=keypoints, pairs=own_pairs))


@pytest.mark.parametrize("jitter", [0, 0.3])
def test_coincident_keypoints_are_joined_and_keep_their_indices(tmp_path, jitter):
    walk = with_keypoints_for_each_pair(short_walk(), jitter, short_walk().correspondences.pairs)
    database = make_database(tmp_path / "dense.db", walk=walk)

    assert solve(database) == 0

    model = pycolmap.Reconstruction(tmp_path / "out/0")
    assert position_error(model) < MAX_ERROR and model.compute_mean_track_length() > 4
    model.update_point_3d_errors()
    assert model.compute_mean_reprojection_error() < 1
    for index, name in enumerate(NAMES):
        written = [point.xy for point in model.find_image_with_name(name).points2D]
        stored = walk.correspondences.keypoints.of(index)["xy"]
        np.testing.assert_allclose(written, stored, atol=1e-3)


def test_detected_keypoints_are_left_as_they_are():
    given = short_walk().correspondences
    neighbours = [pair for pair in given.pairs if pair.second == pair.first + 1]

    assert not lacks_tracks(replace(given, pairs=neighbours))
    assert not lacks_tracks(replace(given, pairs=neighbours[:1]))


def test_pairs_that_share_no_place_get_their_true_cause(tmp_path, capsys):
    given = short_walk().correspondences
    is_used, pairs = np.zeros(len(given.keypoints.xy), bool), []
    for pair in (pair for pair in given.pairs if pair.second == pair.first + 1):
        rows = pair.matches + given.keypoints.offsets[[pair.first, pair.second]]
        chosen = np.flatnonzero(~is_used[rows].any(axis=1))[:50]
        is_used[rows[chosen]] = True
        pairs.append(replace(pair, matches=pair.matches[chosen]))
    walk = with_keypoints_for_each_pair(short_walk(), 0, pairs)

    assert solve(make_database(tmp_path / "dense.db", walk=walk)) == 1

    errors = capsys.readouterr().err
    assert "keypoints of its own" in errors.splitlines()[-1] and "people" not in errors
