"""Subfolders as takes, and messages in the user's own names."""

import copy
import shutil
import tempfile
from dataclasses import replace

import cv2
import h5py
import numpy as np
import pycolmap
import pytest

from foreign_matches import NAMES, make_hloc_files, position_error
from vidmap_hloc.formats.hloc_reader import read_tracked_video
from vidmap_hloc.formats.run_folder import HlocFiles
from vidmap_hloc.hloc import extract_features, match_dense, reconstruction
from vidmap_hloc.interop.hloc_input import read_hloc_input
from vidmap_hloc.interop.hloc_tracking import tracks_path
from vidmap_hloc.pipeline.front_end import schedule
from vidmap_hloc.pipeline.front_end.features import gather_features
from vidmap_hloc.support.errors import InputError

# Each image's name, and its frame of the room. The second take walks back, and is cropped.
FIRST = {f"day/a/{k}.png": k for k in range(7)}
SECOND = {f"day/late/b/{k}.png": 9 - k for k in range(7)}


def conf_with(**model):
    conf = copy.deepcopy(match_dense.confs["vidmap_cpu"])
    conf["model"] |= {"threads": 1, **model}
    return conf


def write(path, image):
    path.parent.mkdir(parents=True, exist_ok=True)
    cv2.imwrite(str(path), image)


@pytest.fixture
def takes(room_folder, room_names, tmp_path, monkeypatch):
    """images/ and depth/, beside the folder for temporary files."""
    (tmp_path / "scratch space").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "scratch space"))
    for kind in "images", "depth":
        for name, frame in (FIRST | SECOND).items():
            image = cv2.imread(str(room_folder / kind / room_names[frame]), cv2.IMREAD_UNCHANGED)
            write(tmp_path / kind / name, image[8:-8, 24:-24] if name in SECOND else image)
    return tmp_path


def test_takes_of_two_sizes_give_one_trusted_model_in_metres(takes, room_scene, caplog):
    images, frames = takes / "images", FIRST | SECOND
    (images / "day/late/b/9.png").write_text("damaged")
    write(images / "cover.png", np.zeros((20, 30), np.uint8))
    mask = np.full((224, 272), 255, np.uint8)
    mask[:, :30] = 0
    write(images / "masks/day/late/b/0.png", mask)
    conf = conf_with(depth_dir=takes / "depth", mask=images / "masks")

    files = match_dense.main(conf, takes / "pairs.txt", images, takes)
    model = reconstruction.main(takes / "sfm", images, takes / "pairs.txt", *files)

    centers = room_scene.trajectory.poses.centers[list(frames.values())]
    assert model.num_reg_images() == len(frames) and not (takes / "sfm/doubtful.txt").exists()
    assert position_error(model, list(frames), centers) < 0.01
    found = np.array([model.find_image_with_name(name).projection_center() for name in frames])
    assert found.var(axis=0).sum() == pytest.approx(centers.var(axis=0).sum(), rel=0.1)
    assert len({tuple(camera.params) for camera in model.cameras.values()}) == 2
    with h5py.File(files[0]) as file:
        assert file["day/late/b/0.png/keypoints"][:, 0].min() > 25
        assert file["cover.png/image_size"][()].tolist() == [30, 20] and "masks" not in file
    for words in (
        "do not decode: day/late/b/9.png.",
        "used whole: day/late/b/1.png, day/late/b/2.png",
        "has no mask for the images in day/a/",
        "too few to track: cover.png",
    ):
        assert words in caplog.text
    assert "scratch space" not in caplog.text


def test_errors_of_the_tracker_name_the_users_files(takes):
    def refusal(**model):
        with pytest.raises(InputError) as caught:
            extract_features.main(conf_with(**model), takes / "images", takes)
        assert "scratch space" not in str(caught.value)
        return str(caught.value)

    write(mask := takes / "masks/day/a/0.png.png", np.ones((50, 50), np.uint8))
    assert f"The mask {mask} is 50x50" in refusal(mask=takes / "masks")
    assert f"The mask {mask} is 50x50" in refusal(mask=takes / "masks/{name}")
    for name in SECOND:
        write(takes / "depth" / name, np.ones((224, 272), np.uint8))
    assert f"{takes / 'depth/day/late/b'}" in refusal(depth_dir=takes / "depth")
    for name in SECOND:
        (takes / "images" / name).write_text("damaged")
    assert f"No image in {takes / 'images/day/late/b'} can" in refusal()


