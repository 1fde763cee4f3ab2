"""Scenes and pose graphs whose truth is known."""

from dataclasses import replace

import numpy as np
import reference
from scipy.spatial.transform import Rotation

from glomap_ext.cameras import LENS_SIZE
from glomap_ext.graph import Edges, Nodes
from glomap_ext.scene import FREE_POSE, Observations, Problem, State
from glomap_ext.solver import Loss, SolverOptions

TIGHT = SolverOptions(max_iterations=200, tolerance=1e-13)
SQUARED = Loss()
PINHOLE = (np.log(500), 0, 320, 240, 0, 0, 0, 0)
DISTORTED = (np.log(450), 0.03, 310, 250, -0.1, 0.04, -0.01, 0.7)


def padded(lenses):
    return np.pad(np.array(lenses, float), ((0, 0), (0, LENS_SIZE - 8)))


def turns(rng, count, sigma):
    return Rotation.from_rotvec(rng.normal(0, sigma, (count, 3))).as_matrix()


def ring(images=8, points=60, length=4, lenses=(PINHOLE,), fisheye=False, seed=0):
    """Cameras round a cloud, and its exact pixels. Tracks that wrap around close the loop."""
    rng = np.random.default_rng(seed)
    angles = np.linspace(0, 2 * np.pi, images, endpoint=False)
    inwards = Rotation.from_rotvec(np.outer(angles, [0, 1, 0])).as_matrix()
    state = State(
        cam_from_world=turns(rng, images, 0.05) @ inwards,
        centers=-4 * inwards[:, 2] + rng.normal(0, 0.2, (images, 3)),
        log_depth_scales=np.zeros(images),
        log_zooms=np.zeros(images),
        lens_indices=np.arange(images) % len(lenses),
        lenses=padded(lenses),
        families=np.broadcast_to(fisheye, len(lenses)).astype(int),
        points=rng.uniform(-1.3, 1.3, (points, 3)),
    )
    seen_by = np.sort((np.arange(points)[:, None] + np.arange(length)) % images).ravel()
    blank = Observations(
        track_starts=length * np.arange(points + 1),
        images=seen_by,
        xy=np.zeros((len(seen_by), 2)),
        whitening=np.tile(np.float32([1, 0, 1]), (len(seen_by), 1)),
    )
    return state, with_pixels(state, blank)


def with_pixels(state, observations):
    return replace(observations, xy=reference.pixels(state, observations))


def with_depth(state, observations, sigma=0.05):
    z = reference.points_in_cam(state, observations)[:, 2]
    log_priors = np.log(z) - state.log_depth_scales[observations.images]
    depth = np.column_stack([log_priors, np.full(len(z), 1 / sigma)])
    return replace(observations, depth=depth.astype(np.float32))


def with_noise(observations, sigma, outlier_share=0.0, seed=1):
    rng = np.random.default_rng(seed)
    sigmas = np.where(rng.random(len(observations.xy)) < outlier_share, 30 * sigma, sigma)
    noise = sigmas[:, None] * rng.normal(size=observations.xy.shape)
    return replace(observations, xy=observations.xy + noise)


def detailed_ring(fisheye=False, **sizes):
    """Two distorted lenses, with zoom, a rolling shutter, depth and uneven covariances."""
    state, observations = ring(lenses=(DISTORTED, PINHOLE), fisheye=fisheye, **sizes)
    rng, count = np.random.default_rng(2), len(observations.images)
    scales, zooms = rng.normal(0, 0.1, (2, len(state.centers)))
    state = replace(state, log_depth_scales=scales, log_zooms=zooms)
    observations = replace(
        observations,
        whitening=rng.uniform([0.5, -0.5, 0.5], [2, 0.5, 2], (count, 3)).astype(np.float32),
        shutter_shift=rng.normal(0, 5, (count, 2)).astype(np.float32),
    )
    return state, with_depth(state, with_pixels(state, observations))


def disturbed(state, amount=0.02, turn=True, seed=3):
    """The first image stays, to hold the gauge."""
    rng, count = np.random.default_rng(seed), len(state.centers)
    moves = np.arange(count)[:, None] > 0
    rotations = Rotation.from_rotvec(turn * moves * rng.normal(0, amount / 4, (count, 3)))
    return replace(
        state,
        cam_from_world=rotations.as_matrix() @ state.cam_from_world,
        centers=state.centers + moves * rng.normal(0, amount, (count, 3)),
        points=state.points + rng.normal(0, amount, state.points.shape),
    )


def problem_of(state, observations, image=FREE_POSE, lens=0, loss=SQUARED, **more):
    """Frees the masks `image` and `lens`, except in the first image."""
    free_images = image * (np.arange(len(state.centers)) > 0)
    return Problem(observations, [loss], free_images, np.full(len(state.lenses), lens), **more)


def graph(count=20, hops=(1, 2, 5), loss=SQUARED, seed=0):
    """Random nodes in a cycle, and the exact edges between them."""
    rng = np.random.default_rng(seed)
    nodes = Nodes(turns(rng, count, 2), rng.normal(0, 3, (count, 3)), rng.normal(0, 0.3, count))
    first = np.tile(np.arange(count), len(hops))
    second = (first + np.repeat(hops, count)) % count
    rotations, offsets = nodes.cam_from_world, nodes.centers[second] - nodes.centers[first]
    return nodes, Edges(
        pairs=np.column_stack([first, second]),
        second_from_first=rotations[second] @ rotations[first].mT,
        second_center_in_first=np.einsum("eij,ej->ei", rotations[first], offsets)
        / np.exp(nodes.log_scales[first, None]),
        log_scale_ratios=nodes.log_scales[second] - nodes.log_scales[first],
        weights=rng.uniform(5, 20, (len(first), 3)),
        losses=[loss],
        loss_indices=np.zeros(len(first), int),
    )


def disturbed_nodes(nodes, amount, seed=1):
    steps = np.random.default_rng(seed).normal(0, amount, (len(nodes.centers), 7))
    steps[0] = 0
    return reference.moved_nodes(nodes, steps)


def only_first(nodes):
    return np.arange(len(nodes.centers)) == 0
