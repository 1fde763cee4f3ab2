"""Gives plain surfaces the planes that their borders support.

Every pixel takes one surface: a plane, or the matched depths as they are. A plane may go on behind
what was measured, but not before it, and changes cost less along edges and creases.
"""

from dataclasses import dataclass

import cv2
import numpy as np

from glomap_ext.stereo import choose_surfaces
from vidmap_hloc.dense.matching import jump_costs
from vidmap_hloc.geometry.sizes import Size


@dataclass(frozen=True)
class FillingOptions:
    surfaces: int = 24
    # Planes that differ by less than this share of the depth are one.
    alike: float = 0.02
    # A measured depth is believed in full. One that no other view confirms is believed by this
    # much for each unit of distinctness, and a predicted one by this much.
    unconfirmed_belief: float = 1.0
    predicted_belief: float = 0.6
    min_far_belief: float = 0.05  # from here up, what seems too far to measure is no plain surface
    # Costs at a believed pixel: of a plane that is this share of the depth behind it, of one before
    # it, and of taking no plane. The last also costs a little anywhere, as does leaving the room.
    tolerance: float = 0.03
    behind: float = 0.5
    before: float = 1.0
    believed_unplanar: float = 0.2
    unplanar: float = 0.2
    beyond_bounds: float = 0.1
    # See `jump_costs` and `choose_surfaces`.
    jump: float = 8.0
    edge: float = 4.0
    crease: float = 0.3
    gap: float = 0.1
    # A plane may be so many times nearer or further than any point around.
    max_overreach: float = 3.5


FILLING = FillingOptions()


def beliefs_of(is_measured: np.ndarray, distinct: np.ndarray) -> np.ndarray:
    unconfirmed = (FILLING.unconfirmed_belief * distinct.astype(np.float32)).clip(0, 0.9)
    return np.where(is_measured, 1, unconfirmed)


def distinct_planes(
    offered: list[np.ndarray], size: Size, reach: tuple[float, float]
) -> np.ndarray:
    """(K, 3) the first that there is room for."""
    grid = np.stack([*np.meshgrid(*(np.linspace(0, side, 4) for side in size)), np.ones((4, 4))])
    least, chosen = FILLING.alike * np.sqrt(np.prod(reach)), np.zeros((0, 3))
    for plane in offered:
        own, others = (each @ grid.reshape(3, -1) for each in (plane, chosen))
        if own.max() > 0 and (np.abs(others - own).mean(axis=1) > least).all():
            chosen = np.vstack([chosen, plane])
    return chosen[: FILLING.surfaces - 1]


def filled(
    matched: np.ndarray,
    beliefs: np.ndarray,
    bgr: np.ndarray,
    planes: np.ndarray,
    bounds: np.ndarray,
    reach: tuple[float, float],
) -> np.ndarray:
    """(h, w) inverse depths. Surfaces are chosen for every other pixel."""
    options = FILLING
    surfaces = np.zeros((options.surfaces, 4), np.float32)
    surfaces[:, 3], surfaces[1 : 1 + len(planes)] = 1, np.insert(planes, 3, 0, axis=1)
    y, x = np.indices(matched.shape, np.float32)
    terms = np.dstack([x, y, np.ones_like(x), matched])
    least, most = float(reach[0] / options.max_overreach), float(reach[1] * options.max_overreach)

    inverse = terms[::2, ::2] @ surfaces.T
    logs, belief = np.log(inverse.clip(least, most)), beliefs[::2, ::2, None]
    off = (logs - logs[..., :1]) / options.tolerance
    costs = options.before * off.clip(0, 1) ** 2 + options.behind * off.clip(-1, 0) ** 2
    costs = costs * belief + ((inverse < least) | (inverse > most))
    unplanar = options.unplanar + options.believed_unplanar * belief
    unplanar *= (inverse[..., :1] > 0) | (belief < options.min_far_belief)
    costs[..., surfaces[:, 3] > 0] = unplanar
    farthest = (terms[::2, ::2, :3] @ bounds.T).max(axis=2, initial=0, keepdims=True)
    is_beyond = (inverse < farthest / (1 + options.tolerance)) & (inverse > 0)
    costs += np.float32(options.beyond_bounds) * is_beyond

    jumps = jump_costs(cv2.pyrDown(bgr), options.jump, options.edge)
    labels = choose_surfaces(costs, jumps, logs, options.crease, options.gap)
    labels = labels.repeat(2, axis=0).repeat(2, axis=1)[: len(matched), : matched.shape[1]]
    found = np.einsum("hwi,hwi->hw", surfaces[labels], terms)
    found *= (found >= least) & (found <= most)
    is_kept = (beliefs == 1) & (np.abs(found - matched) > options.tolerance * matched)
    return np.where(is_kept, matched, found)
