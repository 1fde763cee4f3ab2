import copy
import shutil
import subprocess
import sys

import cv2
import h5py
import numpy as np
import pycolmap
import pytest

from clips import write_image
from foreign_matches import MAX_ERROR, NAMES, make_hloc_files, position_error, short_walk
from kills import contents
from vidmap_hloc.formats.database_reader import read_database
from vidmap_hloc.formats.hloc_reader import (
    read_following_frames,
    read_plain_matches,
    read_tracked_video,
)
from vidmap_hloc.hloc import extract_features, match_dense, match_features, reconstruction
from vidmap_hloc.hloc.extension import extend
from vidmap_hloc.interop.staging import stage_images
from vidmap_hloc.pipeline.options import PRESETS
from vidmap_hloc.support.errors import InputError

NESTED = [f"db/{name}" for name in NAMES]


@pytest.fixture(scope="module")
def blank_images(tmp_path_factory):
    folder = tmp_path_factory.mktemp("blank")
    (folder / "db").mkdir()
    for name in NESTED:
        cv2.imwrite(str(folder / name), np.zeros((480, 640), np.uint8))
    return folder


@pytest.fixture(scope="module")
def tracked(room_folder, tmp_path_factory):
    """The pairs, features and matches of the room, with depth and every image a keyframe."""
    folder = tmp_path_factory.mktemp("tracked")
    conf = copy.deepcopy(match_dense.confs["vidmap_cpu"])
    conf["model"]["depth_dir"] = room_folder / "depth"
    pairs = folder / "pairs.txt"
    return pairs, *match_dense.main(conf, pairs, room_folder / "images", folder)


@pytest.mark.parametrize("dense", [False, True])
def test_hlocs_own_files_are_read_and_solved(tmp_path, blank_images, dense):
    pairs, features, matches = make_hloc_files(tmp_path, NESTED, dense)
    keypoints, _ = read_plain_matches(features, matches, pairs, NESTED)
    np.testing.assert_allclose(keypoints.xy, short_walk().correspondences.keypoints.xy, atol=1e-4)

    model = reconstruction.main(
        tmp_path / "sfm", blank_images, pairs, features, matches, image_list=NESTED[::-1]
    )

    assert position_error(model, NESTED) < MAX_ERROR
    assert pycolmap.Reconstruction(tmp_path / "sfm").num_points3D() == model.num_points3D() > 100
    stored = read_database(tmp_path / "sfm/database.db")
    assert [model.images[image].name for image in stored.image_ids] == NESTED


def test_hlocs_camera_and_mapper_options_hold_a_known_lens(tmp_path, blank_images, caplog):
    model = reconstruction.main(
        tmp_path / "sfm",
        blank_images,
        *make_hloc_files(tmp_path, NESTED),
        camera_mode=pycolmap.CameraMode.SINGLE,
        skip_geometric_verification=True,
        image_options={"camera_model": "PINHOLE", "camera_params": "500,500,320,240"},
        mapper_options={
            "ba_refine_focal_length": False,
            "ba_refine_extra_params": False,
            "init_num_trials": 5,
        },
    )
    assert [camera.params.tolist() for camera in model.cameras.values()] == [[500, 500, 320, 240]]
    assert "init_num_trials has no meaning" in caplog.text


def test_pycolmaps_option_objects_an_empty_list_and_a_held_focal(tmp_path, blank_images):
    params = [500.1, 499.7, 323, 238]
    model = reconstruction.main(
        tmp_path / "sfm",
        blank_images,
        *make_hloc_files(tmp_path, NESTED),
        image_list=[],
        image_options=pycolmap.ImageReaderOptions(
            camera_model="PINHOLE", camera_params=",".join(map(str, params))
        ),
        mapper_options=pycolmap.IncrementalPipelineOptions(ba_refine_focal_length=False),
    )
    assert model.num_reg_images() == len(NESTED)
    assert all(camera.params.tolist() == params for camera in model.cameras.values())


def test_another_programs_model_is_refused(tmp_path, blank_images):
    files = make_hloc_files(tmp_path, NESTED)
    (tmp_path / "sfm").mkdir()
    (tmp_path / "sfm/frames.bin").write_text("of hloc's model")

    with pytest.raises(InputError, match=r"frames\.bin exists"):
        reconstruction.main(tmp_path / "sfm", blank_images, *files)

    assert contents(tmp_path / "sfm") == {"frames.bin": b"of hloc's model"}


