"""`vidmap dense` on a rendered room: its files, stopping, bad input, and its exports."""

import json
import shutil
import zipfile
from dataclasses import replace

import av
import cv2
import numpy as np
import plyfile
import pycolmap
import pytest
from scipy.spatial import cKDTree

import vidmap_hloc
from dense_runs import PIXELS, DenseRun, is_within, short_room
from marker_runs import write_marker_run
from vidmap_hloc.cli.vidmap import main
from vidmap_hloc.dense import stages

pytestmark = pytest.mark.xdist_group("dense_room")


@pytest.fixture(scope="module")
def room(tmp_path_factory):
    return DenseRun.of(short_room(), tmp_path_factory.mktemp("room"))


def command(*words):
    return main(list(map(str, words)))


def dense(run, output, *flags):
    return command("dense", run, "--output", output, "--pixels", PIXELS, *flags)


def files(folder):
    return {path.relative_to(folder): path.read_bytes() for path in folder.rglob("[!.]*.*")}


def columns(path, *names):
    vertices = plyfile.PlyData.read(path)["vertex"]
    return [
        np.column_stack([vertices[name] for name in own.split()]).astype(float) for own in names
    ]


def true_points(scene, index):
    rgb, depth = scene.render(index)
    xy = np.indices(depth.shape)[::-1].reshape(2, -1).T + 0.5
    in_cam = np.insert(scene.camera.cam_from_img(xy), 2, 1, axis=1) * depth.reshape(-1, 1)
    return scene.trajectory.poses[[index]].to_world(in_cam), rgb.reshape(-1, 3)


def test_keyframes_get_right_depths_in_the_unit_of_the_run(room):
    true, found, confidence = room.pixels()
    run = vidmap_hloc.load(room.run)

    assert [f"{index:06d}.jpg" for index in room.maps()] == sorted(
        p.name for p in (room.run / "images").iterdir()
    )
    assert is_within(true, found).mean() > 0.8
    assert is_within(true, found)[confidence >= 0.5].mean() > 0.95
    assert np.array_equal(found > 0, confidence > 0) and confidence.max() <= 1
    lengths = [
        np.linalg.norm(c[-1] - c[0])
        for c in (run.world_from_cam[:, :3, 3], room.scene.trajectory.poses.centers)
    ]
    assert np.median(found / true) == pytest.approx(lengths[0] / lengths[1], rel=0.02)


def test_the_cloud_lies_on_the_scene_with_its_colours_and_normals(room):
    points, normals, colors = columns(
        room.dense / "cloud.ply", "x y z", "nx ny nz", "red green blue"
    )
    run = vidmap_hloc.load(room.run)
    poses, truth = run.world_from_cam, room.scene.trajectory.poses
    scale = np.linalg.norm(np.ptp(truth.centers[[0, -1]], axis=0)) / np.linalg.norm(
        poses[-1, :3, 3] - poses[0, :3, 3]
    )
    rotation = truth.world_from_cam[0] @ poses[0, :3, :3].T
    points = scale * (points - poses[0, :3, 3]) @ rotation.T + truth.centers[0]
    true, rgb = map(np.vstack, zip(*(true_points(room.scene, k) for k in (0, 15, 29)), strict=True))

    distances, rows = cKDTree(true).query(points)

    assert len(points) > 3000 and np.quantile(distances, 0.8) < 0.08
    assert np.median(np.abs(colors - rgb[rows]).max(axis=1)) < 20
    on_floor = np.abs(points[:, 1]) < 0.02
    assert on_floor.sum() > 100 and np.median((normals @ rotation.T)[on_floor, 1]) < -0.9


def test_every_frame_on_any_number_of_threads(room, tmp_path):
    assert dense(room.run, tmp_path / "all", "--every", 1, "--threads", 2) == 0

    each = replace(room, dense=tmp_path / "all")
    assert list(each.maps()) == list(range(30))
    assert files(room.dense / "depth").items() <= files(each.dense / "depth").items()
    assert is_within(*each.pixels()[:2]).mean(axis=(1, 2)).min() > 0.7
    assert sorted(p.name for p in each.dense.glob("[!.]*")) == [
        "cloud.ply",
        "confidence",
        "dense.json",
        "depth",
        "report.html",
    ]


