"""A rendered walk that turns from a papered wall past a bare one, to another papered wall."""

import cv2
import numpy as np
from scipy.spatial.transform import Rotation

from box_room import HALF_SIDES, offsets, pinhole_rays, render, wall_points
from footage import graded
from vidmap_hloc.evaluation.grading import Truth
from vidmap_hloc.geometry.poses import Poses, Trajectory

FOCAL, COUNT = 500.0, 75


def test_the_chain_holds_while_only_plaster_is_in_view(tmp_path):
    t, rng = np.linspace(0, 1, COUNT), np.random.default_rng(0)
    centers = np.column_stack([3 * t - 1.5, 0.05 * np.sin(9 * t), 1.2 * np.sin(3 * t)])
    angles = np.column_stack([2.6 * (t - 0.5), 0.08 * np.sin(7 * t)])
    poses = Poses(Rotation.from_euler("YX", angles).as_matrix().mT, centers)
    path, rays = Trajectory(np.arange(COUNT) / 15, poses), pinhole_rays(*offsets(640, 480), FOCAL)
    frames, bare_shares = [], []
    for index, papered in enumerate(render(path, lambda _: rays)):
        is_bare = wall_points(rays, poses, index)[0][..., 2] > HALF_SIDES[2] - 1e-6
        plaster = 150 + (cv2.cvtColor(papered, cv2.COLOR_RGB2GRAY) - 128.0)[..., None] / 30
        frame = np.where(is_bare[..., None], plaster, papered) + rng.normal(0, 1, (480, 640, 1))
        frames.append(np.rint(frame).clip(0, 255).astype(np.uint8))
        bare_shares.append(is_bare.mean())
    assert bare_shares.count(1) > 10

    grade, report = graded(frames, Truth(path, focal=FOCAL), tmp_path, fps=15)

    assert grade.verdict == "right" and len(report["parts"]) == 1
