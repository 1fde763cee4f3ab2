"""The solver's objectives written from their definitions, and a dense optimiser for them."""

from dataclasses import replace

import numpy as np
from scipy.optimize import least_squares
from scipy.spatial.transform import Rotation

from glomap_ext.graph import Nodes
from glomap_ext.solver import LossKind


def point_indices(observations):
    starts = observations.track_starts
    return np.repeat(np.arange(len(starts) - 1), np.diff(starts))


def points_in_cam(state, observations):
    offsets = state.points[point_indices(observations)] - state.centers[observations.images]
    return np.einsum("mij,mj->mi", state.cam_from_world[observations.images], offsets)


def pixels(state, observations):
    in_cam = points_in_cam(state, observations)
    lens_indices = state.lens_indices[observations.images]
    log_focal, log_aspect, cx, cy, k1, k2, k3, readout = state.lenses[lens_indices, :8].T
    across, azimuth = np.hypot(*in_cam[:, :2].T), np.arctan2(in_cam[:, 1], in_cam[:, 0])
    radius = np.where(
        state.families[lens_indices], np.arctan2(across, in_cam[:, 2]), across / in_cam[:, 2]
    )
    radius = radius + k1 * radius**3 + k2 * radius**5 + k3 * radius**7
    radius *= np.exp(log_focal + state.log_zooms[observations.images])
    xy = np.column_stack(
        [cx + radius * np.cos(azimuth), cy + np.exp(log_aspect) * radius * np.sin(azimuth)]
    )
    if state.shifts is not None:
        xy += state.shifts[observations.images]
    if observations.shutter_shift is None:
        return xy
    return xy + readout[:, None] * observations.shutter_shift


def whitening_matrices(observations):
    a, b, c = observations.whitening.astype(float).T
    return np.stack([a, b, 0 * a, c], axis=1).reshape(-1, 2, 2)


def reprojection_residuals(state, observations):
    errors = pixels(state, observations) - observations.xy
    return np.einsum("mij,mj->mi", whitening_matrices(observations), errors)


def depth_residuals(state, observations):
    z = points_in_cam(state, observations)[:, 2]
    if observations.depth is None:
        return 0 * z
    log_priors, weights = observations.depth.astype(float).T
    priors = np.exp(log_priors + state.log_depth_scales[observations.images])
    return weights * np.where(z > 0, np.log(np.abs(z) / priors), z - priors)


def rho(loss, squared_norms):
    """As in Ceres' documentation of loss functions."""
    s = squared_norms / loss.scale**2
    unscaled = {
        LossKind.SQUARED: s,
        LossKind.HUBER: np.where(s <= 1, s, 2 * np.sqrt(s) - 1),
        LossKind.SOFT_L1: 2 * np.expm1(0.5 * np.log1p(s)),
        LossKind.CAUCHY: np.log1p(s),
    }
    return loss.weight * loss.scale**2 * unscaled[loss.kind]


def robustified(residuals, losses, indices):
    """Rows, scaled so that their squared norms are their losses."""
    squares = np.maximum((residuals**2).sum(axis=1), 1e-30)
    values = np.choose(indices, [rho(loss, squares) for loss in losses])
    return (residuals * np.sqrt(values / squares)[:, None]).ravel()


def node_parameters(state):
    """(nodes, 8); the rotations count as zero."""
    images = [state.centers, state.log_depth_scales, 0 * state.centers, state.log_zooms]
    return np.vstack([np.column_stack(images), state.lenses.reshape(-1, 8)])


def all_residuals(state, problem):
    observations, losses = problem.observations, problem.losses
    indices = (0, 0) if observations.loss_indices is None else observations.loss_indices.T
    parts = [
        robustified(reprojection_residuals(state, observations), losses, indices[0]),
        robustified(depth_residuals(state, observations)[:, None], losses, indices[1]),
    ]
    for priors in problem.priors:
        values = node_parameters(state)[priors.nodes, priors.parameters[:, None]]
        errors = (priors.coefficients * values * (priors.nodes >= 0)).sum(axis=1) - priors.targets
        parts.append(np.sqrt(priors.weights) * robustified(errors[:, None], [priors.loss], 0))
    return np.concatenate(parts)


def cost(state, problem):
    return 0.5 * (all_residuals(state, problem) ** 2).sum()


def moved(state, images, lenses, points):
    return replace(
        state,
        centers=state.centers + images[:, :3],
        log_depth_scales=state.log_depth_scales + images[:, 3],
        cam_from_world=Rotation.from_rotvec(images[:, 4:7]).as_matrix() @ state.cam_from_world,
        log_zooms=state.log_zooms + images[:, 7],
        lenses=state.lenses + lenses.reshape(-1, state.lenses.shape[1]),
        points=state.points + points,
    )


def moved_nodes(nodes, steps):
    return Nodes(
        Rotation.from_rotvec(steps[:, :3]).as_matrix() @ nodes.cam_from_world,
        nodes.centers + steps[:, 3:6],
        nodes.log_scales + steps[:, 6],
    )


def edge_residuals(nodes, edges):
    first, second = edges.pairs.T
    rotations = Rotation.from_matrix(nodes.cam_from_world)
    error = Rotation.from_matrix(edges.second_from_first) * rotations[first]
    offsets = rotations[first].apply(nodes.centers[second] - nodes.centers[first])
    errors = [
        (error * rotations[second].inv()).as_rotvec(),
        offsets / np.exp(nodes.log_scales[first, None]) - edges.second_center_in_first,
        nodes.log_scales[second] - nodes.log_scales[first] - edges.log_scale_ratios,
    ]
    return np.column_stack(errors) * np.repeat(edges.weights, [3, 3, 1], axis=1)


def free_parameters(problem):
    masks = np.concatenate(
        [problem.free_images, (problem.free_lenses[:, None] >> [0, 8, 16]).ravel()]
    )
    return (masks[:, None] >> np.arange(8) & 1).astype(bool)


def minimize(residuals, size):
    return least_squares(residuals, np.zeros(size), x_scale="jac", ftol=1e-12, max_nfev=200)


def solve_densely(state, problem):
    """The optimum, and the (nodes, 8, nodes, 8) covariance of the images and lenses there."""
    free, num_images = free_parameters(problem), len(state.centers)
    count = free.sum()

    def state_at(vector):
        nodes = np.zeros(free.shape)
        nodes[free] = vector[:count]
        points = 0 if problem.points_fixed else vector[count:].reshape(-1, 3)
        return moved(state, nodes[:num_images], nodes[num_images:], points)

    size = count + (0 if problem.points_fixed else state.points.size)
    result = minimize(lambda vector: all_residuals(state_at(vector), problem), size)
    covariance = np.zeros((free.size, free.size))
    inverse = np.linalg.inv(result.jac.T @ result.jac)
    covariance[np.ix_(free.ravel(), free.ravel())] = inverse[:count, :count]
    return state_at(result.x), covariance.reshape(*free.shape, *free.shape)
