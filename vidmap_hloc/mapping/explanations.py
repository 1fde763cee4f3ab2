"""Solves with all tracks and, if that leaves doubt, with other optics or without the movers.

The explanation with the most trusted frames stays.
"""

import logging
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import pycolmap

from vidmap_hloc.mapping.adjustment.frames import pose_all_frames
from vidmap_hloc.mapping.calibration.focal import fisheye_focal
from vidmap_hloc.mapping.calibration.rival_optics import may_be_fisheye, promising_optics
from vidmap_hloc.mapping.checkpoints import ArrayStore
from vidmap_hloc.mapping.context import Context
from vidmap_hloc.mapping.inputs import chain_tracks, make_context, sort_pairs
from vidmap_hloc.mapping.mapped import Mapped
from vidmap_hloc.mapping.mapper import reconstruct
from vidmap_hloc.mapping.motion import movers
from vidmap_hloc.mapping.motion.still_camera import shows_turntable, stands_still
from vidmap_hloc.mapping.optics import Optics
from vidmap_hloc.mapping.options import MapperOptions
from vidmap_hloc.mapping.start.focal_priors import (
    DroppedPriors,
    dropped_priors,
    has_focal_prior,
    replace_wrong_priors,
)
from vidmap_hloc.mapping.tracks import Tracks
from vidmap_hloc.mapping.trust.local_checks import contested_shares
from vidmap_hloc.mapping.trust.origin import Origin
from vidmap_hloc.mapping.trust.verdict import Verdict, judge_map
from vidmap_hloc.mapping.tuning import WARY_MOTION, MotionTuning
from vidmap_hloc.scene.correspondences import Correspondences, Timeline
from vidmap_hloc.scene.sparse_map import FramePoses
from vidmap_hloc.support.errors import ReconstructionError
from vidmap_hloc.support.progress import Progress

_log = logging.getLogger(__name__)

# An action camera may both stabilise and stretch.
_MAX_ADDED_OPTICS = 2


@dataclass(frozen=True)
class Explanation:
    mapped: Mapped  # the part with the most frames first
    frames: list[FramePoses]  # of each part
    verdict: Verdict
    origin: Origin
    # The camera stands still before one rigid thing that turns.
    shows_turntable: bool = False
    dropped_priors: DroppedPriors | None = None

    @property
    def trusted(self) -> int:
        """Frames of the first part that are neither doubtful nor weak."""
        return int((~self.verdict.parts[0].is_doubtful & ~self.frames[0].is_weak).sum())


