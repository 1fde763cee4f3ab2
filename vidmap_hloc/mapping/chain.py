"""The start of global positioning: centres placed one after the other."""

from dataclasses import replace

import numpy as np
from scipy.spatial.transform import Rotation

from glomap_ext.scene import (
    FREE_CENTER,
    FREE_POSE,
    LensParameter,
    Observations,
    Problem,
    State,
    adjust,
    position,
)
from glomap_ext.solver import Loss, LossKind, SolverOptions
from vidmap_hloc.mapping.tracks import ranges, starts_of
from vidmap_hloc.mapping.two_view import homogeneous
from vidmap_hloc.mapping.view_graph import Forest

_LOSSES = Loss(LossKind.CAUCHY, 2.0), Loss(LossKind.HUBER, 1.0)
_SOLVER = SolverOptions(max_iterations=10, tolerance=1e-2)
# Without a depth prior, a point is taken to be about as far as those seen just before. That
# carries the scale through pure rotation, where nothing else does.
_SCENE_DEPTH_SIGMA = 1.0
_MAX_VIEWS = 8
# Two views of a plane can give a wrong rotation; the points already placed then disagree. If the
# cost for each point is above `_GOOD_COST`, the image may turn, provided that it gains much.
_GOOD_COST, _MIN_GAIN, _MIN_POINTS_TO_TURN = 0.05, 0.4, 15


def chain_centers(state: State, bearings: Observations, forest: Forest) -> State:
    """Each image is solved with the points that it shares with the images placed before it."""
    count = len(forest.order)
    rank = np.empty(count, int)
    rank[forest.order] = np.arange(count)
    point_of = np.repeat(np.arange(len(bearings.track_starts) - 1), np.diff(bearings.track_starts))
    # In this order, the observations before one are those of the images already placed.
    by_rank = np.lexsort((rank[bearings.images], point_of))
    images, xy = bearings.images[by_rank], bearings.xy[by_rank]
    whitening = bearings.whitening[by_rank]
    priors = (
        np.zeros((len(xy), 2), np.float32) if bearings.depth is None else bearings.depth[by_rank]
    )
    num_before = np.arange(len(xy)) - bearings.track_starts[point_of]
    rows_of_image = np.split(
        np.argsort(images, kind="stable"), np.cumsum(np.bincount(images, minlength=count))[:-1]
    )
    known = priors[:, 1] > 0
    scene_depth = np.full(count, np.exp(np.median(priors[known, 0])) if known.any() else 1.0)
    centers, points = np.zeros((count, 3)), np.zeros((len(bearings.track_starts) - 1, 3))
    is_placed = np.zeros(len(points), bool)
    rotations = state.cam_from_world.copy()

    for image in forest.order[forest.parents[forest.order] >= 0]:
        parent = forest.parents[image]
        centers[image], scene_depth[image] = centers[parent], scene_depth[parent]
        turn = state.cam_from_world[image] @ state.cam_from_world[parent].T
        rotations[image] = Rotation.from_matrix(turn @ rotations[parent]).as_matrix()
        own = rows_of_image[image]
        own = own[(num_before[own] > 0) & (images[own - 1] != image)]
        if len(own) == 0:
            continue
        lengths = np.minimum(num_before[own] + 1, _MAX_VIEWS)
        rows, starts, tracks = ranges(own + 1 - lengths, lengths), starts_of(lengths), point_of[own]
        depth = priors[rows]
        previous = starts[1:] - 2
        unknown = previous[np.add.reduceat(depth[:, 1], starts[:-1]) == 0]
        depth[unknown] = np.log(scene_depth[parent]), 1 / _SCENE_DEPTH_SIGMA

        new = previous[~is_placed[tracks]]
        distance = np.where(depth[new, 1] > 0, np.exp(depth[new, 0]), scene_depth[parent])
        in_cam, seen_by = homogeneous(xy[rows[new]]) * distance[:, None], images[rows[new]]
        lifted = np.einsum("nji,nj->ni", rotations[seen_by], in_cam) + centers[seen_by]
        points[point_of[rows[new]]] = lifted

        window, local_images = np.unique(images[rows], return_inverse=True)
        zeros = np.zeros(len(window))
        local = State(
            rotations[window],
            centers[window],
            zeros,
            zeros,
            zeros.astype(int),
            np.zeros((1, len(LensParameter))),  # the plane z = 1
            np.zeros(1, bool),
            points[tracks],
        )
        losses = np.tile(np.array([0, 1], np.uint8), (len(rows), 1))
        observations = Observations(
            starts, local_images, xy[rows], whitening[rows], None, depth, losses
        )
        free = FREE_CENTER * (window == image)
        problem = Problem(
            observations, _LOSSES, free, np.zeros(1, int), max_distance=1e3 * scene_depth[parent]
        )
        solved, summary, _ = position(local, problem, _SOLVER)
        if (lengths > 2).sum() >= _MIN_POINTS_TO_TURN and summary.final_cost > _GOOD_COST * len(
            own
        ):
            problem = replace(problem, free_images=FREE_POSE * (window == image))
            turned, turned_summary, _ = adjust(local, problem, _SOLVER)
            if turned_summary.final_cost < _MIN_GAIN * summary.final_cost:
                solved = turned
        rotations[image] = solved.cam_from_world[window == image][0]
        centers[image] = solved.centers[window == image][0]
        points[tracks], is_placed[tracks] = solved.points, True
        depths = (solved.points - centers[image]) @ rotations[image, 2]
        if (depths > 0).any():
            scene_depth[image] = np.clip(np.median(depths[depths > 0]), 1e-9, 1e9)
    return replace(state, cam_from_world=rotations, centers=centers, points=points)
