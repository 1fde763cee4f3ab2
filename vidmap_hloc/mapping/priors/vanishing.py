"""Straight edges point to vanishing directions: one vertical, and level headings at any angles.

An edge and the camera span a plane, which holds the edge's direction. So the planes of parallel
edges fix that direction in the camera's frame, without parallax and without matching them.
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from glomap_ext.posterior import ROTATION
from glomap_ext.scene import State
from glomap_ext.solver import Loss, LossKind
from vidmap_hloc.geometry.rays import unit_with_derivative
from vidmap_hloc.mapping.core.thresholds import LOOSE_LOSS


@dataclass(frozen=True)
class VanishingDirections:
    """A term for each direction that an image shows: it lies in two planes that its edges give.

    A direction is the first three parameters of an extra node, of any length. A heading is made
    level, by taking the vertical out of it.
    """

    nodes: np.ndarray  # (F, 3) the image, the vertical, and the heading or else -1
    planes: np.ndarray  # (F, 2, 3) normals in the camera's frame, over their sigmas
    weights: np.ndarray
    loss: ClassVar[Loss] = Loss(LossKind.CAUCHY, LOOSE_LOSS)

    def evaluate(self, state: State) -> tuple[np.ndarray, np.ndarray]:
        images, verticals, headings = self.nodes.T
        values, is_level = state.node_values(), (headings >= 0)[:, None]
        up, by_vertical = unit_with_derivative(values[verticals, :3])
        heading = np.where(is_level, values[headings, :3], 0)
        rise = (heading * up).sum(axis=1, keepdims=True)
        direction, by_flat = unit_with_derivative(np.where(is_level, heading - rise * up, up))
        in_cam = np.einsum("fij,fj->fi", state.cam_from_world[images], direction)

        by_direction = self.planes @ state.cam_from_world[images] @ by_flat
        along_up = np.einsum("fri,fi->fr", by_direction, up)[..., None]
        of_heading = -along_up * heading[:, None] - rise[:, None] * by_direction
        jacobians = np.zeros((len(images), 3, 2, 8))
        jacobians[:, 0, :, ROTATION] = np.cross(in_cam[:, None], self.planes)
        jacobians[:, 1, :, :3] = (
            np.where(is_level[..., None], of_heading, by_direction) @ by_vertical
        )
        jacobians[:, 2, :, :3] = is_level[..., None] * (by_direction - along_up * up[:, None])
        return np.einsum("fri,fi->fr", self.planes, in_cam), jacobians
