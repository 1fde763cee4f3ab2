"""One timed solve, ours or pycolmap's. Building each solver's input is left out of the time."""

import os
import re
import tempfile
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pycolmap

from glomap_ext import scene
from glomap_ext.cameras import LENS_SIZE, Family, LensParameter
from glomap_ext.solver import Loss, LossKind, SolverOptions
from solver_problem import BEARING_SCALE, PIXEL_SCALE, SolverProblem, Unknowns
from stopwatch import Stopwatch, Usage
from vidmap_hloc.geometry.poses import Poses
from vidmap_hloc.support.colmap_log import quiet_colmap

# GLOMAP's stopping rule, for both sides.
MAX_ITERATIONS, TOLERANCE = 200, 1e-5


class Solved(NamedTuple):
    unknowns: Unknowns
    usage: Usage


class Iteration(NamedTuple):
    cost: float
    wall: float  # seconds since Ceres began


def our_adjustment(problem: SolverProblem, iterations: int) -> Solved:
    whitening = np.tile(np.array([1, 0, 1], np.float32), (len(problem.xy), 1))
    state, ours = _our_problem(problem, problem.xy, whitening, PIXEL_SCALE)
    watch = Stopwatch()
    solution = scene.adjust(state, ours, SolverOptions(iterations, TOLERANCE))
    return _our_result(solution.state, watch.read())


def our_positioning(problem: SolverProblem, iterations: int) -> Solved:
    # This whitening turns errors on the plane z = 1 into angles, which GLOMAP weighs alike.
    x, y, _ = problem.rays.T
    length2, root = 1 + x**2 + y**2, np.sqrt(1 + y**2)
    whitening = [root / length2, -x * y / (root * length2), 1 / (root * np.sqrt(length2))]
    state, ours = _our_problem(
        problem, np.column_stack([x, y]), np.stack(whitening, 1, dtype=np.float32), BEARING_SCALE
    )
    state = replace(state, lenses=np.zeros_like(state.lenses))
    watch = Stopwatch()
    solution = scene.position(state, ours, SolverOptions(iterations, TOLERANCE))
    return _our_result(solution.state, watch.read())


def _our_problem(
    problem: SolverProblem, xy: np.ndarray, whitening: np.ndarray, loss_scale: float
) -> tuple[scene.State, scene.Problem]:
    start, count = problem.start, len(problem.start.poses)
    state = scene.State(
        cam_from_world=start.poses.cam_from_world,
        centers=start.poses.centers,
        log_depth_scales=np.zeros(count),
        log_zooms=np.zeros(count),
        lens_indices=np.zeros(count, int),
        lenses=np.pad(
            [[np.log(start.focal), 0, *problem.principal_point]], ((0, 0), (0, LENS_SIZE - 4))
        ),
        families=np.array([Family.PERSPECTIVE]),
        points=start.points,
    )
    starts = np.searchsorted(problem.point_indices, np.arange(len(start.points) + 1))
    return state, scene.Problem(
        scene.Observations(starts, problem.images, xy, whitening),
        [Loss(LossKind.HUBER, loss_scale)],
        free_images=scene.FREE_POSE * (np.arange(count) > 0),
        free_lenses=np.array([scene.free_mask(LensParameter.LOG_FOCAL)]),
    )


def _our_result(state: scene.State, usage: Usage) -> Solved:
    poses = Poses(state.cam_from_world, state.centers)
    return Solved(Unknowns(poses, state.points, np.exp(state.lenses[0, 0])), usage)


def peer_adjustment(problem: SolverProblem, iterations: int = MAX_ITERATIONS) -> Solved:
    model = _to_colmap(problem)
    options = pycolmap.GlobalPipelineOptions().mapper.bundle_adjustment
    options.ceres.use_gpu, options.ceres.loss_function_scale = False, PIXEL_SCALE
    options.ceres.loss_function_type = pycolmap.LossFunctionType.HUBER
    solver = options.ceres.solver_options
    solver.num_threads, solver.max_num_iterations = 1, iterations
    solver.function_tolerance = TOLERANCE
    if pycolmap.logging.verbose_level:
        solver.logging_type, solver.minimizer_progress_to_stdout = "PER_MINIMIZER_ITERATION", True
    config = pycolmap.BundleAdjustmentConfig()
    for image_id in model.reg_image_ids():
        config.add_image(image_id)
    config.fix_gauge(pycolmap.BundleAdjustmentGauge.TWO_CAMS_FROM_WORLD)
    watch = Stopwatch()
    with quiet_colmap():
        pycolmap.create_default_bundle_adjuster(options, config, model).solve()
    return _peer_result(model, watch.read())


def peer_positioning(problem: SolverProblem) -> Solved:
    model = _to_colmap(problem)
    options = pycolmap.GlobalPositionerOptions(
        generate_random_positions=False,
        generate_random_points=False,
        generate_scales=False,
        use_gpu=False,
        loss_function_scale=BEARING_SCALE,
    )
    watch = Stopwatch()
    with quiet_colmap():
        if not pycolmap.run_global_positioning(options, pycolmap.PoseGraph(), model):
            raise RuntimeError("pycolmap's global positioning failed.")
    return _peer_result(model, watch.read())


def with_ceres_log(
    solver: Callable[[SolverProblem], Solved], problem: SolverProblem
) -> tuple[Solved, list[Iteration]]:
    """The start, then each iteration. Takes over the output of the process, so needs its own."""
    pycolmap.logging.verbose_level = 2
    with tempfile.TemporaryFile("w+") as log:
        os.dup2(log.fileno(), 1)
        solved = solver(problem)
        log.seek(0)
        rows = [line.split() for line in log if re.match(r" *\d+ +\d\.\d+e", line)]
    return solved, [Iteration(float(row[1]), float(row[-1])) for row in rows]


def _to_colmap(problem: SolverProblem) -> pycolmap.Reconstruction:
    start, model = problem.start, pycolmap.Reconstruction()
    camera = pycolmap.Camera(
        camera_id=1,
        model="SIMPLE_PINHOLE",
        width=problem.size[0],
        height=problem.size[1],
        params=[start.focal, *problem.principal_point],
        has_prior_focal_length=True,
    )
    model.add_camera_with_trivial_rig(camera)
    tracks = [pycolmap.Track() for _ in start.points]
    for index, rotation in enumerate(start.poses.cam_from_world):
        seen = problem.images == index
        image = pycolmap.Image(str(index), problem.xy[seen], camera_id=1, image_id=index + 1)
        translation = -rotation @ start.poses.centers[index]
        model.add_image_with_trivial_frame(
            image, pycolmap.Rigid3d(pycolmap.Rotation3d(rotation), translation)
        )
        for keypoint, point in enumerate(problem.point_indices[seen]):
            tracks[point].add_element(index + 1, keypoint)
    for point, track in zip(start.points, tracks, strict=True):
        model.add_point3D(point, track)
    return model


def _peer_result(model: pycolmap.Reconstruction, usage: Usage) -> Solved:
    images = [model.image(key) for key in sorted(model.reg_image_ids())]
    poses = Poses(
        np.array([image.cam_from_world().rotation.matrix() for image in images]),
        np.array([image.projection_center() for image in images]),
    )
    points = np.array([model.point3D(key).xyz for key in sorted(model.point3D_ids())])
    return Solved(Unknowns(poses, points, model.camera(1).mean_focal_length()), usage)
