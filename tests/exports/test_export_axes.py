"""Each format is read by another library, and its points must land on the markers' pixels."""

import base64
import functools
import json

import av
import cv2
import numpy as np
import pycolmap
import pytest
from scipy.spatial.transform import Rotation

import marker_runs
from marker_runs import COLORS, HEIGHT, LENSES, MARKERS, WIDTH, distances_to_markers
from vidmap_hloc.exports.export import export

TOLERANCE = 0.25  # pixels
EACH_LENS = pytest.mark.parametrize("lens", LENSES)


@pytest.fixture(scope="module")
def run_with(tmp_path_factory):
    @functools.cache
    def make(lens):
        return marker_runs.write_marker_run(tmp_path_factory.mktemp(lens), lens)

    return make


def read_ply(path):
    vertices = pytest.importorskip("plyfile").PlyData.read(path)["vertex"]
    xyz = np.column_stack([vertices[axis] for axis in "xyz"]).astype(float)
    return xyz, np.column_stack([vertices[channel] for channel in ("red", "green", "blue")])


def assert_level(points, up):
    """Heights along `up` are the true ones."""
    np.testing.assert_allclose(points @ up, -MARKERS[:, 1], atol=0.03)


def in_camera(points, world_from_cam, center):
    return (points - center) @ world_from_cam


def through(matrix, in_cam):
    assert (in_cam[:, 2] > 0).all()
    return (in_cam / in_cam[:, 2:] @ np.transpose(matrix))[:, :2]


PINHOLE = [[200, 0, 120], [0, 200, 90], [0, 0, 1]]


def test_ply_is_level_and_coloured(run_with, tmp_path):
    export(run_with("pinhole").folder, "ply", tmp_path / "points.ply")

    points, colors = read_ply(tmp_path / "points.ply")
    assert_level(points, [0, 0, 1])
    np.testing.assert_array_equal(colors, COLORS)


@EACH_LENS
@pytest.mark.parametrize("every", [None, 3])
def test_nerfstudio_points_land_on_the_markers(run_with, tmp_path, lens, every):
    export(run_with(lens).folder, "nerfstudio", tmp_path / "set", every=every)

    content = json.loads((tmp_path / "set/transforms.json").read_text())
    points, _ = read_ply(tmp_path / "set" / content["ply_file_path"])
    assert_level(points, [0, 0, 1])
    assert len(content["frames"]) == (5 if every else 4)
    for frame in content["frames"]:
        c, pose = frame | content, np.array(frame["transform_matrix"])
        in_cam = in_camera(points, pose[:3, :3], pose[:3, 3]) * [1, -1, -1]
        assert (in_cam[:, 2] > 0).all()
        matrix = np.array([[c["fl_x"], 0, c["cx"]], [0, c["fl_y"], c["cy"]], [0, 0, 1]])
        is_fisheye = c["camera_model"] == "OPENCV_FISHEYE"
        project = cv2.fisheye.projectPoints if is_fisheye else cv2.projectPoints
        terms = np.array(
            [c[k] for k in ("k1", "k2", *(("k3", "k4") if is_fisheye else ("p1", "p2")))]
        )
        xy = project(in_cam[None], np.zeros(3), np.zeros(3), matrix, terms)[0].reshape(-1, 2)
        image = cv2.imread(str(tmp_path / "set" / frame["file_path"]))
        assert image.shape[:2] == (c["h"], c["w"])
        assert distances_to_markers(image, xy).max() < TOLERANCE


@EACH_LENS
def test_colmap_is_a_centred_pinhole_whose_points_land_on_the_markers(run_with, tmp_path, lens):
    export(run_with(lens).folder, "colmap", tmp_path / "set")

    model = pycolmap.Reconstruction(tmp_path / "set/sparse/0")
    points = np.array([model.point3D(i + 1).xyz for i in range(len(MARKERS))])
    assert_level(points, [0, -1, 0])
    model.update_point_3d_errors()
    assert model.compute_mean_reprojection_error() < 1e-3
    assert model.compute_num_observations() == 4 * len(MARKERS)
    assert model.num_cameras() == (4 if lens == "zoom" else 1)
    for image in model.images.values():
        assert image.camera.model.name == "PINHOLE"
        assert image.camera.params[2:].tolist() == [WIDTH / 2, HEIGHT / 2]
        xy = np.array([image.project_point(point) for point in points])
        picture = cv2.imread(str(tmp_path / "set/images" / image.name))
        assert distances_to_markers(picture, xy).max() < TOLERANCE


@pytest.mark.parametrize("format", ["tum", "kitti"])
def test_trajectories_reproject_the_points(run_with, tmp_path, format):
    files = pytest.importorskip("evo.tools.file_interface")
    run = run_with("pinhole")
    export(run.folder, format, tmp_path / "poses.txt", every=2)
    export(run.folder, "ply", tmp_path / "points.ply")

    points, _ = read_ply(tmp_path / "points.ply")
    if format == "tum":
        trajectory = files.read_tum_trajectory_file(tmp_path / "poses.txt")
        np.testing.assert_allclose(trajectory.timestamps, 0.2 * np.arange(7))
    else:
        trajectory = files.read_kitti_poses_file(tmp_path / "poses.txt")
        points = points[:, [0, 2, 1]] * [1, -1, 1]
        assert_level(points, [0, -1, 0])
    for pose, pixels in zip(trajectory.poses_se3, run.pixels[::2], strict=True):
        xy = through(PINHOLE, in_camera(points, pose[:3, :3], pose[:3, 3]))
        np.testing.assert_allclose(xy, pixels, atol=1e-3)


