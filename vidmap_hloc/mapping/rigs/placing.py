"""One pose for each frame of a rig, pieced together from the maps of its cameras."""

from dataclasses import dataclass

import numpy as np

from vidmap_hloc.geometry.poses import Poses
from vidmap_hloc.mapping.core.estimate import Estimate
from vidmap_hloc.mapping.rigs.options import RIGS


@dataclass(frozen=True)
class Placement:
    """For each frame."""

    poses: Poses  # as if all cameras were at one point
    depths: np.ndarray  # of the scene
    groups: np.ndarray  # alike for the frames in one world; -1 without a pose
    has_parallax: np.ndarray


def place_frames(
    estimate: Estimate,
    frames: np.ndarray,
    cam_from_rig: np.ndarray,
    is_sound: np.ndarray,
    depths: np.ndarray,
) -> Placement:
    """The best map gives the world. Others go on from it where it has no frames.

    `frames` (N,) count from 0, and `depths` are of each image's scene.
    """
    state, count = estimate.state, frames.max() + 1
    rig_from_cam = cam_from_rig[state.lens_indices].transpose(0, 2, 1)
    own = Poses(rig_from_cam @ state.cam_from_world, state.centers)
    placed = Placement(
        Poses.identity(count), np.ones(count), np.full(count, -1), np.zeros(count, bool)
    )
    pending, group = _runs(estimate, frames, is_sound), -1
    while pending:
        touching = (k for k, run in enumerate(pending) if (placed.groups[frames[run]] >= 0).any())
        run = pending.pop(next(touching, 0))
        labels, poses, scale = frames[run], own[run], 1.0
        is_new = placed.groups[labels] < 0
        if is_new.all():
            group += 1
        else:
            shared = np.flatnonzero(~is_new)
            known = placed.poses[labels[shared]]
            scale = _scale(poses[shared], depths[run[shared]], known, placed.depths[labels[shared]])
            # From the nearest shared frame, because the two maps drift apart.
            near = np.rint(np.interp(np.arange(len(run)), shared, np.arange(len(shared)))).astype(
                int
            )
            poses = poses.on(poses[shared[near]].inverse()).scaled(scale).on(known[near])
        new = labels[is_new]
        placed.poses.cam_from_world[new] = poses.cam_from_world[is_new]
        placed.poses.centers[new], placed.depths[new] = (
            poses.centers[is_new],
            scale * depths[run[is_new]],
        )
        placed.groups[new] = group
        placed.has_parallax[placed.groups == group] |= estimate.has_parallax[run[0]]
    return placed


def _runs(estimate: Estimate, frames: np.ndarray, is_sound: np.ndarray) -> list[np.ndarray]:
    """The images of each part, one a frame: its sound ones, and later all. The best come first."""
    runs = []
    for root in np.flatnonzero(np.bincount(estimate.roots) > 1):
        for is_rest, chosen in enumerate((is_sound, True)):
            images = np.flatnonzero((estimate.roots == root) & chosen)
            images = np.sort(images[np.unique(frames[images], return_index=True)[1]])
            if len(images) > 1:
                runs.append(((is_rest, not estimate.has_parallax[root], -len(images)), images))
    return [images for _, images in sorted(runs, key=lambda run: run[0])]


def _scale(own: Poses, own_depths: np.ndarray, known: Poses, known_depths: np.ndarray) -> float:
    """From one map to another, by the same frames. If they hardly move, by the scene's depth."""
    spreads = np.array([np.linalg.norm(poses.centers.std(axis=0)) for poses in (own, known)])
    depths = np.array([np.median(own_depths), np.median(known_depths)])
    before, after = spreads if (spreads > RIGS.min_step * depths).all() else depths
    return float(after / before)
