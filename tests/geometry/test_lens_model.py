import numpy as np
import pycolmap
import pytest

from glomap_ext import scene
from vidmap_hloc.geometry.lenses import camera_of, lens_of, pinhole_lens, undistort

RAYS = np.random.default_rng(0).uniform(-0.6, 0.6, (200, 2))
POINTS = np.column_stack([RAYS, np.ones(len(RAYS))])


def solver_pixels(lens, fisheye):
    count, zero = len(RAYS), np.zeros(1)
    state = scene.State(
        np.eye(3)[None],
        np.zeros((1, 3)),
        zero,
        zero,
        np.zeros(1, int),
        lens[None],
        np.array([fisheye]),
        POINTS,
    )
    whitening = np.tile([1.0, 0.0, 1.0], (count, 1))
    at_origin = scene.Observations(np.arange(count + 1), np.zeros(count, int), 0 * RAYS, whitening)
    return scene.residuals(state, at_origin)[:, :2]


@pytest.mark.parametrize(
    ("model", "log_aspect", "radial"),
    [
        ("SIMPLE_PINHOLE", 0, (0, 0, 0)),
        ("PINHOLE", 0.01, (0, 0, 0)),
        ("SIMPLE_RADIAL", 0, (-0.1, 0, 0)),
        ("RADIAL", 0, (-0.2, 0.05, 0)),
        ("OPENCV", 0.01, (-0.2, 0.05, 0)),
        ("FULL_OPENCV", 0, (0.1, -0.2, 0.15)),
        ("OPENCV_FISHEYE", 0.01, (0.02, -0.01, 0.003)),
    ],
)
def test_the_written_camera_projects_as_the_solver_does(model, log_aspect, radial):
    lens, fisheye = np.array([np.log(500), log_aspect, 310, 250, *radial, 0]), "FISHEYE" in model

    camera = camera_of(lens, fisheye, 640, 480)

    pixels = camera.img_from_cam(POINTS)
    assert camera.model.name == model
    assert solver_pixels(lens, fisheye) == pytest.approx(pixels, abs=1e-8)
    rays = scene.unproject(lens, fisheye, pixels, np.zeros(len(RAYS)))
    assert rays == pytest.approx(RAYS, abs=1e-6)
    assert lens_of(camera) == pytest.approx(lens)


@pytest.mark.parametrize(
    ("model", "distortion"),
    [
        ("OPENCV", [-0.25, 0.07, 0.002, -0.003]),
        ("FULL_OPENCV", [0.2, -0.3, 0.002, 0.001, 0.1, 0.05, 0.01, 0.02]),
        ("OPENCV_FISHEYE", [0.03, -0.01, 0.002, 0.001]),
    ],
)
def test_a_held_camera_loses_none_of_its_distortion(model, distortion):
    camera = pycolmap.Camera(
        model=model, width=640, height=480, params=[500, 490, 310, 250, *distortion]
    )

    ideal, _ = undistort(camera, camera.img_from_cam(POINTS))

    assert ideal == pytest.approx(solver_pixels(pinhole_lens(camera), False), abs=1e-4)
