"""Tracks and solves a video; a second time, with the first map in hand, where doubt remains."""

from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
import pycolmap

from vidmap_hloc.formats.atomic import remove_written
from vidmap_hloc.formats.run_folder import HlocFiles, RunFolder
from vidmap_hloc.pipeline.cache import ArrayCache
from vidmap_hloc.pipeline.front_end.inputs import Inputs
from vidmap_hloc.pipeline.front_end.retracking import Retracking
from vidmap_hloc.pipeline.front_end.schedule import Tracked, run_front_end
from vidmap_hloc.pipeline.mover_masks import MoverMasks
from vidmap_hloc.pipeline.solve import Solved, solve
from vidmap_hloc.scene.correspondences import Correspondences, Timeline
from vidmap_hloc.scene.sensors import Sensors
from vidmap_hloc.support.errors import ReconstructionError
from vidmap_hloc.support.progress import Progress
from vidmap_hloc.support.workers import beside
from vidmap_hloc.tracking.map_guide import MapGuide
from vidmap_hloc.tracking.moving_light import light_moves

# There is a second pass if less than this share of the frames is trusted.
_ENOUGH_TRUSTED = 0.97
# With less than this share, the tracks may have followed the light.
_MOSTLY_TRUSTED = 0.5
# Of the first pass's `cohesion`, the second must keep this share.
_MIN_COHESION = 0.98
# With this share of the keypoints on movers, the video is tracked anew under masks.
_MIN_MOVING = 0.1
# Movers soon hide a track, so the second pass has more of them, and closer keyframes.
_MORE_TRACKS, _MAX_TRACKS, _LESS_CHANGE = 2, 10_000, 0.6
_TRACKED_TWICE = "Things move in the picture, so it was tracked a second time without them."


@dataclass(frozen=True)
class Plan:
    folder: RunFolder
    inputs: Inputs
    retracking: Retracking | None = None
    # Where each pass writes hloc's files. One of several inputs leaves that to the files of all.
    scratch: Path | None = None
    sensors: tuple[Sensors, ...] = ()
    number: int = 1  # of the pass

    @property
    def files(self) -> HlocFiles:
        assert self.scratch is not None
        return HlocFiles.inside(self.scratch / str(self.number))

    def anew(self, inputs: Inputs) -> "Plan":
        """For a second pass that shares nothing with this one."""
        return replace(
            self, folder=RunFolder(self.folder.cache / "second"), inputs=inputs, number=2
        )

    def track(self, camera: pycolmap.Camera | None, progress: Progress) -> "TrackedPass":
        tracked = run_front_end(self.inputs, self.folder, progress, retracking=self.retracking)
        given = replace(tracked.correspondences(camera), sensors=self.sensors)
        return TrackedPass(self, tracked, given, tracked.features.frame_indices)


@dataclass(frozen=True)
class TrackedPass:
    plan: Plan
    tracked: Tracked
    correspondences: Correspondences
    keyframes: np.ndarray  # their frame indices

    def solve(self, hold_cameras: bool, checkpoints: ArrayCache, progress: Progress) -> "Pass":
        inputs, tracked, given = self.plan.inputs, self.tracked, self.correspondences
        # HDF5 takes long over many small arrays, so the mapper does not wait for them.
        with ExitStack() as writing:
            if self.plan.scratch:
                write = partial(tracked.write, self.plan.files)
                with progress.stage("writing matches"):
                    writing.enter_context(beside(write, inputs.threads))
            solved = solve(
                given,
                Timeline(
                    np.array(tracked.frame_indices), self.keyframes, tracked.features.following
                ),
                inputs.options.mapper,
                hold_cameras=hold_cameras,
                wants_metres=tracked.depth_gaps is not None,
                threads=inputs.threads,
                progress=progress,
                checkpoints=checkpoints,
            )
        return Pass(self.plan, tracked, given, self.keyframes, solved)


@dataclass(frozen=True)
class Pass(TrackedPass):
    solved: Solved

    @property
    def trusted(self) -> float:
        return self.solved.trusted(0).sum() / len(self.tracked.frame_indices)

    @property
    def cohesion(self) -> int:
        """The pairs of frames that share a part."""
        return sum(len(part.indices) ** 2 for part in self.solved.frames)