def test_a_stopped_job_goes_on_to_the_same_result(room, tmp_path, monkeypatch):
    def stop(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(stages, "voted", stop)
        vidmap_hloc.dense_depth(room.run, tmp_path, pixels=PIXELS, threads=1)
    assert not (tmp_path / "dense.json").exists()
    monkeypatch.setattr(stages, "match", stop)

    assert dense(room.run, tmp_path) == 0
    assert files(tmp_path) == files(room.dense)


def test_doubtful_frames_are_unknown(room, tmp_path, capsys):
    run = shutil.copytree(room.run, tmp_path / "run")
    report = json.loads((run / "report.json").read_text())
    (run / "report.json").write_text(json.dumps(report | {"doubtful": [{"frames": [20, 29]}]}))

    assert dense(run, tmp_path / "dense", "--every", 2) == 0

    maps = replace(room, dense=tmp_path / "dense").maps()
    assert [index for index, depth in maps.items() if not depth.any()] == [20, 22, 24, 26, 28]
    assert "5 of 15 frames are not trusted" in capsys.readouterr().err


def test_given_depth_maps_are_fitted_and_fill_in(room, tmp_path):
    (folder := tmp_path / "given").mkdir()
    for index in range(30):
        bend = np.linspace(0.9, 1.15, 320, dtype=np.float32) * (1.5 + 0.4 * np.sin(index))
        np.save(folder / f"{index:06d}.npy", room.scene.render(index)[1] * bend)

    assert dense(room.run, tmp_path / "dense", "--depth-dir", folder) == 0

    with_maps, alone = (own.pixels() for own in (replace(room, dense=tmp_path / "dense"), room))
    assert is_within(*with_maps[:2]).mean() > is_within(*alone[:2]).mean() + 0.01
    assert np.median(with_maps[1][alone[1] > 0] / alone[1][alone[1] > 0]) == pytest.approx(
        1, abs=0.01
    )


def test_bad_input_gets_one_line(room, tmp_path, capsys):
    pan, out = write_marker_run(tmp_path / "pan", parallax=False).folder, tmp_path / "out"
    (tmp_path / "mine/depth").mkdir(parents=True)
    (tmp_path / "mine/depth/000000.npy").write_text("mine")
    export = "export", "--output", out, "--dense"
    for words, arguments in {
        "no parallax": ("dense", pan, "--output", out),
        "no report.json": ("dense", tmp_path, "--output", out),
        "a run's own folder": ("dense", room.run, "--output", room.run),
        "no earlier run wrote it": ("dense", room.run, "--output", tmp_path / "mine"),
        "--every is 0": ("dense", room.run, "--output", out, "--every", 0),
        "--pixels is 5": ("dense", room.run, "--output", out, "--pixels", 5),
        "no part 1": ("dense", room.run, "--output", out, "--part", 1),
        "No depth file": ("dense", room.run, "--output", out, "--depth-dir", tmp_path),
        "another run": (*export, room.dense, "--format", "colmap", pan),
        "from `vidmap dense`": (*export, tmp_path, "--format", "colmap", room.run),
        "no meaning for tum": (*export, room.dense, "--format", "tum", room.run),
    }.items():
        assert command(*arguments) == 2
        (line,) = capsys.readouterr().err.splitlines()
        assert words in line
    assert not out.exists()


def assert_on_surface(points, world_from_cam, matrix, size, depth):
    """Most of the points in view lie at the map's depth. The first pixel's centre is (0.5, 0.5)."""
    x, y, z = matrix @ ((points - world_from_cam[:3, 3]) @ world_from_cam[:3, :3]).T
    places = np.column_stack([y / z / size[1], x / z / size[0]])
    is_in = ((places > 0) & (places < 1)).all(axis=1)
    ratios = depth[*(places[is_in] * depth.shape).astype(int).T] / z[is_in]
    assert np.mean(np.abs(ratios - 1) < 0.03) > 0.6


def test_nerfstudio_takes_the_depth_and_the_points(room, tmp_path):
    flags = "--dense", room.dense, "--every", 7
    assert (
        command("export", room.run, "--format", "nerfstudio", "--output", tmp_path / "set", *flags)
        == 0
    )

    c = json.loads((tmp_path / "set/transforms.json").read_text())
    (points,) = columns(tmp_path / "set" / c["ply_file_path"], "x y z")
    matrix = np.array([[c["fl_x"], 0, c["cx"]], [0, c["fl_y"], c["cy"]], [0, 0, 1]])
    assert len(points) == len(columns(room.dense / "cloud.ply", "x")[0])
    assert c["orientation_override"] == "none" and len(c["frames"]) == 5
    for frame in c["frames"]:
        depth = np.load(tmp_path / "set" / frame["depth_file_path"].replace("depths", "depths_4"))
        pose = np.array(frame["transform_matrix"]) * [1, -1, -1, 1]
        assert_on_surface(points, pose, matrix, (320, 240), depth / 1000)


def test_colmap_takes_the_depth_and_the_points(room, tmp_path):
    flags = "--dense", room.dense, "--count", 4
    assert (
        command("export", room.run, "--format", "colmap", "--output", tmp_path / "set", *flags) == 0
    )

    model = pycolmap.Reconstruction(tmp_path / "set/sparse/0")
    points = np.array([own.xyz for own in model.points3D.values() if own.track.length() == 0])
    assert model.num_images() == 4 and len(points) > 3000
    for image in model.images.values():
        depth = np.load(tmp_path / "set/depths" / image.name.replace("jpg", "npy"))
        pose = image.cam_from_world().inverse().matrix()
        assert_on_surface(points, pose, image.camera.calibration_matrix(), (320, 240), depth)


def test_vipe_holds_frames_that_pair_by_order(room, tmp_path):
    import OpenEXR

    flags, out = ("--dense", room.dense, "--every", 4), tmp_path / "vipe"
    assert command("export", room.run, "--format", "vipe", "--output", out, *flags) == 0

    poses, lenses = (np.load(out / kind / "clip.npz") for kind in ("pose", "intrinsics"))
    with av.open(str(out / "rgb/clip.mp4")) as video:
        pictures = [frame.to_ndarray(format="rgb24") for frame in video.decode(video=0)]
    assert (
        poses["inds"].tolist() == lenses["inds"].tolist() == list(range(8)) and len(pictures) == 8
    )
    assert (out / "intrinsics/clip_camera.txt").read_text().splitlines()[7] == "7: PINHOLE"
    assert (
        np.argmin([cv2.absdiff(pictures[7], room.scene.render(k)[0]).mean() for k in (27, 28, 29)])
        == 1
    )
    with zipfile.ZipFile(out / "depth/clip.zip") as archive, archive.open("00007.exr") as file:
        (plane,) = OpenEXR.InputFile(file).channels(["Z"])
    depth = np.frombuffer(plane, np.float16).reshape(240, 320).astype(float)
    fx, fy, cx, cy = lenses["data"][7]
    assert (cx, cy) == (159.5, 119.5)
    matrix = np.array([[fx, 0, 160], [0, fy, 120], [0, 0, 1]])
    assert_on_surface(
        vidmap_hloc.load(room.run).points, poses["data"][7], matrix, (320, 240), depth
    )
