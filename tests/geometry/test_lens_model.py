"""Every camera model against pycolmap, and the solver's derivatives against differences."""

from dataclasses import replace

import numpy as np
import pycolmap
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from glomap_ext import scene
from glomap_ext.cameras import LENS_SIZE
from glomap_ext.cameras import LensParameter as P
from vidmap_hloc.formats.camera import read_camera
from vidmap_hloc.geometry.camera_models import MODELS, PANORAMA, PORTABLE_MODELS
from vidmap_hloc.geometry.lenses import DRIFT, STRETCH, Lens

NAMES = [name for name in pycolmap.CameraModelId.__members__ if name != "INVALID"]
generators = st.integers(0, 2**32).map(np.random.default_rng)
seeded = settings(max_examples=15, deadline=None, derandomize=True, database=None)


def random_camera(name, rng):
    camera = pycolmap.Camera.create_from_model_name(1, name, 400, 640, 320)
    if name != PANORAMA:
        params, extra = (
            camera.params * rng.uniform(0.9, 1.1, len(camera.params)),
            camera.extra_params_idxs(),
        )
        params[extra] += rng.uniform(-0.02, 0.02, len(extra))
        if name in ("FOV", "EUCM"):
            params[4] = rng.uniform(0.1, 0.9)
        camera.params = params
    return camera


def random_points(name, rng, count=50):
    if name == PANORAMA:
        return rng.normal(size=(count, 3))
    return np.insert(rng.uniform(-0.6, 0.6, (count, 2)), 2, 1, axis=1) * rng.uniform(
        1, 9, (count, 1)
    )


def seen_through(lens, points, xy):
    count, zero = len(points), np.zeros(1)
    state = scene.State(
        np.eye(3)[None],
        np.zeros((1, 3)),
        zero,
        zero,
        np.zeros(1, int),
        lens.parameters[None],
        np.array([lens.family]),
        points,
    )
    whitening = np.tile([1.0, 0.3, 0.7], (count, 1))
    return state, scene.Observations(np.arange(count + 1), np.zeros(count, int), xy, whitening)


@pytest.mark.parametrize("name", NAMES)
@seeded
@given(generators)
def test_project_and_unproject_are_pycolmaps(name, rng):
    camera, points = random_camera(name, rng), random_points(name, rng)
    lens, pixels = Lens.of(camera), camera.img_from_cam(points)

    assert_allclose(lens.pixels(points), pixels, atol=1e-6)
    assert_allclose(lens.rays(pixels), camera.cam_ray_from_img(pixels), atol=1e-6)
    assert_allclose(lens.camera((640, 320), name).params, camera.params)
    for bearings in False, True:
        assert_allclose(
            scene.residuals(*seen_through(lens, points, pixels), bearings), 0, atol=1e-4
        )


@pytest.mark.parametrize("name", NAMES)
def test_jacobians(name):
    rng = np.random.default_rng(0)
    lens, points = Lens.of(random_camera(name, rng)), random_points(name, rng)
    lens = lens.with_values(STRETCH + DRIFT, np.array([-0.1, 0.02, 7, -5]))
    state, observations = seen_through(lens, points, lens.pixels(points) + 5)
    state = replace(state, log_zooms=np.array([0.1 * (name != PANORAMA)]))

    def residuals(step):
        moved = replace(
            state,
            log_zooms=state.log_zooms + step[7],
            lenses=state.lenses + step[8:-3],
            points=points + step[-3:],
        )
        return scene.residuals(moved, observations)[:, :2]

    found, steps = scene.jacobians(state, observations)[:, :2], 1e-6 * np.eye(11 + LENS_SIZE)
    for column in 7, *np.add(8, [*MODELS[name].parameters, *STRETCH, *DRIFT]), -3, -2, -1:
        expected = (residuals(steps[column]) - residuals(-steps[column])) / 2e-6
        assert_allclose(found[..., column], expected, rtol=1e-5, atol=1e-4)


@pytest.mark.parametrize(
    ("name", "terms"),
    [("OPENCV_FISHEYE", [0.02, -0.003, 0, 0]), ("DIVISION", [-0.4]), ("EUCM", [0.6, 1.0])],
)
def test_wide_lenses_go_on_beyond_90_degrees(name, terms):
    camera = pycolmap.Camera(model=name, width=800, height=800, params=[200, 200, 400, 400, *terms])
    angles = np.radians(np.arange(0, 111, 5))
    rays = np.column_stack([0.6 * np.sin(angles), 0.8 * np.sin(angles), np.cos(angles)])

    pixels = Lens.of(camera).pixels(rays)

    assert (np.diff(pixels[:, 0]) > 0).all()
    assert_allclose(Lens.of(camera).rays(pixels), rays, atol=1e-8)


def test_a_panoramas_residual_is_short_across_the_seam():
    lens = Lens.of(random_camera(PANORAMA, None))
    point = np.array([[-0.01, 0, -1]])

    found = scene.residuals(*seen_through(lens, point, np.array([[639.5, 160]])))

    assert found[0, 0] == pytest.approx(0.5 + 0.01 * 640 / (2 * np.pi), abs=1e-3)


@pytest.mark.parametrize("name", PORTABLE_MODELS)
def test_the_simplest_model_is_written(name):
    lens = Lens.of(random_camera(name, np.random.default_rng(0))).with_values(P.READOUT, 0.01)

    assert lens.camera((640, 320)).model.name == name


@pytest.mark.parametrize("name", NAMES)
def test_a_camera_file_may_hold_any_model(name, tmp_path):
    camera = random_camera(name, np.random.default_rng(0))
    (tmp_path / "a.txt").write_text(f"1 {name} 640 320 {' '.join(map(str, camera.params))}")

    assert read_camera(tmp_path / "a.txt", (640, 320)).params.tolist() == camera.params.tolist()
