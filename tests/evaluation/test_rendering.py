from dataclasses import replace

import av
import cv2
import numpy as np
import pycolmap
import pytest
from scipy.spatial.transform import Rotation

from vidmap_hloc.evaluation import scenes
from vidmap_hloc.evaluation.rendering import Scene, write_sequence
from vidmap_hloc.formats.trajectory import read_trajectory
from vidmap_hloc.geometry.poses import Poses, Trajectory
from vidmap_hloc.support.errors import InputError
from vidmap_hloc.synthetic.quads import Quad

SIZE = (160, 120)
WHITE = np.full((8, 8, 3), 255, np.uint8)
CAMERAS = {
    "PINHOLE": [150, 140, 81.3, 58.4],
    "OPENCV": [150, 140, 81.3, 58.4, -0.2, 0.05, 0.002, -0.001],
    "OPENCV_FISHEYE": [90, 90, 80, 60, 0.02, 0, 0, 0],
}


def camera(model="PINHOLE", params=None):
    params = params or CAMERAS[model]
    return pycolmap.Camera(model=model, width=SIZE[0], height=SIZE[1], params=params)


def card(center, side, texture=WHITE):
    """A square that faces a camera at the origin."""
    right, down = side * np.eye(3)[:2]
    return Quad(np.array(center) - (right + down) / 2, right, down, texture)


def scene_of(quads, camera, speed=0.0, **options):
    """Three frames, a second apart; the middle one is at the origin."""
    centers = np.outer([-1, 0, 1], [speed, 0, 0])
    trajectory = Trajectory(np.arange(3.0), Poses(np.tile(np.eye(3), (3, 1, 1)), centers))
    return Scene(quads, camera, trajectory, sky=(0, 0, 0), **options)


def centroid(rgb):
    moments = cv2.moments(rgb[..., 0].astype(np.float32))
    return np.array([moments["m10"], moments["m01"]]) / moments["m00"] + 0.5


@pytest.fixture(scope="module")
def room():
    return scenes.demo_room(frames=40, size=SIZE)


@pytest.mark.parametrize("model", CAMERAS)
@pytest.mark.parametrize("texels", [40, 400])
def test_painted_spot_lands_on_its_projection(model, texels):
    along = (np.arange(texels) + 0.5) / texels - 0.5
    spot = 255 * np.exp(-(along**2 + along[:, None] ** 2) / (2 * 0.05**2))
    center = np.array([0.613, -0.377, 2.0])
    texture = np.dstack([spot.round().astype(np.uint8)] * 3)

    rgb, _ = scene_of([card(center, 0.5, texture)], camera(model)).render(1)

    assert centroid(rgb) == pytest.approx(camera(model).img_from_cam(center), abs=0.04)


def test_edges_move_by_fractions_of_a_pixel():
    for shift in np.linspace(0, 0.013, 5):
        center = np.array([shift, 0.1, 2])

        rgb, _ = scene_of([card(center, 0.4)], camera()).render(1)

        assert centroid(rgb) == pytest.approx(camera().img_from_cam(center), abs=0.08)
        assert rgb[..., 0].sum() / 255 == pytest.approx(30 * 28, rel=0.01)


def test_fine_pattern_fades_to_grey_without_aliasing():
    checks = np.dstack([255 * (np.indices((900, 900)).sum(axis=0) % 2).astype(np.uint8)] * 3)

    rgb, _ = scene_of([card([0, 0, 2], 3, checks)], camera()).render(1)

    assert np.abs(rgb - 127.5).max() < 3


@pytest.mark.parametrize("order", [1, -1])
def test_depth_is_exact_and_the_nearer_quad_wins(order):
    floor = Quad(np.array([-50, 1, 50.0]), np.array([100, 0, 0]), np.array([0, 0, -100]), WHITE)

    _, depth = scene_of([floor, card([0, 0.3, 2], 0.4)][::order], camera()).render(1)

    assert depth[80, 80] == pytest.approx(2, rel=1e-6)
    assert depth[70:, 10] == pytest.approx(140 / (np.arange(70, 120) + 0.5 - 58.4), rel=1e-5)
    assert not depth[:40].any()


@pytest.mark.parametrize("y", [-0.6, 0.0, 0.6])
def test_rolling_shutter_is_centred_on_the_middle_row(y):
    scene = scene_of([card([0, y, 2], 0.1)], camera(), speed=0.5, readout=0.8)

    seconds = 0.8 * ((58.4 + 140 * y / 2) / 120 - 0.5)
    expected = camera().img_from_cam(np.array([-0.5 * seconds, y, 2]))
    assert centroid(scene.render(1)[0]) == pytest.approx(expected, abs=0.1)


