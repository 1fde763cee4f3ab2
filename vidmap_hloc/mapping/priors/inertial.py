"""Preintegrated IMU terms (Forster et al., 2017), between images and over triples of them.

Three positions give a mean acceleration, so no velocity is an unknown. Each kind has one extra
node. Everything is in the frame of a camera.
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from glomap_ext.posterior import CENTER, ROTATION
from glomap_ext.scene import State
from glomap_ext.solver import Loss, LossKind
from vidmap_hloc.geometry.rays import unit_with_derivative
from vidmap_hloc.mapping.core.thresholds import LOOSE_LOSS
from vidmap_hloc.scene.sensors import GRAVITY

# The parameters of the extra nodes. The biases are what the fit of the log has left.
BIAS, LOG_METRES, UP = slice(0, 3), 3, slice(4, 7)


@dataclass(frozen=True)
class Turns:
    """The gyroscope's."""

    nodes: np.ndarray  # (F, 3) two images and the extra
    first_from_second: np.ndarray  # (F, 3, 3) as felt
    durations: np.ndarray
    sigmas: np.ndarray
    weights: np.ndarray
    loss: ClassVar[Loss] = Loss(LossKind.CAUCHY, LOOSE_LOSS)

    def evaluate(self, state: State) -> tuple[np.ndarray, np.ndarray]:
        first, second, extra = self.nodes.T
        left = (
            state.cam_from_world[second] @ state.cam_from_world[first].mT @ self.first_from_second
        )
        # The axis times the sine of the angle, which has a plain derivative.
        sines = (left - left.mT)[:, [2, 0, 1], [1, 2, 0]] / 2
        residuals = sines - self.durations[:, None] * state.node_values()[extra, BIAS]
        traces = np.trace(left, axis1=1, axis2=2)[:, None, None] * np.eye(3)
        jacobians = np.zeros((len(first), 3, 3, 8))
        jacobians[:, 0, :, ROTATION] = (left.mT - traces) / 2 @ self.first_from_second.mT
        jacobians[:, 1, :, ROTATION] = (traces - left) / 2
        jacobians[:, 2, :, BIAS] = -self.durations[:, None, None] * np.eye(3)
        return residuals / self.sigmas[:, None], jacobians / self.sigmas[:, None, None, None]


@dataclass(frozen=True)
class Accelerations:
    """The accelerometer's, in the frame of the middle image."""

    nodes: np.ndarray  # (F, 4) three images and the extra
    shares: np.ndarray  # (F, 3) from their centres to the mean acceleration
    forces: np.ndarray  # (F, 3) as felt at the camera's centre
    by_bias: np.ndarray  # (F, 3, 3)
    sigmas: np.ndarray
    weights: np.ndarray
    loss: ClassVar[Loss] = Loss(LossKind.CAUCHY, LOOSE_LOSS)

    def evaluate(self, state: State) -> tuple[np.ndarray, np.ndarray]:
        extra, rotations = (
            state.node_values()[self.nodes[:, 3]],
            state.cam_from_world[self.nodes[:, 1]],
        )
        shares = np.exp(extra[:, LOG_METRES, None]) * self.shares
        moving = np.einsum("fij,ft,ftj->fi", rotations, shares, state.centers[self.nodes[:, :3]])
        up, by_up = unit_with_derivative(extra[:, UP])
        seen = moving + GRAVITY * np.einsum("fij,fj->fi", rotations, up)
        residuals = seen - self.forces + np.einsum("fij,fj->fi", self.by_bias, extra[:, BIAS])
        jacobians = np.zeros((len(shares), 4, 3, 8))
        jacobians[:, :3, :, CENTER] = shares[:, :, None, None] * rotations[:, None]
        jacobians[:, 1, :, ROTATION] = np.cross(seen[:, None], np.eye(3))
        jacobians[:, 3, :, BIAS], jacobians[:, 3, :, LOG_METRES] = self.by_bias, moving
        jacobians[:, 3, :, UP] = GRAVITY * rotations @ by_up
        return residuals / self.sigmas[:, None], jacobians / self.sigmas[:, None, None, None]
