"""A view's depth from its sources alone: a plane sweep, and semi-global matching."""

from dataclasses import dataclass

import cv2
import numpy as np

from glomap_ext.stereo import choose_depths, sweep_planes
from vidmap_hloc.dense.neighbours import Neighbours
from vidmap_hloc.dense.views import Views


@dataclass(frozen=True)
class MatchingOptions:
    labels: int = 64
    # The sweep goes beyond the sparse points by these factors.
    nearer: float = 1.5
    further: float = 2.0
    noise: float = 1.0  # squared grey levels
    # The costs of a change by one label, and by more. An edge of so many grey levels halves that.
    step: float = 0.4
    jump: float = 5.5
    edge: float = 6.0
    # A match is as distinct as the cost rises where the depth is off by this share.
    off: float = 0.08


MATCHING = MatchingOptions()


def jump_costs(bgr: np.ndarray, most: float, edge: float) -> np.ndarray:
    """(h, w, 2) less across an edge of the picture."""
    colours = bgr.astype(np.float32)
    changes = (np.abs(np.diff(colours, axis=a, prepend=colours.take([0], a))) for a in (1, 0))
    sizes = np.dstack([np.maximum(np.maximum(c[..., 0], c[..., 1]), c[..., 2]) for c in changes])
    return most / (1 + sizes / edge)


def match(views: Views, number: int, around: Neighbours) -> tuple[np.ndarray, np.ndarray]:
    """(h, w) inverse depths, and how distinct each is. A distinct 0 is too far to measure."""
    picture, count = views.picture(number), MATCHING.labels
    # Even steps of the root are a compromise between those of a disparity and of a ratio.
    first, last = np.sqrt([around.reach[0] / MATCHING.further, around.reach[1] * MATCHING.nearer])
    step = (last - first) / (count - 2)
    tried = np.append(0, np.linspace(first, last, count - 1) ** 2)  # the first is infinity
    sources = [views.picture(k).gray for k in around.sources]
    projections = np.array([views[k].projection_from(views[number]) for k in around.sources])
    costs = sweep_planes(picture.gray, sources, projections, tried, MATCHING.noise)
    jumps = jump_costs(picture.bgr, MATCHING.jump, MATCHING.edge)
    labels = choose_depths(costs, jumps, MATCHING.step)
    roots = np.float32(first) + np.float32(step) * (labels - 1)

    starts = count * np.arange(labels.size).reshape(labels.shape)

    def cost_at(own: np.ndarray) -> np.ndarray:
        return costs.take(starts + np.rint(own).astype(np.intp).clip(0, count - 1))

    is_far, least = labels <= 1, cost_at(labels)
    off = np.where(is_far, count // 8, np.maximum(1.5, roots * (MATCHING.off / 2 / step)))
    further, nearer = (cv2.blur(cost_at(labels + side * off) - least, (3, 3)) for side in (-1, 1))
    is_found = (labels < count - 1) & (picture.gray > 0)
    distinct = np.where(is_far, nearer, np.minimum(further, nearer))
    return roots**2 * (is_found & ~is_far), distinct * is_found
