"""Malformed arguments raise ValueError, with the name of what is wrong."""

from dataclasses import replace

import known_scenes as known
import numpy as np
import pytest
from numpy.testing import assert_array_equal

from glomap_ext.features import extract_sift, match_sift
from glomap_ext.graph import components, solve_graph
from glomap_ext.neighbours import interpolate_warps, nearest
from glomap_ext.patches import Search, align_patches, follow_patches, make_pyramid
from glomap_ext.scene import ImageParameter, LinearPriors, adjust, chain_images, residuals
from glomap_ext.solver import Loss, SolverOptions
from glomap_ext.two_view import RayPairs, fit_fundamental, relative_poses

STATE, OBSERVATIONS = known.detailed_ring(images=4, points=5, length=2)
PROBLEM = known.problem_of(STATE, OBSERVATIONS)
NODES, EDGES = known.graph(count=4, hops=(1,))
PRIORS = LinearPriors(
    np.array([[1, -1, -1]]), np.ones((1, 3)), np.array([0]), np.ones(1), np.ones(1), Loss()
)


def solve_scene_with(**changes):
    def changed(item):
        return replace(item, **{name: changes[name] for name in changes.keys() & vars(item)})

    problem = replace(PROBLEM, observations=changed(OBSERVATIONS), priors=[changed(PRIORS)])
    return adjust(changed(STATE), changed(problem), changed(SolverOptions()))


@pytest.mark.parametrize(
    ("name", "value", "message"),
    [
        ("cam_from_world", 2 * STATE.cam_from_world, "orthonormal"),
        ("cam_from_world", -STATE.cam_from_world, "reflection"),
        ("centers", "text", "centers must be a numeric array"),
        ("centers", STATE.centers[:, :2], "centers has the wrong shape"),
        ("points", STATE.points.ravel(), "points has the wrong number"),
        ("points", np.nan * STATE.points, "points must be finite"),
        ("log_zooms", np.full(4, 800.0), "too large"),
        ("lens_indices", np.full(4, 2), "lens_indices"),
        ("images", np.full(10, -1), "images"),
        ("images", np.full(10, 2**32), "images"),
        ("rows", np.full(10, 10), "rows"),
        ("rows", np.full(10, -1, np.int32), "rows"),
        ("xy", np.full((10, 2), np.inf), "xy must be finite"),
        ("bearing_sigma", np.nan, "bearing_sigma"),
        ("track_starts", np.array([0, 4, 2, 6, 8, 10]), "track_starts"),
        ("track_starts", np.array([0, 2, 4, 6, 8, 9]), "track_starts"),
        ("whitening", np.zeros((10, 3)), "whitening"),
        ("depth", -np.ones((10, 2)), "depth"),
        ("loss_indices", np.ones((10, 2), np.uint8), "loss_indices"),
        ("loss_indices", np.full((10, 2), 256), "loss_indices"),
        ("losses", [Loss(scale=0)], "a loss"),
        ("losses", [Loss(weight=np.nan)], "a loss"),
        ("losses", [Loss(kind=7)], "a loss"),
        ("losses", [Loss(scale=None)], "scale"),
        ("free_images", np.full(4, 256), "free_images"),
        ("max_distance", 0, "max_distance"),
        ("nodes", np.array([[11, -1, -1]]), "nodes"),
        ("parameters", np.array([ImageParameter.ROTATION_Y]), "rotation"),
        ("weights", -np.ones(1), "weights"),
        ("threads", 0, "threads"),
        ("max_iterations", 2**40, "max_iterations"),
        ("tolerance", np.nan, "solver options"),
    ],
)
def test_malformed_scene(name, value, message):
    with pytest.raises(ValueError, match=message):
        solve_scene_with(**{name: value})


def test_misaligned_memory_is_refused():
    shifted = np.frombuffer(b"\0" + STATE.points.tobytes(), offset=1).reshape(-1, 3)

    with pytest.raises(ValueError, match="points"):
        solve_scene_with(points=shifted)


