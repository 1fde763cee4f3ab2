"""Carries the scale across turns on the spot and standstills, where no points do.

Several measures say how much larger the side after such a link is: the floor, the ceiling, an IMU,
the pace, and what little parallax there is. Those that agree decide.
"""

import logging
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from glomap_ext.scene import State
from vidmap_hloc.geometry.levelling import estimate_up
from vidmap_hloc.geometry.poses import Poses
from vidmap_hloc.mapping.adjustment.bundle import bundle_adjust, last_round, measure_noise
from vidmap_hloc.mapping.adjustment.deflation import deflate_turns
from vidmap_hloc.mapping.adjustment.sampling import retriangulate
from vidmap_hloc.mapping.core.context import Context
from vidmap_hloc.mapping.core.estimate import Estimate
from vidmap_hloc.mapping.core.parallax import Rays
from vidmap_hloc.mapping.core.scale_link import Growth, ScaleLink
from vidmap_hloc.mapping.core.stretches import ENOUGH, scale_groups
from vidmap_hloc.mapping.core.thresholds import TIGHT_FILTER
from vidmap_hloc.mapping.core.tracks import Tracks
from vidmap_hloc.mapping.priors.floor import FLOOR, ruler_ratios
from vidmap_hloc.mapping.priors.motion import pace

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class RescalingOptions:
    # Each side is measured in so many images that move, and needs at least so many.
    max_images: int = 20
    min_images: int = 4
    # Of the log of a speed, from one side to the other.
    pace_sigma: float = 0.2
    # Two measures agree within so many sigmas.
    max_sigmas: float = 2.5


RESCALING = RescalingOptions()
# Measures from all the images of the two sides.
Ruler = Callable[[State, np.ndarray, np.ndarray, Context], list[Growth]]


def carry_scale(
    estimate: Estimate,
    tracked: Tracks,
    linked: Tracks,
    starts: np.ndarray,
    ruler: Ruler,
    context: Context,
) -> tuple[Estimate, Context]:
    """`starts` marks the images that the tracker did not follow from the one before."""
    is_measured = context.depth_in_adjustment or estimate.state.mounts
    if context.times is None or is_measured or not context.options.carry_scale:
        return estimate, context
    found = _Links(estimate, tracked, starts, ruler, context)
    if links := tuple(found):
        context = replace(context, scale_links=links)
        moved = retriangulate(_rescaled(estimate, links), linked, context, TIGHT_FILTER)
        estimate = bundle_adjust(moved, context, last_round(moved, context))
    has_parallax = found.across >= ENOUGH
    return deflate_turns(estimate, tracked, linked, has_parallax, starts, context), context


def _rescaled(estimate: Estimate, links: tuple[ScaleLink, ...]) -> Estimate:
    centers = estimate.state.centers.copy()
    for link in links:
        before, after = (
            np.linalg.norm(centers[a] - centers[b]) for a, b in (link.before, link.after)
        )
        last, pivot = link.before[1], centers[link.before[1]]
        later = (np.arange(len(centers)) > last) & (estimate.roots == estimate.roots[last])
        centers[later] = pivot + (centers[later] - pivot) * np.exp(link.log_ratio) * before / after
    return estimate.with_state(replace(estimate.state, centers=centers))


def agreed_growth(rulers: list[Growth], pace: Growth, points: Growth) -> tuple[Growth | None, bool]:
    """What to take out, if anything, and whether the link is then firm.

    A ruler may have taken a table or a landing for the floor, so another measure must confirm it.
    """

    def apart(one: Growth, other: Growth) -> float:
        return abs(one.log - other.log) / float(np.hypot(one.sigma, other.sigma))

    def agree(one: Growth, other: Growth) -> bool:
        return apart(one, other) < RESCALING.max_sigmas

    # A vague measure allows much, so it must hit within one sigma. One that allows all is none.
    vague = [own for own in (pace, points) if own.sigma <= RESCALING.pace_sigma]
    confirmed = [
        own
        for own in rulers
        if agree(own, points)
        and (sum(agree(own, w) for w in rulers) > 1 or any(apart(own, w) < 1 for w in vague))
    ]
    if confirmed:
        best = min(confirmed, key=lambda own: own.sigma)
        return best, all(agree(best, own) for own in confirmed)
    # Walkers do change their pace, so alone it only mends what is far off.
    is_far_off = abs(pace.log) > RESCALING.max_sigmas * pace.sigma
    return (pace if is_far_off and points.sigma > pace.sigma else None), False


