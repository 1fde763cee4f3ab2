"""Segments: sets of firmly tied images whose predicted error is within the limits."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise, starmap

import numpy as np

from vidmap_hloc.geometry.poses import Poses
from vidmap_hloc.mapping.trust.gauge import Gauge
from vidmap_hloc.mapping.trust.links import near_group
from vidmap_hloc.mapping.trust.options import VERDICT

_REFITS = 4
# Each stretch that is tried is this share of the last as long, and they start so much of their
# length apart. Whole-part costs then add up to a few dozen alignments.
_SHRINK, _STRIDE = 0.75, 0.25
_MIN_SHARE = 0.05
# Of videos that disagree, the earliest stays that has this share of the best one's trusted frames.
_MIN_FIRST_SHARE = 0.5


@dataclass(frozen=True)
class Candidates:
    """The images of one part, in order."""

    poses: Poses
    steps: np.ndarray  # (K, N, 8) the deviations
    weights: np.ndarray  # (N,) the frames that each stands for
    depths: np.ndarray  # (N,) of the scene
    eligible: np.ndarray  # (N,) neither suspect nor weak
    videos: np.ndarray  # (N,)
    # (N,) one over the cameras of each image's rig, which all go the same way.
    path_shares: np.ndarray

    def __getitem__(self, rows: slice) -> "Candidates":
        """Rows of one video."""
        columns = self.weights[rows], self.depths[rows], self.eligible[rows], self.videos[rows]
        shares = np.ones(len(columns[0]))
        return Candidates(self.poses[rows], self.steps[:, rows], *columns, shares)

    def gauge(self, chosen: np.ndarray) -> Gauge:
        return Gauge(self.poses, self.weights * chosen)

    def path_length(self, chosen: np.ndarray) -> float:
        steps = np.linalg.norm(np.diff(self.poses.centers, axis=0), axis=1)
        counts = chosen[:-1] & chosen[1:] & (np.diff(self.videos) == 0)
        return float((steps * self.path_shares[1:])[counts].sum())

    def limits(self, chosen: np.ndarray) -> np.ndarray:
        """Of the position and the rotation, were the `chosen` images all that is trusted."""
        harmless = VERDICT.harmless_error * np.median(self.depths[chosen])
        position = max(VERDICT.max_path_error * self.path_length(chosen), harmless)
        return np.array([position, VERDICT.max_rotation_error])

    def excess(self, chosen: np.ndarray) -> np.ndarray:
        """(K, N, 2) the squares of the errors over their limits, in the gauge of `chosen`."""
        return self.gauge(chosen).square_errors(self.steps) / self.limits(chosen) ** 2

    def score(self, chosen: np.ndarray) -> tuple[float, np.ndarray]:
        """The error of `chosen` as a whole, and that of each image, over the limit."""
        excess = self.excess(chosen).sum(axis=0)
        whole = np.average(excess[chosen], axis=0, weights=self.weights[chosen]).max()
        return float(np.sqrt(whole)), np.sqrt(excess.max(axis=1))


def find_segments(
    part: Candidates, groups: np.ndarray, chains: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The segment of each image, from 0 for the largest, or -1; and what is firmly tied to that."""
    found, is_free = [], np.ones(len(groups), bool)
    sizes = np.bincount(groups + 1, part.weights)[1:]
    for label in np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes)]:
        if not (is_in := (groups == label) & is_free).any():
            continue
        reach = VERDICT.max_frame_excess * part.limits(is_in)[0]
        tied = near_group(is_in, part.poses.centers, part.depths, chains, reach)
        # A group that reaches further keeps all its images.
        tied &= ~np.isin(groups, groups[~tied & (groups >= 0)])
        own = replace(part, eligible=part.eligible & tied & is_free)
        if (chosen := agreeing_images(own) & tied & is_free).any():
            found.append((chosen, tied))
            is_free = is_free & ~chosen
    segments = np.full(len(groups), -1)
    found.sort(key=lambda each: -(each[0] @ part.weights))
    for number, (chosen, _) in enumerate(found):
        segments[chosen] = number
    return segments, found[0][1] if found else groups >= 0


def agreeing_images(part: Candidates) -> np.ndarray:
    """A mask. Images that are not eligible join it if they pass, but have no say."""
    chosen = part.eligible
    least = min(len(chosen), VERDICT.min_stretch)
    # Nearly always the whole part passes, perhaps less a few images.
    for _ in range(_REFITS):
        if chosen.sum() < 2 or (chosen.sum() < least and not chosen.all()):
            break
        whole, each = part.score(chosen)
        passes = each < VERDICT.max_frame_excess
        if whole < 1 and passes[chosen].all():
            return passes & (chosen | ~part.eligible)
        if passes[chosen].all() or passes[chosen].mean() < _SHRINK:
            break
        chosen = chosen & passes
    if np.ptp(part.videos):
        return _video_by_video(part)
    chosen = np.zeros(len(chosen), bool)
    for stretches in _stretches_by_length(part):
        scores = [_score_alone(part[rows]) for rows in stretches]
        if min(scores) < VERDICT.stretch_margin:
            best = stretches[np.argmin(scores)]
            chosen[best] = part.eligible[best]
            return _grown(part, chosen)
    return chosen


def _video_by_video(part: Candidates) -> np.ndarray:
    """What holds in an early video, and in each of the others as far as it agrees with that."""
    ends = [*np.unique(part.videos, return_index=True)[1], len(part.videos)]
    each = np.zeros((len(ends) - 1, len(part.videos)), bool)
    for own, rows in zip(each, starmap(slice, pairwise(ends)), strict=True):
        own[rows] = agreeing_images(part[rows]) & part.eligible[rows]
    sizes = each @ part.weights
    if not sizes.any():
        return each[0]
    chosen = each[np.argmax(sizes >= _MIN_FIRST_SHARE * sizes.max())]
    for own in each[np.argsort(-sizes, kind="stable")]:
        whole, errors = part.score(chosen | own)
        if whole < 1 and (errors[own] < VERDICT.max_frame_excess).all():
            chosen = chosen | own
    return _grown(part, chosen)


def _stretches_by_length(part: Candidates) -> Iterator[list[slice]]:
    """Lengths are shares of the part's frames."""
    middles = (np.cumsum(part.weights) - part.weights / 2) / part.weights.sum()
    length = 1.0
    while (length := _SHRINK * length) >= _MIN_SHARE:
        starts = np.linspace(0, 1 - length, 1 + int(np.ceil((1 / length - 1) / _STRIDE)))
        ends = np.searchsorted(middles, np.column_stack([starts, starts + length]))
        yield [slice(*pair) for pair in np.unique(ends, axis=0)]


def _score_alone(stretch: Candidates) -> float:
    if stretch.eligible.sum() < VERDICT.min_stretch:
        return np.inf
    return stretch.score(stretch.eligible)[0]


def _grown(part: Candidates, chosen: np.ndarray) -> np.ndarray:
    """With the images anywhere that are as good in their gauge."""
    each = part.score(chosen)[1]
    for _ in range(_REFITS):
        wider = chosen | (part.eligible & (each < 2 * VERDICT.stretch_margin))
        whole, each_of_wider = part.score(wider)
        if whole > VERDICT.stretch_margin:
            break
        chosen, each = wider, each_of_wider
    return (each < VERDICT.max_frame_excess) & (chosen | ~part.eligible)