def test_the_model_of_a_release_without_a_marker_is_set_aside(tmp_path, blank_images):
    arguments = tmp_path / "sfm", blank_images, *make_hloc_files(tmp_path, NESTED)
    reconstruction.main(*arguments)
    (tmp_path / "sfm/.vidmap-output.json").unlink()
    before = contents(tmp_path / "sfm")

    assert position_error(reconstruction.main(*arguments), NESTED) < MAX_ERROR

    assert contents(tmp_path / "sfm/earlier-result") == before


def test_no_model_is_none_as_in_hloc(tmp_path, blank_images):
    files = make_hloc_files(tmp_path, NESTED)
    assert reconstruction.main(tmp_path / "sfm", blank_images, *files, min_match_score=0.9) is None


@pytest.mark.parametrize(
    "options",
    [{"mapper_options": {"no_such": 1}}, {"image_options": {"no_such": 1}}, {"image_list": ["x"]}],
)
def test_wrong_arguments_are_refused(tmp_path, blank_images, options):
    with pytest.raises(InputError):
        reconstruction.main(tmp_path, blank_images, *make_hloc_files(tmp_path, NESTED), **options)


def test_pairs_may_be_repeated_reversed_or_under_old_keys(tmp_path):
    pairs, features, matches = make_hloc_files(tmp_path)
    expected = read_plain_matches(features, matches, pairs, NAMES)[1]
    with h5py.File(matches, "r+") as file:
        for first in list(file):
            for second in list(file[first]):
                file.move(f"{first}/{second}", f"{first}_{second}")
    lines = pairs.read_text().splitlines()
    lines += [",".join(line.split()[::-1]) for line in lines] + ["", f"{NAMES[0]} {NAMES[0]}"]
    pairs.write_bytes("\r\n".join(lines).encode("utf-8-sig"))

    found = read_plain_matches(features, matches, pairs, NAMES)[1]

    assert [pair.matches.tolist() for pair in found] == [pair.matches.tolist() for pair in expected]


@pytest.mark.parametrize(
    ("dataset", "message"),
    [
        ({"shape": (10**10, 2), "dtype": "f4", "chunks": True}, "above the limit"),
        ({"data": np.zeros((200, 3))}, "has the shape"),
        ({"data": np.full((200, 2), np.nan)}, "not finite"),
        ({"data": "text"}, "no array of numbers"),
        ({"data": np.zeros((1, 2))}, "do not exist"),
    ],
)
def test_damaged_features_are_named(tmp_path, dataset, message):
    pairs, features, matches = make_hloc_files(tmp_path)
    with h5py.File(features, "r+") as file:
        del file[NAMES[3]]["keypoints"]
        file[NAMES[3]].create_dataset("keypoints", **dataset)
    with pytest.raises(InputError, match=message):
        read_plain_matches(features, matches, pairs, NAMES)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("", "no pair"),
        ("a b c", "Line 1"),
        ("a b", "is not in"),
        (f"{NAMES[0]} {NAMES[-1]}", "has no matches"),
    ],
)
def test_a_wrong_pairs_file_is_named(tmp_path, line, message):
    pairs, features, matches = make_hloc_files(tmp_path)
    pairs.write_text(line)
    with pytest.raises(InputError, match=message):
        read_plain_matches(features, matches, pairs, NAMES)
    with pytest.raises(InputError, match="HDF5"):
        read_plain_matches(pairs, matches, pairs, NAMES)


def test_tracks_give_every_image_a_pose_in_metres(tracked, room_folder, room_names, room_scene):
    sfm = tracked[0].parent / "sfm"
    model = reconstruction.main(sfm, room_folder / "images", *tracked)
    centers = room_scene.trajectory.poses.centers
    assert position_error(model, room_names, centers) < 0.01
    found = [model.find_image_with_name(room_names[i]).projection_center() for i in (0, -1)]
    distance = np.linalg.norm(centers[0] - centers[-1])
    assert np.linalg.norm(found[0] - found[1]) == pytest.approx(distance, rel=0.05)