def test_zoom_motion_gain_and_noise():
    moving = replace(card([0, 0, 2], 0.4), velocity=np.array([0.1, 0, 0]))
    scene = scene_of([moving], camera(), focals=np.array([145, 145, 290]), gains=np.full(3, 0.5))

    rgb, depth = scene.render(2)
    noisy, _ = replace(scene, noise=4).render(2)

    assert centroid(rgb) == pytest.approx([81.3 + 300 * 0.2 / 2, 58.4], abs=0.1)
    assert rgb.max() == 128
    assert (noisy.astype(int) - rgb)[depth > 0].std() == pytest.approx(4, rel=0.1)
    assert scene.camera.focal_length_x == 150


def test_camera_that_looks_backwards_is_refused():
    with pytest.raises(InputError, match="no ray"):
        scene_of(
            [card([0, 0, 2], 1)], camera("OPENCV_FISHEYE", [30, 30, 80, 60, 0, 0, 0, 0])
        ).render(0)


def test_depth_and_poses_warp_one_frame_onto_the_next(room):
    (first, depth), (second, _) = room.render(5), room.render(6)
    poses = room.trajectory.poses

    pixels = np.indices(depth.shape)[::-1].reshape(2, -1).T + 0.5
    rays = np.column_stack([room.camera.cam_from_img(pixels), np.ones(depth.size)])
    points = poses[5:6].to_world(rays * depth.reshape(-1, 1))
    moved = (room.camera.img_from_cam(poses[6:7].to_cam(points)) - 0.5).astype(np.float32)
    warped = cv2.remap(second, moved.reshape(*depth.shape, 2), None, cv2.INTER_CUBIC)
    assert np.median(cv2.absdiff(warped, first)) <= 2
    assert poses.centers[0] == pytest.approx(poses.centers[-1])


def test_moving_box_is_ahead_in_the_middle_frame(room):
    assert scenes.with_moving_box(room, distance=1.5).render(20)[1][60, 80] < 1.5


def test_sequence_folder_holds_the_scene(tmp_path, room):
    trajectory = Trajectory(room.trajectory.times[:4], room.trajectory.poses[:4])
    rgb, depth = room.render(3)

    write_sequence(replace(room, trajectory=trajectory), tmp_path, depth=True)

    with av.open(tmp_path / "video.mp4") as container:
        frames = list(container.decode(video=0))
    truth = read_trajectory(tmp_path / "groundtruth.txt")
    assert [frame.time for frame in frames] == pytest.approx(truth.times, abs=1e-6)
    errors = frames[3].to_ndarray(format="rgb24") - rgb.astype(int)
    assert np.abs(errors @ [0.299, 0.587, 0.114]).mean() < 5
    assert np.abs(errors.mean(axis=(0, 1))).max() < 3
    millimetres = cv2.imread(str(tmp_path / "depth" / "000003.png"), cv2.IMREAD_UNCHANGED)
    assert np.abs(millimetres - 1000 * depth).max() <= 0.501
    assert (tmp_path / "camera.txt").read_text() == "1 SIMPLE_PINHOLE 160 120 128 80 60\n"


@pytest.mark.parametrize(
    "make",
    [
        scenes.demo_room,
        scenes.twin_rooms,
        scenes.pan_on_the_spot,
        scenes.forward_walk,
        scenes.building_walk,
    ],
)
def test_interiors_are_closed_and_the_camera_keeps_clear(make):
    scene = make(frames=16, size=SIZE)

    assert min(scene.render(index)[1].min() for index in range(len(scene))) > 0.3


def test_twin_rooms_look_the_same():
    scene = scenes.twin_rooms(frames=2, size=SIZE)
    centers = np.array([[0, -1.4, -2], [scenes.TWIN_SPACING, -1.4, -2]])
    poses = Poses(Rotation.identity(2).as_matrix(), centers)
    scene = replace(scene, trajectory=Trajectory(np.arange(2.0), poses))

    assert cv2.absdiff(scene.render(0)[0], scene.render(1)[0]).mean() < 0.05


def test_degenerate_paths_are_exactly_degenerate():
    pan, road = scenes.pan_on_the_spot(5, SIZE), scenes.straight_road(5, SIZE)

    assert not np.ptp(pan.trajectory.poses.centers, axis=0).any()
    assert not np.ptp(road.trajectory.poses.centers[:, :2], axis=0).any()
    assert road.frame_interval == pytest.approx(0.1)
    assert road.render(4)[1][70:].all()
