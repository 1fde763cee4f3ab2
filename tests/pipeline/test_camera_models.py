"""Footage that a pinhole with radial distortion explains wrongly."""

import json

import av
import cv2
import numpy as np
import pycolmap
import pytest
from PIL import Image

import box_room as box
from clips import panning_frames, write_clip
from footage import solve_frames
from vidmap_hloc.exports.export import export
from vidmap_hloc.video.options import VideoOptions
from vidmap_hloc.video.source import open_frames

TRUTH, FOCAL = box.walk(36), 220
X, Y = box.offsets(320, 240)


def solved(rays_of, folder, **keywords):
    outcome = solve_frames(box.render(TRUTH, rays_of), folder, **keywords)
    assert outcome.report.trusted >= 35 and outcome.relative_error(TRUTH) < 0.003
    return outcome


def assert_the_export_shows_the_room(outcome, folder, index=17):
    """Through its own pinhole, also between keyframes."""
    export(outcome.folder, "colmap", folder, every=index)
    model = pycolmap.Reconstruction(folder / "sparse/0")
    camera = model.find_image_with_name(f"{index:06d}.jpg").camera
    x, y = box.offsets(camera.width, camera.height)
    rays = box.pinhole_rays(x / camera.focal_length_x, y / camera.focal_length_y, 1)
    expected = box.render(TRUTH, lambda _: rays)[index]
    found = cv2.imread(str(folder / f"images/{index:06d}.jpg"))[..., ::-1]
    assert np.abs(found.astype(int) - expected).mean() < 6


def test_a_squeeze_with_no_tag(tmp_path):
    outcome = solved(lambda _: box.pinhole_rays(1.5 * X, Y, FOCAL), tmp_path)

    assert outcome.warns("squeezed")
    assert outcome.report.camera["params"][:2] == pytest.approx([FOCAL / 1.5, FOCAL], rel=0.02)


def test_a_sliding_crop(tmp_path):
    shifts = 12 * np.sin(np.arange(36)[:, None] * [0.3, 0.45])

    outcome = solved(
        lambda k: box.pinhole_rays(X - shifts[k, 0], Y - shifts[k, 1], FOCAL), tmp_path
    )

    assert outcome.warns("stabilised")
    found = np.loadtxt(outcome.folder / "principal_points.txt")[:, 1:]
    assert np.abs(found - (160, 120) - shifts).mean() < 1.5
    assert_the_export_shows_the_room(outcome, tmp_path / "scene")


def test_stretched_sides(tmp_path):
    outcome = solved(lambda _: box.pinhole_rays(X - 0.2 * X**3 / 160**2, Y, FOCAL), tmp_path)

    assert sum(outcome.report.stretch) == pytest.approx(-0.2, abs=0.01)
    stored = cv2.imread(str(outcome.folder / "images/000000.jpg"))[..., ::-1]
    plain = box.render(TRUTH, lambda _: box.pinhole_rays(X, Y, FOCAL))[0]
    assert np.abs(stored.astype(int) - plain)[:, 40:-40].mean() < 4
    assert_the_export_shows_the_room(outcome, tmp_path / "scene")


def test_a_slow_zoom(tmp_path):
    focals = np.linspace(FOCAL, 1.2 * FOCAL, 36)

    outcome = solved(lambda k: box.pinhole_rays(X, Y, focals[k]), tmp_path)

    assert np.loadtxt(outcome.folder / "focals.txt")[:, 1] == pytest.approx(focals, rel=0.02)


@pytest.mark.parametrize("held", [False, True])
def test_a_fisheye_of_200_degrees_keeps_its_rim(tmp_path, held):
    x, y = box.offsets(360, 360)
    focal, is_lit = 180 / np.radians(100), (np.hypot(x, y) < 180)[..., None]
    frames = [
        frame * is_lit for frame in box.render(TRUTH, lambda _: box.fisheye_rays(x, y, focal))
    ]
    (tmp_path / "camera.txt").write_text(f"FISHEYE 360 360 {focal} {focal} 180 180")

    outcome = solve_frames(frames, tmp_path, camera=tmp_path / "camera.txt" if held else None)

    assert outcome.report.trusted == 36 and outcome.relative_error(TRUTH) < 0.002
    assert outcome.report.focal == pytest.approx(focal, rel=0.01)
    model = pycolmap.Reconstruction(outcome.folder / "sparse/0")
    seen = [p.xy for image in model.images.values() for p in image.get_observation_points2D()]
    assert (np.linalg.norm(np.subtract(seen, 180), axis=1) > focal * np.pi / 2).sum() > 50


@pytest.mark.parametrize(
    ("model", "params"),
    [
        ("OPENCV", [220, 220, 160, 120, -0.1, 0.02, 0.004, -0.003]),
        ("FOV", [200, 200, 160, 120, 0.8]),
        ("EUCM", [200, 200, 160, 120, 0.55, 1.0]),
        ("SIMPLE_DIVISION", [200, 160, 120, -0.2]),
    ],
)
def test_the_chosen_model_is_estimated(tmp_path, model, params):
    true = pycolmap.Camera(model=model, width=320, height=240, params=params)
    rays = true.cam_ray_from_img(np.column_stack([X.ravel() + 160, Y.ravel() + 120]))

    outcome = solved(lambda _: rays.reshape(240, 320, 3), tmp_path, camera_model=model)

    found = pycolmap.Camera(**json.loads((outcome.folder / "report.json").read_text())["camera"])
    assert found.model.name == model
    assert np.abs(found.img_from_cam(rays) - true.img_from_cam(rays)).mean() < 0.7


def test_a_focal_in_the_container_or_in_exif_is_the_prior(tmp_path):
    frames, expected = panning_frames(4, (400, 300)), 50 * 500 / np.hypot(36, 24)
    plain = write_clip(tmp_path / "plain.mov", frames)
    flags = {"movflags": "use_metadata_tags"}
    with av.open(plain) as given, av.open(tmp_path / "a.mov", "w", options=flags) as tagged:
        tagged.metadata["com.apple.quicktime.camera.focal_length.35mm_equivalent"] = "50"
        stream = tagged.add_stream_from_template(given.streams.video[0])
        for packet in (packet for packet in given.demux() if packet.size):
            packet.stream = stream
            tagged.mux(packet)
    exif = Image.Exif()
    exif.get_ifd(0x8769)[0xA405] = 50
    (tmp_path / "frames").mkdir()
    for index, frame in enumerate(frames):
        Image.fromarray(frame).save(tmp_path / f"frames/{index}.jpg", exif=exif)

    found = [
        open_frames(tmp_path / name, VideoOptions()).tagged_focal for name in ("a.mov", "frames")
    ]

    assert found == pytest.approx([expected] * 2, rel=0.01)
    assert open_frames(plain, VideoOptions()).tagged_focal is None