def solve_passes(first: TrackedPass, camera: pycolmap.Camera | None, progress: Progress) -> Pass:
    """`camera` is held. A second pass knows more, so it stays unless its parts fall apart."""
    folder = first.plan.folder.cache / "mapping"
    settings = camera is not None, ArrayCache(folder), progress
    last = first.solve(*settings)
    if plan := _second_plan(last):
        with suppress(ReconstructionError):
            again = plan.track(camera, progress).solve(*settings)
            last = again if again.cohesion >= _MIN_COHESION * last.cohesion else last
    remove_written(folder)
    if last.plan.inputs.movers is None:
        return last
    warnings = [*last.tracked.warnings, _TRACKED_TWICE]
    return replace(last, tracked=replace(last.tracked, warnings=warnings))


def _second_plan(first: Pass) -> Plan | None:
    options, sparse_map = first.plan.inputs.options.tracking, first.solved.sparse_map
    if options.second_pass and first.trusted < _MOSTLY_TRUSTED and (plan := _evenly_lit(first)):
        return plan
    # A map in which nothing is right would only mislead.
    can_help = any((own.segments >= 0).any() for own in first.solved.trust)
    needs_help = can_help and first.trusted < _ENOUGH_TRUSTED
    if not (options.second_pass and (needs_help or options.always_second_pass)):
        return None
    is_crowded = len(sparse_map.left_out) > _MIN_MOVING * len(sparse_map.xy)
    return _without_movers(first) if is_crowded else _with_longer_tracks(first)


def _evenly_lit(first: Pass) -> Plan | None:
    inputs, store = first.plan.inputs, first.tracked.store
    if first.tracked.even_light or not inputs.may_even_light:
        return None
    models = inputs.models.anew(even_light=True)
    with models.stage():
        moves = light_moves(store.pictures(), store.seen_tracks(), models.matcher(inputs.threads))
    return first.plan.anew(replace(inputs, models=models)) if moves else None


def _without_movers(first: Pass) -> Plan:
    inputs, sparse_map = first.plan.inputs, first.solved.sparse_map
    tracking = inputs.options.tracking
    denser = replace(
        tracking,
        max_tracks=min(_MORE_TRACKS * tracking.max_tracks, _MAX_TRACKS),
        max_guides=_MORE_TRACKS * tracking.max_guides,
        max_changed=_LESS_CHANGE * tracking.max_changed,
    )
    movers = MoverMasks(first.correspondences, first.keyframes, sparse_map.left_out)
    options = replace(inputs.options, tracking=denser)
    return first.plan.anew(replace(inputs, options=options, movers=movers))


def _with_longer_tracks(first: Pass) -> Plan:
    inputs, sparse_map = first.plan.inputs, first.solved.sparse_map
    options, window = inputs.options, inputs.options.tracking.window
    labels, solved = np.full(len(first.keyframes), -1), first.solved
    for number, (part, frames, trust) in enumerate(
        zip(sparse_map.parts, solved.frames, solved.trust, strict=True)
    ):
        segments = trust.segments[np.searchsorted(frames.indices, first.keyframes[part.images])]
        labels[part.images] = segments * len(sparse_map.parts) + number
    is_doubtful = (labels < 0) | sparse_map.is_weak | (np.diff(labels, prepend=labels[0]) != 0)
    # The keyframes around a doubtful one hold the tracks that can reach into it.
    chosen = np.convolve(is_doubtful, np.ones(2 * window + 1))[window:-window] > 0
    offsets = first.correspondences.keypoints.offsets
    guide = MapGuide(sparse_map, offsets, inputs.source.working_size)
    if not len(sparse_map.left_out):
        # The same pictures hold no new movers, and the search for them is slow.
        options = replace(options, mapper=replace(options.mapper, find_movers=False))
    aside = RunFolder(first.plan.folder.cache / "retracked")
    chosen |= options.tracking.always_second_pass
    retracking = Retracking(aside, guide, chosen)
    inputs = replace(inputs, options=options)
    return replace(first.plan, inputs=inputs, retracking=retracking, number=2)
