"""Holds the scale across the links that the floor or the pace carry."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from glomap_ext.posterior import CENTER
from glomap_ext.scene import State
from glomap_ext.solver import Loss, LossKind
from vidmap_hloc.mapping.core.context import Context
from vidmap_hloc.mapping.core.estimate import Estimate
from vidmap_hloc.mapping.core.scale_link import ScaleLink
from vidmap_hloc.mapping.core.thresholds import LOOSE_LOSS


@dataclass(frozen=True)
class LengthRatios:
    """log |c3 - c2| - log |c1 - c0| of four centres. No similarity changes it."""

    nodes: np.ndarray  # (F, 4)
    log_ratios: np.ndarray
    sigmas: np.ndarray
    weights: np.ndarray
    loss: ClassVar[Loss] = Loss(LossKind.CAUCHY, LOOSE_LOSS)

    @staticmethod
    def of(links: Sequence[ScaleLink], weight: float = 1.0) -> "LengthRatios":
        nodes = np.array([(*link.before, *link.after) for link in links], int).reshape(-1, 4)
        ratios, sigmas = np.reshape([(link.log_ratio, link.sigma) for link in links], (-1, 2)).T
        return LengthRatios(nodes, ratios, sigmas, np.full(len(links), weight))

    def evaluate(self, state: State) -> tuple[np.ndarray, np.ndarray]:
        baselines = state.centers[self.nodes[:, 1::2]] - state.centers[self.nodes[:, ::2]]
        squares = (baselines**2).sum(axis=2) + 1e-300
        residuals = np.log(squares[:, 1] / squares[:, 0]) / 2 - self.log_ratios
        slopes = baselines / (squares * self.sigmas[:, None])[..., None]
        jacobians = np.zeros((len(self.nodes), 4, 1, 8))
        jacobians[:, :, 0, CENTER] = slopes[:, [0, 0, 1, 1]] * np.array([[1], [-1], [-1], [1]])
        return (residuals / self.sigmas)[:, None], jacobians


def firm_scale_links(estimate: Estimate, context: Context) -> list[ScaleLink]:
    """Those that are firm, and to which the pictures have given way."""
    misfits = LengthRatios.of(context.scale_links).evaluate(estimate.state)[0][:, 0]
    each = zip(context.scale_links, misfits, strict=True)
    return [link for link, misfit in each if link.is_firm and abs(misfit) < LOOSE_LOSS]