def test_without_levelling_the_axes_are_the_runs(run_with, tmp_path):
    run = run_with("pinhole")
    export(run.folder, "tum", tmp_path / "poses.txt", level=False)

    ours, theirs = np.loadtxt(tmp_path / "poses.txt"), np.loadtxt(run.folder / "trajectory.txt")
    np.testing.assert_allclose(ours, theirs, atol=1e-8)


@pytest.mark.parametrize(
    "lens, suffix", [("pinhole", ".gltf"), ("zoom", ".glb"), ("rational", ".glb")]
)
def test_gltf_camera_sees_the_points_on_the_undistorted_markers(run_with, tmp_path, lens, suffix):
    pygltflib = pytest.importorskip("pygltflib")
    export(run_with(lens).folder, "gltf", tmp_path / f"scene{suffix}", every=4)
    export(run_with(lens).folder, "colmap", tmp_path / "set")

    gltf = pygltflib.GLTF2().load(tmp_path / f"scene{suffix}")
    blob = gltf.binary_blob() or base64.b64decode(gltf.buffers[0].uri.partition(",")[2])

    def read(index):
        accessor = gltf.accessors[index]
        view = gltf.bufferViews[accessor.bufferView]
        values = np.frombuffer(blob, "<f4", view.byteLength // 4, view.byteOffset)
        return values.reshape(accessor.count, -1).astype(float)

    attributes = gltf.meshes[0].primitives[0].attributes
    points, (animation,) = read(attributes.POSITION), gltf.animations
    assert_level(points, [0, 1, 0])
    np.testing.assert_allclose(read(attributes.COLOR_0), (COLORS / 255) ** 2.2, atol=0.01)
    np.testing.assert_allclose(read(animation.samplers[0].input)[:, 0], [0, 0.4, 0.8, 1.2], 1e-6)
    curves = {c.target.path: read(animation.samplers[c.sampler].output) for c in animation.channels}
    assert ("pointer" in curves) == (lens == "zoom")
    perspective = gltf.cameras[gltf.nodes[0].camera].perspective
    for i, path in enumerate(sorted((tmp_path / "set/images").iterdir())):
        rotation = Rotation.from_quat(curves["rotation"][i]).as_matrix()
        x, y, z = in_camera(points, rotation, curves["translation"][i]).T
        assert ((-z > perspective.znear) & (-z < perspective.zfar)).all()
        half = np.tan((curves["pointer"][i, 0] if lens == "zoom" else perspective.yfov) / 2)
        across, upwards = x / -z / half / perspective.aspectRatio, y / -z / half
        xy = np.column_stack([(1 + across) * WIDTH / 2, (1 - upwards) * HEIGHT / 2])
        assert distances_to_markers(cv2.imread(str(path)), xy).max() < TOLERANCE


@pytest.mark.parametrize("lens", ["zoom", "fisheye"])
def test_rerun_camera_sees_the_points_on_its_pictures(run_with, tmp_path, lens):
    chunks = pytest.importorskip("rerun.chunk", reason="needs a rerun-sdk that reads recordings")
    export(run_with(lens).folder, "rerun", tmp_path / "scene.rrd")

    logged = {}
    for chunk in chunks.RrdReader(tmp_path / "scene.rrd").stream():
        for row in chunk.to_record_batch().to_pylist():
            known = {name: value for name, value in row.items() if value is not None}
            logged.setdefault(row.get("frame"), {}).update(known)
    points = np.array(logged.pop(None)["Points3D:positions"])
    assert_level(points, [0, 0, 1])
    assert sorted(logged) == list(range(13))
    for frame in (logged[index] for index in (0, 4, 8, 12)):
        rotation = Rotation.from_quat(frame["Transform3D:quaternion"][0]).as_matrix()
        matrix = np.reshape(frame["Pinhole:image_from_camera"], (3, 3)).T
        xy = through(matrix, in_camera(points, rotation, frame["Transform3D:translation"][0]))
        image = cv2.imdecode(np.array(frame["EncodedImage:blob"][0], np.uint8), cv2.IMREAD_COLOR)
        assert distances_to_markers(image, xy).max() < TOLERANCE


@EACH_LENS
def test_overlay_draws_on_the_markers_and_nowhere_else(run_with, tmp_path, lens):
    run = run_with(lens)
    export(run.folder, "overlay", tmp_path / "check.mp4")

    with av.open(str(tmp_path / "check.mp4")) as container:
        frames = list(container.decode(video=0))
    np.testing.assert_allclose([frame.time for frame in frames], np.arange(13) / 10, atol=1e-3)
    for frame, pixels in zip(frames, run.pixels, strict=True):
        # The markers are grey, so all colour is the overlay's.
        saturation = np.ptp(frame.to_ndarray(format="rgb24"), axis=2)
        colored = np.argwhere(saturation > 35)[:, ::-1] + 0.5
        distances = np.linalg.norm(colored[:, None] - pixels, axis=2)
        assert distances.min(axis=0).max() < 1.5
        assert distances.min(axis=1).max() < 5
