"""Equirectangular video, from the file to the exports."""

import json

import cv2
import numpy as np
import pycolmap
import pytest

import box_room as box
from clips import panning_frames, with_spherical_tag, write_clip
from footage import solve_frames, solve_video
from vidmap_hloc import InputError
from vidmap_hloc.exports.export import export
from vidmap_hloc.geometry.alignment import fit_sim3
from vidmap_hloc.video.options import VideoOptions
from vidmap_hloc.video.source import open_frames

WIDTH, HEIGHT = 512, 256
RAYS = box.sphere_rays(*box.offsets(WIDTH, HEIGHT), WIDTH)
TRUTH = box.walk(turn=1.2, tilt=0.4)


@pytest.fixture(scope="module")
def frames():
    return box.render(TRUTH, lambda _: RAYS)


@pytest.fixture(scope="module")
def solved(frames, tmp_path_factory):
    return solve_frames(frames, tmp_path_factory.mktemp("panorama"))


def test_it_is_recognised_solved_and_written_as_colmaps_panorama(solved):
    model = pycolmap.Reconstruction(solved.folder / "sparse/0")
    model.update_point_3d_errors()

    assert solved.report.trusted == 30 and solved.relative_error(TRUTH) < 0.001
    assert model.cameras[1].model.name == "EQUIRECTANGULAR"
    assert model.compute_mean_reprojection_error() < 0.5
    assert solved.report.focal == pytest.approx(WIDTH / (2 * np.pi))


def test_tracks_cross_the_seam_and_pass_near_the_poles(solved):
    model = pycolmap.Reconstruction(solved.folder / "sparse/0")
    tracks = [
        np.array([model.images[e.image_id].points2D[e.point2D_idx].xy for e in p.track.elements])
        for p in model.points3D.values()
    ]

    crossing = [xy for xy in tracks if np.abs(np.diff(xy[:, 0])).max() > 0.8 * WIDTH]
    polar = [xy for xy in tracks if np.abs(xy[:, 1] / HEIGHT - 0.5).max() > 78 / 180]

    assert len(crossing) > 40 and len(polar) > 10
    assert all(((xy >= 0) & (xy <= (WIDTH, HEIGHT))).all() for xy in tracks)


def test_the_exported_views_are_pinholes_that_show_the_room(solved, tmp_path):
    export(solved.folder, "colmap", tmp_path / "scene")

    model = pycolmap.Reconstruction(tmp_path / "scene/sparse/0")
    model.update_point_3d_errors()
    assert model.num_images() == 6 * solved.report.keyframes
    assert model.cameras[1].model.name == "PINHOLE"
    assert model.compute_mean_reprojection_error() < 0.7
    fronts = [image for image in model.images.values() if "front" in image.name]
    centers = np.array([image.projection_center() for image in fronts])
    truth = TRUTH.poses[[int(image.name[:6]) for image in fronts]]
    assert fit_sim3(centers, truth.centers).errors(centers, truth.centers).max() < 0.01
    camera, front = model.cameras[1], model.find_image_with_name("000000_front.jpg")
    rays = box.pinhole_rays(*box.offsets(camera.width, camera.height), camera.focal_length_x)
    for face in "back", "left", "up":
        image = model.find_image_with_name(f"000000_{face}.jpg")
        turn = (image.cam_from_world() * front.cam_from_world().inverse()).rotation.matrix()
        expected = box.render(TRUTH, lambda _, turn=turn: rays @ turn)[0]
        found = cv2.imread(str(tmp_path / "scene/images" / image.name))[..., ::-1]
        assert np.abs(found.astype(int) - expected).mean() < 4


@pytest.mark.parametrize("name", ["nerfstudio", "gltf.glb", "overlay.mp4", "database"])
def test_the_other_exports_take_it(solved, tmp_path, name):
    export(solved.folder, name.partition(".")[0], tmp_path / name)

    if name == "nerfstudio":
        listed = json.loads((tmp_path / name / "transforms.json").read_text())["frames"]
        assert len(listed) == 6 * solved.report.keyframes
    else:
        assert (tmp_path / name).stat().st_size > 10_000


def test_what_carries_the_camera_is_masked(frames, tmp_path):
    carrier = frames[0][::-1] // 128 * 255
    is_carrier = (RAYS[..., 1] > 0.5 - 0.2 * RAYS[..., 2])[..., None]

    outcome = solve_frames([np.where(is_carrier, carrier, frame) for frame in frames], tmp_path)

    assert outcome.warns("what carries the camera")
    assert outcome.report.trusted == 30 and outcome.relative_error(TRUTH) < 0.002


def test_a_panorama_is_told_by_its_tag_or_its_seam(frames, tmp_path):
    def is_panorama(path, **options):
        return open_frames(path, VideoOptions(**options)).is_panorama

    wide = write_clip(tmp_path / "wide.mp4", panning_frames(8, (256, 128)))
    x, y = box.offsets(HEIGHT, HEIGHT)
    circles = np.tile(np.hypot(x, y) < HEIGHT / 2, 2)[..., None]
    fisheyes = write_clip(tmp_path / "two.mp4", [frame * circles for frame in frames[:8]])
    joined = write_clip(tmp_path / "joined.mp4", frames[:8])

    assert is_panorama(joined) and not is_panorama(joined, projection="lens")
    assert not is_panorama(wide) and not is_panorama(fisheyes)
    assert is_panorama(with_spherical_tag(wide, b"equi"))
    with pytest.raises(InputError, match="tagged as a cube map"):
        is_panorama(with_spherical_tag(joined, b"cbmp"))


def test_a_model_that_contradicts_the_camera_is_refused(tmp_path):
    (tmp_path / "camera.txt").write_text("EQUIRECTANGULAR 512 256 512 256\n")

    with pytest.raises(InputError, match="Leave one out"):
        solve_video("a.mp4", tmp_path / "out", camera=tmp_path / "camera.txt", camera_model="fov")