@dataclass(frozen=True)
class Explainer:
    given: Correspondences
    timeline: Timeline
    options: MapperOptions
    hold_cameras: bool
    threads: int
    progress: Progress
    origin: Origin = Origin.PLAIN
    optics: Optics = Optics.PLAIN
    checkpoints: ArrayStore | None = None

    def best(self) -> Explanation:
        given = self.given
        if not (replaced := self._instead_of_wrong_priors()):
            return self._best()
        cameras = [replaced.get(index, camera) for index, camera in enumerate(given.cameras)]
        best = replace(self, given=replace(given, cameras=cameras))._best()
        return replace(best, dropped_priors=dropped_priors(given, replaced, best.mapped.sparse_map))

    def _instead_of_wrong_priors(self) -> dict[int, pycolmap.Camera]:
        if self.hold_cameras or not (
            self.options.refine_focal and has_focal_prior(self.given).any()
        ):
            return {}
        with self.progress.stage("positioning"):
            pairs = sort_pairs(self.given.pairs, self.options).sequential
            return replace_wrong_priors(self.given, pairs, *self._chained(self.given))

    def _best(self) -> Explanation:
        nothing = np.zeros(len(self.given.keypoints.xy), bool)
        if not (self.options.turntable or self.options.find_movers):
            return self._best_without(nothing)
        ignored, is_turntable = self._before_a_still_camera()
        return replace(self._best_without(ignored), shows_turntable=is_turntable)

    def _before_a_still_camera(self) -> tuple[np.ndarray, bool]:
        """The keypoints that are not the scene's, and whether they seem to be on a turntable."""
        tracks, context = self._chained(self.given)
        is_resting = movers.resting(tracks, context)
        if self.options.turntable:
            return is_resting, False
        moves = np.zeros(len(is_resting), bool)
        least = context.tuning.motion.min_moving_share
        if least < is_resting[tracks.keypoints].mean() < 1 - least:
            moves[tracks.keypoints] = stands_still(is_resting, tracks, context)
        return moves & ~is_resting, shows_turntable(self.given, is_resting, context)

    def _best_without(self, ignored: np.ndarray) -> Explanation:
        try:
            best = self._explain(ignored)
        except ReconstructionError:
            if not (
                other := self._as_fisheye(ignored) or self._without_movers(ignored, MotionTuning())
            ):
                raise
            return other
        if not self._is_trusted(best) and (other := self._as_fisheye(ignored)):
            best = other if other.trusted > best.trusted else best
        plain, best = best, self._with_other_optics(best, ignored)
        if not self._leaves_doubt(best):
            return best
        # Optics can stand in for a mover, so its search keeps only those that removed all doubt.
        optics = best.mapped.context.optics
        if best is plain or not self._is_trusted(best):
            optics &= Optics.FISHEYE
        with_movers = best
        for tuning in MotionTuning(), WARY_MOTION:
            other = replace(self, optics=optics)._without_movers(ignored, tuning)
            _log.debug("trusted: %s, without movers %s", best.trusted, other and other.trusted)
            best = other if other and other.trusted >= best.trusted else best
            if not other or self._is_trusted(best):
                break
        if best is with_movers:
            return best
        left_out = np.zeros_like(ignored)
        left_out[best.mapped.sparse_map.left_out] = True
        return self._with_other_optics(best, left_out, chosen_by_fit=True)

    def _with_other_optics(
        self, best: Explanation, left_out: np.ndarray, chosen_by_fit: bool = False
    ) -> Explanation:
        # The start takes a zoom that fits better, which may only stand in for the true cause.
        early = best.mapped.context.optics & Optics.ZOOM
        for _ in range(_MAX_ADDED_OPTICS):
            if self._is_trusted(best):
                break
            with self.progress.stage("trying other optics"):
                optics = promising_optics(best.mapped)
            if optics is None:
                break
            optics, early = optics & ~early, Optics.PLAIN
            try:
                other = replace(self, optics=optics)._explain(left_out, chosen_by_fit)
            except ReconstructionError:
                break
            _log.debug("trusted: %s, with %s %s", best.trusted, optics.name, other.trusted)
            if other.trusted < best.trusted:
                break
            best = other
        return best

    def _as_fisheye(self, ignored: np.ndarray) -> Explanation | None:
        given = movers.without_keypoints(self.given, ignored)
        with suppress(ReconstructionError):
            pairs = sort_pairs(given.pairs, self.options).sequential
            context = make_context(given, self.options, self.hold_cameras, self.threads)
            if (
                self.options.other_optics
                and may_be_fisheye(context)
                and fisheye_focal(pairs, given.camera_indices, 0, context)
            ):
                return replace(self, optics=Optics.FISHEYE)._explain(ignored)
        return None

    def _is_trusted(self, explanation: Explanation) -> bool:
        return explanation.trusted >= (1 - MotionTuning.min_doubtful) * len(self.timeline.frames)

    def _leaves_doubt(self, plain: Explanation) -> bool:
        shares, tuning = contested_shares(plain.mapped), plain.mapped.context.tuning.motion
        return (
            not self._is_trusted(plain)
            or self.given.keypoints.may_move is not None
            or bool(np.quantile(shares, tuning.contested_quantile) > tuning.min_contested)
        )

    def _without_movers(self, ignored: np.ndarray, tuning: MotionTuning) -> Explanation | None:
        if not self.options.find_movers:
            return None
        given = movers.without_keypoints(self.given, ignored)
        with suppress(ReconstructionError):
            with self.progress.stage("finding movers"):
                tracks, context = self._chained(given)
                context = replace(context, tuning=replace(context.tuning, motion=tuning))
                suspected = movers.suspects(given, tracks, context)
            if movers.shown_share(suspected, tracks, context) >= tuning.min_moving_share:
                cautious = self._reconstruct(ignored | suspected)
                with self.progress.stage("finding movers"):
                    is_moving = movers.confirmed(suspected, tracks, cautious)
                if movers.shown_share(is_moving, tracks, context) >= tuning.min_moving_share:
                    return self._explain(ignored | is_moving, chosen_by_fit=True)
        return None

    def _chained(self, given: Correspondences) -> tuple[Tracks, Context]:
        pairs = sort_pairs(given.pairs, self.options)
        context = make_context(
            given, self.options, self.hold_cameras, self.threads, optics=self.optics
        )
        return chain_tracks(pairs, context), context

    def _reconstruct(self, left_out: np.ndarray) -> Mapped:
        given = movers.without_keypoints(self.given, left_out)
        settings = self.options, self.hold_cameras, self.threads, self.progress, self.optics
        return reconstruct(given, *settings, self.checkpoints)

    def _explain(self, left_out: np.ndarray, chosen_by_fit: bool = False) -> Explanation:
        origin = self.origin | Origin.CHOSEN_BY_FIT if chosen_by_fit else self.origin
        return explain(self._reconstruct(left_out), left_out, self.timeline, origin, self.progress)


def explain(
    mapped: Mapped, left_out: np.ndarray, timeline: Timeline, origin: Origin, progress: Progress
) -> Explanation:
    """Poses every frame of a map and judges it. `left_out` is a mask of the keypoints."""
    with progress.stage("posing frames"):
        frames = pose_all_frames(mapped, timeline)
    # The trajectory is the first video's, so its frames decide before the others'.
    first = [np.count_nonzero(part.videos == 0) * timeline.is_video for part in frames]
    order = sorted(range(len(frames)), key=lambda part: -len(frames[part].indices))
    order.insert(0, order.pop(int(np.argmax(np.take(first, order)))))
    frames, parts = [frames[p] for p in order], [mapped.sparse_map.parts[p] for p in order]
    sparse_map = replace(mapped.sparse_map, parts=parts, left_out=np.flatnonzero(left_out))
    mapped = replace(mapped, sparse_map=sparse_map)
    with progress.stage("verdict"):
        verdict = judge_map(mapped, frames, timeline.keyframes, origin)
    return Explanation(mapped, frames, verdict, origin)
