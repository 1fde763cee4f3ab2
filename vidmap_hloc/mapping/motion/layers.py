"""The matches of one pair, grouped into patches of smooth flow."""

from dataclasses import dataclass

import numpy as np

from glomap_ext.graph import components
from glomap_ext.neighbours import nearest
from vidmap_hloc.mapping.motion.options import MOTION

# A point stands for the square of its distance to this neighbour, up to this quantile of all.
_AREA_NEIGHBOUR, _AREA_QUANTILE = 3, 0.9


@dataclass(frozen=True)
class Layers:
    labels: np.ndarray  # (M,) from 0
    areas: np.ndarray  # (M,) the share of the tracked picture that each match stands for

    def sums(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self.labels, values)

    def votes(self) -> np.ndarray:
        """A layer counts by the root of its area.

        A subject is one smooth layer however large, while a scene falls into many, by its depths
        and by what passes in front of it.
        """
        return self.areas / np.sqrt(self.sums(self.areas))[self.labels]


def find_layers(first: np.ndarray, second: np.ndarray, pixel: float) -> Layers:
    distances, around = (found[:, 1:] for found in nearest(first, first, 1 + MOTION.neighbours))
    spacing = distances[:, _AREA_NEIGHBOUR]
    areas = np.minimum(spacing, np.quantile(spacing, _AREA_QUANTILE)) ** 2 + pixel**2
    flow = second - first
    differences = np.linalg.norm(flow[around] - flow[:, None], axis=2)
    rows, ranks = np.nonzero(
        differences < MOTION.flow_noise * pixel + MOTION.max_flow_gradient * distances
    )
    links = np.column_stack([rows, around[rows, ranks]]).astype(np.int32)
    return Layers(components(links, len(first))[0], areas / areas.sum())