def test_the_users_pairs_are_answered_and_left_alone(tracked, room_names, tmp_path):
    _, features, own_matches = tracked
    text = f"{room_names[5]} {room_names[2]}\n"
    (pairs := tmp_path / "mine.txt").write_text(text)
    conf = match_features.confs["vidmap_cpu"]

    matches = match_features.main(conf, pairs, features, matches=tmp_path / "matches.h5")

    assert pairs.read_text() == text
    keypoints, (pair,) = read_plain_matches(features, matches, pairs, room_names)
    ends = keypoints.xy[pair.matches + keypoints.offsets[[2, 5]]]
    _, inliers = cv2.findFundamentalMat(ends[:, 0], ends[:, 1], cv2.FM_RANSAC, 1.0)
    assert len(inliers) > 100 and inliers.mean() > 0.9
    # Our mapper still gets the whole chain.
    videos = [
        read_tracked_video(features, *f, None) for f in [(matches, pairs), (own_matches, None)]
    ]
    assert len(videos[0].correspondences.pairs) == len(videos[1].correspondences.pairs) > 9


def test_other_frames_than_keyframes_get_empty_entries(room_folder, room_names, tmp_path):
    conf = extract_features.confs["vidmap_cpu_keyframes"]
    features = extract_features.main(conf, room_folder / "images", tmp_path)
    with h5py.File(features) as file:
        counts = [len(file[name]["keypoints"]) for name in room_names]
    assert min(counts) == 0 and counts[0] > 100

    written = features.stat().st_mtime_ns
    assert extract_features.main(conf, room_folder / "images", tmp_path) == tmp_path / features.name
    assert features.stat().st_mtime_ns == written

    with h5py.File(features, "r+") as file:
        name = next(name for name in room_names if "following_keypoints" in file[name])
        file[name]["following_keypoints"][0] = 10**6
    with pytest.raises(InputError, match="do not fit"):
        list(read_following_frames(features, [name]))


@pytest.mark.parametrize("attribute", ["focal_prior", "depth_focal"])
def test_the_focal_attributes_are_read_and_checked(tracked, tmp_path, attribute):
    pairs, features, matches = tracked
    features = shutil.copy(features, tmp_path / "features.h5")
    with h5py.File(features, "r+") as file:
        file.attrs.update(focal_prior=333.0, depth_focal=300.0)
    found = read_tracked_video(features, matches, pairs, None).correspondences
    assert (found.cameras[0].focal_length, found.keypoints.depth_focal) == (333, 300)
    with h5py.File(features, "r+") as file:
        file.attrs[attribute] = -1.0
    with pytest.raises(InputError, match=attribute):
        read_tracked_video(features, matches, pairs, None)


def test_features_of_another_extractor_are_not_overwritten(room_folder, tmp_path):
    _, features, _ = make_hloc_files(tmp_path)
    conf = extract_features.confs["vidmap_cpu"]
    with pytest.raises(InputError, match="overwrite=True"):
        extract_features.main(conf, room_folder / "images", feature_path=features)


def test_the_exif_orientation_is_ignored_as_in_hloc(tmp_path):
    write_image(tmp_path / "a.jpg", np.zeros((40, 60, 3), np.uint8), exif_orientation=6)
    (name,) = stage_images(tmp_path, ["a.jpg"], tmp_path / "staged")
    assert cv2.imread(str(tmp_path / "staged" / name)).shape == (40, 60, 3)


def test_an_extended_module_offers_every_preset_and_keeps_its_own():
    confs = {"theirs": {"model": {"name": "theirs"}}}
    main = extend("extract_features", confs, lambda conf, image_dir: image_dir)
    assert {f"vidmap_{preset}" for preset in PRESETS} < confs.keys()
    assert main(confs["theirs"], "nowhere") == "nowhere"
    with pytest.raises(InputError, match="export_dir"):
        main(confs["vidmap_cpu"], "nowhere")


def test_the_modules_run_from_the_command_line(tmp_path, blank_images):
    paths = zip(
        ("--pairs", "--features", "--matches"), make_hloc_files(tmp_path, NESTED), strict=True
    )
    command = [sys.executable, "-m", "vidmap_hloc.hloc.reconstruction", *sum(paths, ())]
    command += ["--sfm_dir", tmp_path / "sfm", "--image_dir", blank_images]
    command += ["--camera_mode", "SINGLE", "--mapper_options", "mapper.zoom=False", "num_threads=1"]
    subprocess.run(command, check=True)
    assert position_error(tmp_path / "sfm", NESTED) < MAX_ERROR


def test_a_model_that_is_not_trusted_is_none(tmp_path, blank_images, caplog):
    files = make_hloc_files(tmp_path, NESTED)

    model = reconstruction.main(
        tmp_path / "sfm", blank_images, *files, mapper_options={"mapper.max_iterations": 1}
    )

    assert model is None and "No pose can be trusted" in caplog.text
    assert not (tmp_path / "sfm/images.bin").exists()
