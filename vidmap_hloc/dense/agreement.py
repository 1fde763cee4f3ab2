"""What the depth maps of other views say of a view's own. Depths are inverse, and 0 if unknown."""

from collections.abc import Sequence
from dataclasses import dataclass

import cv2
import numpy as np

from vidmap_hloc.dense.views import View
from vidmap_hloc.geometry.tagged_depths import splatted, tagged, weighted_median, weights_of

# Confidences: from here up other views confirm a depth, and from there up it is also measured.
CONFIRMED, CONFIDENT = 0.25, 0.5


@dataclass(frozen=True)
class AgreementOptions:
    tolerance: float = 0.02  # of a depth
    # A match is measured if it is so distinct, so many views agree, and for each of those at most
    # so many see through it.
    min_distinct: float = 0.02
    min_agreeing: int = 3
    max_through: float = 0.5
    # Votes, out of 255, for a depth that is filled in and one that is measured. The view's own
    # count so many times.
    filled_vote: int = 30
    measured_vote: int = 60
    own_votes: int = 2
    vote_tolerance: float = 0.03
    # A confident depth has this share of the votes. More views than so many confirm it no further.
    min_share: float = 0.8
    enough_views: int = 4
    # Within so many pixels of a step of this share, a depth may be that of the other side.
    step: float = 0.08
    step_reach: int = 2


AGREEMENT = AgreementOptions()


def _carried(source: View, target: View, inverse: np.ndarray) -> tuple[np.ndarray, ...]:
    """x, y and inverse depth in the `target`, of each pixel of the `source`."""
    columns, rows = (np.arange(side, dtype=np.float32) for side in source.size)
    x, y, z = (
        m[0] * columns + (m[1] * rows + m[2])[:, None] + m[3] * inverse
        for m in target.projection_from(source)
    )
    scale = (z > 0) / np.maximum(z, 1e-9)
    return x * scale, y * scale, inverse * scale


def checked(
    view: View, inverse: np.ndarray, distinct: np.ndarray, others: Sequence[tuple[View, np.ndarray]]
) -> tuple[np.ndarray, np.ndarray]:
    """Matched depths averaged with those that agree, and which of them are measured."""
    agreeing, through, sums = np.zeros((3, *inverse.shape), np.float32)
    for other, theirs in others:
        x, y, ours = _carried(view, other, inverse)
        ratios = cv2.remap(theirs, x, y, cv2.INTER_NEAREST) / np.where(ours > 0, ours, np.inf)
        agrees = np.abs(ratios - 1) < AGREEMENT.tolerance
        agreeing += agrees
        sums += ratios * agrees
        through += (ratios > 0) & (ratios < 1 - 2.5 * AGREEMENT.tolerance)
    is_measured = (distinct > AGREEMENT.min_distinct) & (agreeing >= AGREEMENT.min_agreeing)
    is_measured &= through <= AGREEMENT.max_through * agreeing
    return inverse * (1 + sums) / (1 + agreeing), is_measured


def as_votes(inverse: np.ndarray, is_measured: np.ndarray) -> np.ndarray:
    return tagged(inverse, np.where(is_measured, AGREEMENT.measured_vote, AGREEMENT.filled_vote))


def voted(
    view: View, own: np.ndarray, others: Sequence[tuple[View, np.ndarray]]
) -> tuple[np.ndarray, np.ndarray]:
    """The depth that most views give each pixel, and its confidence. All maps are `as_votes`."""
    votes = [tagged(own, AGREEMENT.own_votes * weights_of(own))]
    for other, theirs in others:
        x, y, inverse = _carried(other, view, theirs)
        votes.append(splatted(x, y, tagged(inverse, weights_of(theirs)), view.size))
    median = weighted_median(np.dstack(votes))
    agreeing, everyone, sums, measured, count = np.zeros((5, *own.shape), np.float32)
    # A point lands up to half a pixel off, which matters on a surface that is seen nearly edge-on.
    slopes = cv2.morphologyEx(own, cv2.MORPH_GRADIENT, np.ones((3, 3), np.uint8)) / 2
    reach = slopes.clip(AGREEMENT.vote_tolerance * median, AGREEMENT.step * median)
    for each in votes:
        weights, agrees = weights_of(each), np.abs(each - median) < reach
        everyone += weights
        agreeing += weights * agrees
        sums += weights * agrees * each
        count += agrees
        measured += agrees & (weights_of(own if each is votes[0] else each) > AGREEMENT.filled_vote)
    inverse = sums / np.maximum(agreeing, 1) * (count >= 2)
    share = agreeing / np.maximum(everyone, 1)
    box = np.ones((2 * AGREEMENT.step_reach + 1,) * 2, np.uint8)
    is_smooth = cv2.morphologyEx(inverse, cv2.MORPH_GRADIENT, box) < AGREEMENT.step * inverse
    is_confident = is_smooth & (measured >= AGREEMENT.min_agreeing) & (share > AGREEMENT.min_share)
    high = CONFIDENT + (1 - CONFIDENT) * share * measured / np.maximum(count, 1)
    low = 0.98 * CONFIDENT * share * np.minimum(count / AGREEMENT.enough_views, 1)
    return inverse, np.where(is_confident, high, low)
