"""Which tracks do not move as the scene does, before any camera is known."""

import numpy as np

from vidmap_hloc.geometry.lenses import Lens
from vidmap_hloc.mapping.core.context import Context
from vidmap_hloc.mapping.core.tracks import Tracks
from vidmap_hloc.mapping.motion.options import MOTION
from vidmap_hloc.mapping.motion.rivals import Rivals
from vidmap_hloc.scene.correspondences import Correspondences, Pair

# Outliers that a track is charged with before any pair has judged it.
_INITIAL_SUSPICION = 0.1


def may_have_movers(given: Correspondences, tracks: Tracks, context: Context) -> bool:
    """A screen on a few of the pairs, each by itself."""
    rng, credits = np.random.default_rng(0), _credits(given, tracks)
    track_of = tracks.point_of_keypoint(len(given.keypoints.xy))
    moving = points = 0
    for pair in _judging_pairs(given, context)[:: MOTION.screening_stride]:
        rows = _rows(pair, given)[:, 0]
        is_outlier = _rivals(pair, given, context, rng).outliers(credits[track_of[rows]])
        moving += int(context.measurements.is_sharp(rows[is_outlier]).sum())
        points += int((~context.measurements.is_edge[rows]).sum())
    return moving > MOTION.min_screened_share * points


def suspect_tracks(given: Correspondences, tracks: Tracks, context: Context) -> np.ndarray:
    """Each pair chooses the scene's motion, and listens less to tracks that others rejected."""
    rng, priors = np.random.default_rng(0), _credits(given, tracks)
    track_of = tracks.point_of_keypoint(len(given.keypoints.xy))
    judging = _judging_pairs(given, context)
    pairs = [_rivals(pair, given, context, rng) for pair in judging]
    members = [track_of[_rows(pair, given)[:, 0]] for pair in judging]
    counts = np.bincount(np.concatenate([np.zeros(0, int), *members]), minlength=len(tracks))
    rejections = np.zeros(len(tracks))
    verdicts = [np.zeros(len(own), bool) for own in members]
    for round_ in range(MOTION.rounds):
        for rivals, own, is_outlier in zip(pairs, members, verdicts, strict=True):
            np.subtract.at(rejections, own, is_outlier)
            suspicion = (rejections[own] + _INITIAL_SUSPICION) / counts[own]
            credit = (1 - suspicion) ** MOTION.credit_power if round_ else 1.0
            is_outlier[:] = rivals.outliers(credit * priors[own])
            np.add.at(rejections, own, is_outlier)
    return rejections >= MOTION.max_rejected_share * counts


def _credits(given: Correspondences, tracks: Tracks) -> np.ndarray:
    """What each track's vote is worth before any pair has judged it."""
    credits = np.ones(len(tracks))
    if given.keypoints.may_move is not None:
        may_move = 2 * tracks.sums(given.keypoints.may_move[tracks.keypoints]) > tracks.lengths
        credits[may_move] = MOTION.prior_credit
    return credits


def _rows(pair: Pair, given: Correspondences) -> np.ndarray:
    return pair.matches + given.keypoints.offsets[[pair.first, pair.second]]


def _rivals(
    pair: Pair, given: Correspondences, context: Context, rng: np.random.Generator
) -> Rivals:
    first, second = (
        Lens.of(context.cameras[given.camera_indices[i]]) for i in (pair.first, pair.second)
    )
    before, now = given.keypoints.xy[_rows(pair, given).T]
    rays = np.array([first.rays(before), second.rays(now)])
    return Rivals(before, now, rays, first.focals.mean(), context.measurements.pixel, rng)


def _judging_pairs(given: Correspondences, context: Context) -> list[Pair]:
    """From each image, the nearest pair with enough motion to tell by; or else the widest."""
    chosen: dict[int, Pair] = {}
    settled = set()
    for pair in sorted(given.pairs, key=lambda pair: pair.second):
        if pair.is_loop or pair.first in settled or len(pair.matches) < MOTION.min_matches:
            continue
        chosen[pair.first] = pair
        first, second = given.keypoints.xy[_rows(pair, given).T]
        flow = np.quantile(np.linalg.norm(second - first, axis=1), MOTION.flow_quantile)
        if flow > MOTION.min_flow * context.measurements.pixel:
            settled.add(pair.first)
    return [chosen[image] for image in sorted(chosen)]
