"""Bundle adjustment reaches the optimum that Ceres finds through pycolmap."""

from dataclasses import replace

import known_scenes as known
import numpy as np
import pycolmap
import pytest
import reference
from numpy.testing import assert_allclose

from glomap_ext.cameras import LensParameter as Lens
from glomap_ext.scene import adjust, free_mask
from glomap_ext.solver import Loss, LossKind

CERES_LOSSES = {
    LossKind.SQUARED: "TRIVIAL",
    LossKind.HUBER: "HUBER",
    LossKind.SOFT_L1: "SOFT_L1",
    LossKind.CAUCHY: "CAUCHY",
}
# The parameters of COLMAP's RADIAL and RADIAL_FISHEYE, in their order.
PARAMETERS = [Lens.LOG_FOCAL, Lens.CENTER_X, Lens.CENTER_Y, Lens.K1, Lens.K2]
LENS = (np.log(500), 0, 320, 240, -0.1, 0.02, 0, 0)


def to_colmap(state, observations):
    model = pycolmap.Reconstruction()
    log_focal, *others = state.lenses[0, PARAMETERS]
    name = "RADIAL_FISHEYE" if state.families[0] else "RADIAL"
    params = [np.exp(log_focal), *others]
    model.add_camera_with_trivial_rig(
        pycolmap.Camera(camera_id=1, model=name, width=640, height=480, params=params)
    )
    tracks = [pycolmap.Track() for _ in state.points]
    for index, rotation in enumerate(state.cam_from_world):
        seen = observations.images == index
        image = pycolmap.Image(str(index), observations.xy[seen], camera_id=1, image_id=index + 1)
        pose = pycolmap.Rigid3d(pycolmap.Rotation3d(rotation), -rotation @ state.centers[index])
        model.add_image_with_trivial_frame(image, pose)
        for keypoint, point in enumerate(reference.point_indices(observations)[seen]):
            tracks[point].add_element(index + 1, keypoint)
    for point, track in zip(state.points, tracks, strict=True):
        model.add_point3D(point, track)
    return model


def adjust_with_ceres(state, observations, loss, free_lens):
    model = to_colmap(state, observations)
    options = pycolmap.BundleAdjustmentOptions(
        refine_focal_length=free_lens,
        refine_principal_point=free_lens,
        refine_extra_params=free_lens,
        print_summary=False,
    )
    options.ceres.loss_function_type = CERES_LOSSES[loss.kind]
    options.ceres.loss_function_scale = loss.scale
    solver = options.ceres.solver_options
    solver.num_threads, solver.max_num_iterations, solver.function_tolerance = 1, 300, 1e-10
    pycolmap.bundle_adjustment(model, options)
    poses = [model.images[index + 1].cam_from_world() for index in range(len(state.centers))]
    lenses = state.lenses.copy()
    focal, *others = model.cameras[1].params
    lenses[0, PARAMETERS] = np.log(focal), *others
    return replace(
        state,
        cam_from_world=np.array([pose.rotation.matrix() for pose in poses]),
        centers=np.array([pose.inverse().translation for pose in poses]),
        lenses=lenses,
        points=np.array([model.points3D[index + 1].xyz for index in range(len(state.points))]),
    )


def shape(state):
    """The centres, free of the gauge."""
    offsets = (state.centers - state.centers[0]) @ state.cam_from_world[0].T
    return offsets / np.linalg.norm(offsets)


@pytest.mark.parametrize(
    ("kind", "free_lens", "fisheye"),
    [
        (LossKind.SQUARED, False, False),
        (LossKind.SQUARED, True, True),
        *[(kind, True, False) for kind in LossKind],
    ],
)
def test_closed_loop(kind, free_lens, fisheye):
    truth, exact = known.ring(images=16, points=200, length=6, lenses=[LENS], fisheye=fisheye)
    observations = known.with_noise(exact, 0.5, outlier_share=0.03)
    state, loss = known.disturbed(truth, 0.005), Loss(kind, 2.0)
    problem = known.problem_of(
        state, observations, lens=free_lens * free_mask(*PARAMETERS), loss=loss
    )
    expected = adjust_with_ceres(state, observations, loss, free_lens)

    found = adjust(state, problem, known.TIGHT).state

    least = reference.cost(expected, problem)
    assert reference.cost(found, problem) == pytest.approx(least, rel=1e-5)
    assert_allclose(shape(found), shape(expected), atol=1e-5)
    assert_allclose(found.lenses, expected.lenses, rtol=1e-4, atol=1e-3)