def test_numpy_scalars_serve_as_options():
    solution = solve_scene_with(
        points_fixed=np.True_, max_iterations=np.int64(1), tolerance=np.float32(0)
    )

    assert solution.summary.iterations == 1
    assert_array_equal(solution.state.points, STATE.points)


def test_strided_arrays_are_read_by_their_strides():
    strided = replace(
        STATE, points=np.asfortranarray(STATE.points), centers=STATE.centers[::-1].copy()[::-1]
    )

    assert_array_equal(residuals(strided, OBSERVATIONS), residuals(STATE, OBSERVATIONS))


@pytest.mark.parametrize(
    ("name", "value", "message"),
    [
        ("pairs", np.ones((4, 2), int), "two different nodes"),
        ("pairs", EDGES.pairs + 1, "pairs is out of range"),
        ("second_from_first", -EDGES.second_from_first, "reflection"),
        ("weights", np.full((4, 3), np.inf), "weights"),
        ("losses", [], "loss_indices"),
    ],
)
def test_malformed_graph(name, value, message):
    with pytest.raises(ValueError, match=message):
        solve_graph(NODES, replace(EDGES, **{name: value}), known.only_first(NODES), known.TIGHT)


@pytest.mark.parametrize(
    ("name", "value", "message"),
    [
        ("source", [np.zeros((1, 9), np.uint16)], "pyramid level"),
        ("target", [np.zeros((9, 9, 3), np.uint16)], "pyramid level"),
        ("source", [], "1 to 12 levels"),
        ("points", np.full((1, 2), np.nan), "points"),
        ("guesses", np.zeros((2, 2)), "guesses"),
        ("coarsest_level", 40, "coarsest_level"),
    ],
)
def test_malformed_patches(name, value, message):
    levels, points = [np.zeros((9, 9), np.uint16)], np.zeros((1, 2))
    arguments = {"source": levels, "target": levels, "points": points, "guesses": points}
    arguments |= {"affines": np.eye(2)[None], "coarsest_level": 0, name: value}

    with pytest.raises(ValueError, match=message):
        align_patches(**arguments)


XY, AFFINES = np.zeros((3, 2)), np.tile(np.eye(2), (3, 1, 1))
GRAY = np.zeros((30, 40), np.uint8)


def follow_from(previous, floor=1.0):
    search = Search(make_pyramid(GRAY), make_pyramid(GRAY), XY, floor)
    follow_patches(search, make_pyramid(previous), XY, AFFINES, np.ones(3, bool))


@pytest.mark.parametrize(
    ("function", "arguments", "message"),
    [
        (follow_from, [GRAY[:, :30]], "previous"),
        (make_pyramid, [GRAY[:1]], "a picture"),
        (extract_sift, [GRAY, GRAY[:5], 10, 1.0], "mask"),
        (match_sift, [GRAY, GRAY, 0.8], "descriptors"),
        (nearest, [XY, XY, 0], "count"),
        (interpolate_warps, [XY[:0], XY[:0], AFFINES[:0], XY], "anchors"),
        (components, [np.array([[0, 3]], np.int32), 3], "links"),
        (fit_fundamental, [XY, XY[:2], 1.0], "second"),
        (
            relative_poses,
            [RayPairs(np.array([0, 4]), *np.ones((2, len(XY), 3)), XY[:, 0], np.ones(1))],
            "starts",
        ),
        (follow_from, [GRAY, 0.0], "floor"),
        (follow_from, [GRAY, np.nan], "floor"),
        (chain_images, [STATE, OBSERVATIONS, [0, 1, 2, 2], [-1] * 4], "order"),
        (chain_images, [STATE, OBSERVATIONS, [0, 1, 2, 3], [-1, 2, 0, 0]], "parents"),
    ],
)
def test_other_malformed_calls(function, arguments, message):
    with pytest.raises(ValueError, match=message):
        function(*(np.array(item) if isinstance(item, list) else item for item in arguments))
