"""Between keyframes, each camera of a rig finds its own pose. Here they become one."""

from dataclasses import replace

import numpy as np

from vidmap_hloc.geometry.alignment import nearest_rotation
from vidmap_hloc.geometry.poses import Poses
from vidmap_hloc.scene.correspondences import Timeline
from vidmap_hloc.scene.sparse_map import FramePoses, Part


def share_poses(own: FramePoses, part: Part, timeline: Timeline) -> FramePoses:
    """Every frame of the part's mounted videos at an instant at which any of them has a pose."""
    instants, mounts = timeline.instants, part.mounts
    if instants is None or mounts is None or part.plays is None:
        return own
    is_mounted = np.isfinite(mounts.centers[:, 0])
    alone, own = own[~is_mounted[own.videos]], own[is_mounted[own.videos]]
    if len(own.indices) == 0:
        return alone
    labels, of_own = np.unique(
        instants.labels[np.searchsorted(timeline.frames, own.indices)], return_inverse=True
    )
    plays = np.outer(part.plays, [0, 1])  # as sigmas of the position and the rotation
    own = replace(own, own_sigmas=np.hypot(own.own_sigmas, plays[own.videos]))
    is_keyframe = np.isin(own.indices, timeline.keyframes)
    rigs, sigmas, is_weak = _fused(
        mounts[own.videos].inverse().on(own.poses), own, is_keyframe, of_own
    )
    rows = np.flatnonzero(np.isin(instants.labels, labels) & np.isin(instants.videos, own.videos))
    videos, times = instants.videos[rows], instants.times[rows]
    at = np.searchsorted(labels, instants.labels[rows])
    # A lens is as in the nearest frame before that has its own pose, or else in the first.
    first = np.searchsorted(own.videos, videos)
    like = np.maximum(np.searchsorted(own.times, times, side="right") - 1, first)
    poses = mounts[videos].on(rigs[at])
    columns = (
        own.focals[like],
        is_weak[at],
        np.hypot(sigmas[at], plays[videos]),
        own.shifts[like],
        videos,
    )
    return FramePoses.joined([alone, FramePoses(timeline.frames[rows], times, poses, *columns)])


def _fused(
    rigs: Poses, own: FramePoses, is_keyframe: np.ndarray, instants: np.ndarray
) -> tuple[Poses, np.ndarray, np.ndarray]:
    """For each instant its pose, its sigmas and whether it is weak.

    A keyframe's pose is the map's and stays. Weak frames count only where there are no others.
    """
    count = instants.max() + 1
    ranks = np.where(is_keyframe, 2, ~own.is_weak)
    best = np.zeros(count, int)
    np.maximum.at(best, instants, ranks)
    counts = ranks == best[instants]
    weights = counts[:, None] / (own.own_sigmas**2 + 1e-30)

    def sums(values: np.ndarray) -> np.ndarray:
        total = np.zeros((count, *values.shape[1:]))
        np.add.at(total, instants, values)
        return total

    totals = sums(weights)
    of_centers, of_rotations = (weights / totals[instants]).T
    rotations = nearest_rotation(sums(of_rotations[:, None, None] * rigs.cam_from_world))
    poses = Poses(rotations, sums(of_centers[:, None] * rigs.centers))
    return poses, totals**-0.5, sums(counts & ~own.is_weak) == 0