def test_depth_that_grows_with_the_focal_is_in_metres_for_each_take(takes, room_scene, monkeypatch):
    def with_half_the_focal(*arguments):
        own = gather_features(*arguments)
        keypoints = replace(own.keypoints, depth=own.keypoints.depth / 2, depth_focal=focal / 2)
        return replace(own, keypoints=keypoints, focal=1.0 * own.export.size[0])

    focal = room_scene.camera.mean_focal_length()
    monkeypatch.setattr(schedule, "gather_features", with_half_the_focal)
    conf = conf_with(depth_dir=takes / "depth")

    features = extract_features.main(conf, takes / "images", takes)

    found = read_tracked_video(features, tracks_path(features), None, None).correspondences
    assert [camera.focal_length for camera in found.cameras] == [320, 272]
    for name in "day/a/0.png", "day/late/b/0.png":
        own = found.keypoints.of(found.names.index(name))
        x, y = own["xy"].astype(int).T
        true = cv2.imread(str(takes / "depth" / name), cv2.IMREAD_UNCHANGED)[y, x] / 1000
        assert np.median(own["depth"] / true) == pytest.approx(1, rel=0.1)


def tracked_names(images, folder):
    features = extract_features.main(conf_with(), images, folder)
    return read_tracked_video(features, tracks_path(features), None, None).correspondences.names


def test_a_folder_for_each_image_is_one_take(room_folder, room_names, tmp_path):
    names = [f"{number}/image.png" for number in range(8, 12)]
    for name, source in zip(names, room_names, strict=False):
        (tmp_path / "images" / name).parent.mkdir(parents=True)
        shutil.copy(room_folder / "images" / source, tmp_path / "images" / name)
    assert tracked_names(tmp_path / "images", tmp_path) == names


def test_images_named_by_their_times_are_in_time_order(room_folder, room_names, tmp_path):
    names = [f"cam/{round(1700000000.1 + k / 30, 4)}.png" for k in range(len(NAMES))]
    images, few = tmp_path / "images", names[:6]
    (images / "cam").mkdir(parents=True)
    for name, source in zip(few, room_names, strict=False):
        shutil.copy(room_folder / "images" / source, images / name)
    assert tracked_names(images, tmp_path) == few

    for name in names:
        write(images / name, np.zeros((480, 640), np.uint8))
    pairs, features, matches = make_hloc_files(tmp_path, names)
    files = HlocFiles(features, matches, pairs)
    given = read_hloc_input(files, images, None, pycolmap.CameraMode.AUTO, {}, None)
    assert given.correspondences.names == names


@pytest.mark.parametrize("mode", ["SINGLE", "PER_FOLDER"])
@pytest.mark.parametrize(("odd", "shape"), [(0, (240, 320)), (12, (240, 320)), (5, None)])
def test_an_image_that_colmap_does_not_import_is_named(tmp_path, mode, odd, shape):
    names = [f"{'ab'[index // 8]}/{name}" for index, name in enumerate(NAMES)]
    for name in names:
        write(tmp_path / name, np.zeros((480, 640), np.uint8))
    if shape:
        write(tmp_path / names[odd], np.zeros(shape, np.uint8))
    else:
        (tmp_path / names[odd]).write_text("damaged")
    files = make_hloc_files(tmp_path, names)

    with pytest.raises(InputError) as caught:
        reconstruction.main(tmp_path / "sfm", tmp_path, *files, pycolmap.CameraMode(mode))

    cause = "is 320x240 but" if shape else "does not decode"
    assert str(caught.value).startswith(f"{tmp_path / names[odd]} {cause}")
