"""Rendered people: a trunk, a head, and limbs of two segments that swing at their joints."""

from dataclasses import replace

import numpy as np
from scipy.spatial.transform import Rotation

from vidmap_hloc.synthetic.materials import PALETTE, patchwork
from vidmap_hloc.synthetic.quads import QuadBuilder

# Of each limb, in metres: its joint on the trunk, its width, and its phase in the stride.
LIMBS = [
    (-0.33, -0.6, 0.15, 0),
    (0.33, -0.6, 0.15, np.pi),
    (-0.13, 0, 0.24, np.pi),
    (0.13, 0, 0.24, 0),
]
SEGMENT = 0.42


class Figure:
    def __init__(self, seed, texel):
        builder = QuadBuilder(seed, texel)
        cloth = patchwork(PALETTE[seed % len(PALETTE)], (0.03, 0.12))
        builder.box((0, 0), (0.55, 0.65, 0.3), cloth)
        builder.box((0, 0), (0.24, 0.28, 0.24), cloth, lift=0.65)
        self.body, self.segments = list(builder.quads), []
        for _, _, width, _ in np.repeat(LIMBS, 2, axis=0):
            start = len(builder.quads)
            builder.box((0, 0), (width, SEGMENT, width), cloth, lift=-SEGMENT)
            self.segments.append(builder.quads[start:])

    def posed(self, hips, stride):
        """Its quads, with the hips at a place and the limbs at an angle of the stride."""
        quads = _placed(self.body, Rotation.identity(), hips)
        for limb, (x, y, _, phase) in enumerate(LIMBS):
            joint, swing = hips + np.array([x, y, 0]), np.sin(stride + phase)
            for segment, degrees in enumerate([25 * swing, 25 * swing + 20 * (1 + swing)]):
                turn = Rotation.from_euler("xz", [degrees, 0.4 * degrees], degrees=True)
                quads += _placed(self.segments[2 * limb + segment], turn, joint)
                joint = joint + turn.apply([0, SEGMENT, 0])
        return quads


def _placed(quads, turn, place):
    return [
        replace(
            q,
            corner=turn.apply(q.corner) + place,
            right=turn.apply(q.right),
            down=turn.apply(q.down),
        )
        for q in quads
    ]


def with_companions(scene, offsets):
    """Frames in which figures keep pace with the camera, and where they hide the scene."""
    texel = np.linalg.norm(offsets, axis=1).min() / scene.camera.mean_focal_length()
    figures = [Figure(seed, texel) for seed in range(len(offsets))]
    frames, hidden = [], []
    for index, center in enumerate(scene.trajectory.poses.centers):
        quads = []
        for k, (figure, offset) in enumerate(zip(figures, offsets, strict=True)):
            sway = np.array([0.25 * np.sin(index / 7 + 2 * k), 0.03 * np.sin(index / 2), 0])
            quads += figure.posed(center + offset + sway, index / 4 + k)
        rgb, depth = replace(scene, quads=quads).render(index)
        hidden.append(depth > 0)
        frames.append(np.where(hidden[-1][..., None], rgb, scene.render(index)[0]))
    return frames, np.array(hidden)