class _Links:
    def __init__(
        self,
        estimate: Estimate,
        tracked: Tracks,
        starts: np.ndarray,
        ruler: Ruler,
        context: Context,
    ) -> None:
        self._ruler = ruler
        self._estimate, self._context, self._starts = estimate, context, starts
        noise = measure_noise(estimate, context)
        self.across = Rays(estimate, tracked, noise, context).across_images()
        self._rays = Rays(estimate, estimate.tracks, noise, context)
        self._groups = scale_groups(self.across, starts, self._rays, None)

    def __iter__(self) -> Iterator[ScaleLink]:
        groups, roots, chains = self._groups, self._estimate.roots, np.cumsum(self._starts)
        sides = [np.flatnonzero(groups == label) for label in np.unique(groups[groups >= 0])]
        sides = sorted((own for own in sides if len(own) >= RESCALING.min_images), key=min)
        for number, (before, after) in enumerate(pairwise(sides), 1):
            # What a loop spans cannot be rescaled by itself, and needs not.
            is_open = all(
                own[-1] < after[0] or roots[own[0]] != roots[after[0]] for own in sides[:number]
            )
            if is_open and chains[before[-1]] == chains[after[0]]:
                yield from self._link(before, after)

    def _near(self, images: np.ndarray) -> np.ndarray:
        """The first of them, up to where the camera has made enough steps."""
        steps = np.linalg.norm(np.diff(self._estimate.state.centers[images], axis=0), axis=1)
        moves = np.cumsum(steps > steps.mean() / 4)
        return images[: 1 + np.count_nonzero(moves <= RESCALING.max_images)]

    def _link(self, before: np.ndarray, after: np.ndarray) -> Iterator[ScaleLink]:
        state, times = self._estimate.state, self._context.times
        assert times is not None
        rulers = self._ruler(state, before, after, self._context)
        before, after = self._near(before[::-1]), self._near(after)
        up = estimate_up(Poses(state.cam_from_world, state.centers)[np.append(before, after)])
        rulers += ruler_ratios(self._points(before), self._points(after), up)
        paces = [pace(state.centers[own], times[own]) for own in (before, after)]
        information = self.across[before[0] : after[0] + 1].min() + 1e-12
        of_pace = Growth(np.log(paces[1] / paces[0]), RESCALING.pace_sigma)
        of_points = Growth(0.0, self._context.overconfidence / np.sqrt(information))
        _log.debug("link %d: %s, pace %s, points %s", before[0], rulers, of_pace, of_points)
        growth, is_firm = agreed_growth(rulers, of_pace, of_points)
        if growth is None:
            return
        offsets = [
            np.linalg.norm(state.centers[own] - state.centers[own[0]], axis=1)
            for own in (before, after)
        ]
        yield ScaleLink(
            (int(before[offsets[0].argmax()]), int(before[0])),
            (int(after[0]), int(after[offsets[1].argmax()])),
            float(np.log(offsets[1].max() / offsets[0].max()) - growth.log),
            growth.sigma,
            # Images that see no point of either side may look far off, while the camera walks on.
            bool(is_firm and after[0] - before[0] <= 2),
        )

    def _points(self, images: np.ndarray) -> np.ndarray:
        """Those whose depths these images fix, from the first of them."""
        rays, state = self._rays, self._estimate.state
        rows = np.isin(rays.images, images)
        information = rays.of_depths(rays.tracks.points, rows, len(rays.tracks))
        is_fixed = (information > FLOOR.tolerance**-2)[rays.tracks.points] & rows
        return state.points[np.unique(rays.points[is_fixed])] - state.centers[images[0]]
