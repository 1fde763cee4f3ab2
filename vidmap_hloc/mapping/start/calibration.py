"""View-graph calibration: the focal that makes the pairs' fundamental matrices essential."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from math import radians

import numpy as np

from glomap_ext.cameras import LensParameter
from glomap_ext.scene import State
from glomap_ext.two_view import RayPairs, relative_poses
from vidmap_hloc.geometry.epipolar import fit_fundamental
from vidmap_hloc.geometry.lenses import Lens, with_model
from vidmap_hloc.geometry.rays import flow_errors, on_planes
from vidmap_hloc.mapping.core.context import Context
from vidmap_hloc.mapping.core.pair_samples import sample_links, widest_pairs
from vidmap_hloc.mapping.core.thresholds import MANY_POINTS, MAX_PIXEL_ERROR, SAMPLED_PAIRS
from vidmap_hloc.mapping.core.tracks import starts_of
from vidmap_hloc.scene.correspondences import Pair

_log = logging.getLogger(__name__)

# The logarithms of the factors on the prior focal that are tried.
_LOG_FACTORS = np.linspace(-1.3, 1.3, 105)
# The same for a fisheye: what it sees along the longer side.
_FIELDS_OF_VIEW = np.radians(np.arange(40, 290, 15))


@dataclass(frozen=True)
class CalibrationOptions:
    # A fisheye's focal must cut the cost of the narrow ones to this share.
    max_narrow_view: float = radians(105)
    wide_cost_share: float = 0.8
    # View-graph calibration asks so many pairs.
    focal_pairs: int = 80
    # Of the log focal. Wider than the solves' prior, because the pairs' votes are robust.
    focal_search_sigma: float = 0.4
    # The relative difference of an essential matrix's two singular values that noise explains.
    singular_value_noise: float = 0.01


CALIBRATION = CalibrationOptions()


def calibrate_focal(pairs: Sequence[Pair], state: State, lens: int, context: Context) -> float:
    """The log of the factor to apply to the lens's focal.

    Pairs that do not constrain it (no rotation, no baseline) vote for every value alike, so
    without good pairs the prior stays.
    """
    measurements = context.measurements
    own = _pairs_of(lens, pairs, context)
    focal = np.exp(state.lenses[lens, LensParameter.LOG_FOCAL])
    cost = 0.5 * (_LOG_FACTORS / CALIBRATION.focal_search_sigma) ** 2
    scaling = np.ones((len(_LOG_FACTORS), 3))
    scaling[:, :2] = np.exp(_LOG_FACTORS)[:, None]
    for pair in widest_pairs(own, CALIBRATION.focal_pairs):
        first, second = on_planes(
            *(measurements.rays(r, state) for r in sample_links(pair, context).T)
        )
        limit = MAX_PIXEL_ERROR * measurements.pixel
        matrix = fit_fundamental(focal * first, focal * second, limit)
        if matrix is None:
            continue
        essential = np.outer([focal, focal, 1], [focal, focal, 1]) * matrix
        singular = np.linalg.svdvals(scaling[:, :, None] * essential * scaling[:, None, :])
        gap = (singular[:, 0] - singular[:, 1]) / (singular[:, 0] + singular[:, 1])
        # Noise alone favours short focals a little; a pair counts only by a clear minimum.
        if 0 < gap.argmin() < len(gap) - 1:
            cost += 0.5 * np.log1p((gap / CALIBRATION.singular_value_noise) ** 2)
    return float(_LOG_FACTORS[cost.argmin()])


def fisheye_focal(pairs: Sequence[Pair], lens: int, context: Context) -> float | None:
    """That of the equidistant lens under which the pairs fit rigid motions best.

    None if one so narrow that a pinhole would do fits nearly as well, as on any straight path.
    """
    measurements = context.measurements
    own = widest_pairs(_pairs_of(lens, pairs, context), SAMPLED_PAIRS)
    if not (samples := [sample_links(pair, context) for pair in own]):
        return None
    starts, links = starts_of(np.array([len(rows) for rows in samples])), np.concatenate(samples)
    camera, limit = context.cameras[lens], MAX_PIXEL_ERROR * measurements.pixel
    plain = Lens.of(with_model(camera, "SIMPLE_FISHEYE"))

    def cost(focal: float) -> float:
        first, second = map(
            plain.with_values(LensParameter.LOG_FOCAL, np.log(focal)).rays, measurements.xy[links.T]
        )
        limits = np.full(len(samples), limit / focal)
        poses = relative_poses(
            RayPairs(starts, first, second, np.zeros(len(first)), limits), context.threads
        )
        errors = [
            flow_errors(
                poses.second_from_first[[k]], poses.translations[[k]], first[a:b], second[a:b]
            )
            for k, (a, b) in enumerate(pairwise(starts))
        ]
        # Around the axis, a fisheye magnifies its rim. Without that, wider would always be better.
        magnification = focal / np.sinc(np.arccos(second[:, 2]) / np.pi)
        return float(np.log1p((magnification * np.hstack(errors) / limit) ** 2).mean())

    focals = max(camera.width, camera.height) / _FIELDS_OF_VIEW
    costs = np.array([cost(focal) for focal in focals])
    _log.debug("costs of ever wider fisheyes: %s", costs.round(3))
    narrow = costs[CALIBRATION.max_narrow_view >= _FIELDS_OF_VIEW].min()
    return (
        float(focals[costs.argmin()])
        if costs.min() < CALIBRATION.wide_cost_share * narrow
        else None
    )


def _pairs_of(lens: int, pairs: Sequence[Pair], context: Context) -> list[Pair]:
    return [
        pair
        for pair in pairs
        if len(pair.matches) >= MANY_POINTS
        and context.lens_indices[pair.first] == lens == context.lens_indices[pair.second]
    ]
