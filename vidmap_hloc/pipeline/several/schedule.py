"""Each input is tracked and solved by itself. Then they are matched, joined and judged together."""

from collections import defaultdict
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise

import numpy as np

from vidmap_hloc.formats.run_folder import HlocFiles, RunFolder
from vidmap_hloc.geometry.poses import Poses
from vidmap_hloc.mapping.rigs.clocks import find_lag
from vidmap_hloc.mapping.takes import Take, join_takes
from vidmap_hloc.pipeline.passes import Pass, Plan, TrackedPass, solve_passes
from vidmap_hloc.pipeline.request import OpenInput
from vidmap_hloc.pipeline.sensor_input import LocalSensors
from vidmap_hloc.pipeline.several.clocks import RigClock
from vidmap_hloc.pipeline.several.cross_video import match_across_videos
from vidmap_hloc.pipeline.several.joint_matches import JointMatches
from vidmap_hloc.pipeline.solve import certify
from vidmap_hloc.pipeline.solved_run import SolvedInput, SolvedRun
from vidmap_hloc.scene.correspondences import Instants, Timeline
from vidmap_hloc.scene.findings import Finding, Kind
from vidmap_hloc.scene.input_timeline import InputTimeline
from vidmap_hloc.scene.rigs import Rigs
from vidmap_hloc.support.errors import InputError, ReconstructionError
from vidmap_hloc.support.progress import Progress
from vidmap_hloc.support.workers import beside

# Seconds between two inputs on the timeline.
_GAP = 1.0
# What only an input's own solve looks for.
_OWN_KINDS = Kind.WRONG_FOCAL_PRIOR, Kind.RICHER_MODEL, Kind.TURNTABLE, Kind.WOBBLE


@dataclass(frozen=True)
class _Alone:
    """An input by itself."""

    given: OpenInput
    tracked: TrackedPass
    solved: Pass | None
    instants: np.ndarray  # of each frame, on the clock of its rig

    @property
    def focal(self) -> float | None:
        return float(np.median(self.solved.solved.frames[0].focals)) if self.solved else None

    def take(self) -> Take:
        if self.solved is None or (mapped := self.solved.solved.mapped) is None:
            inputs, holds = self.given.inputs, self.given.camera is not None
            return Take.unsolved(
                self.tracked.correspondences, inputs.options.mapper, holds, inputs.threads
            )
        solved = self.solved.solved
        trusted = [
            frames.indices[solved.trusted(part)] for part, frames in enumerate(solved.frames)
        ]
        return Take.of(mapped, np.isin(self.tracked.keyframes, np.concatenate(trusted)))


def solve_several(
    folder: RunFolder, files: HlocFiles, given: Sequence[OpenInput], progress: Progress
) -> SolvedRun:
    """`folder` holds the cache, and the matches of all are written to `files`."""
    each = _solve_each(folder, given, progress)
    passes, threads = [own.tracked for own in each], given[0].inputs.threads
    input_timeline = _input_timeline(each)
    frames = [np.array(own.tracked.frame_indices) for own in passes]
    videos = np.repeat(np.arange(len(each)), [len(own) for own in frames])
    indices = np.concatenate(frames) + np.take(input_timeline.first_frames, videos)
    times = np.concatenate([own.tracked.frame_times for own in passes]) + np.take(
        input_timeline.first_times, videos
    )
    keyframes = np.concatenate(
        [
            own.keyframes + first
            for own, first in zip(passes, input_timeline.first_frames, strict=True)
        ]
    )
    rig_of = np.array([own.rig.rig if own.rig else video for video, own in enumerate(given)])
    labels = rig_of[videos] * len(indices) + np.concatenate([own.instants for own in each])
    rigs = _rigs(given, rig_of, labels[np.searchsorted(indices, keyframes)])

    cross_matches = match_across_videos(passes, rigs.frames, folder.cache / "crossings", progress)
    focals = [own.focal for own in each]
    with progress.stage("matching videos"):
        joint = JointMatches.of(passes, focals, cross_matches, input_timeline, rigs)
    timeline = Timeline(
        indices, keyframes, joint.following, instants=Instants(labels, videos, times)
    )
    starts = zip(given, input_timeline.first_times, strict=True)
    sensors = LocalSensors.of([own.sensors.later_by(start) for own, start in starts])
    with ExitStack() as writing:
        with progress.stage("writing matches"):
            write = partial(joint.write, files)
            writing.enter_context(beside(write, threads))
        whole = replace(joint.correspondences, sensors=sensors.each)
        mapped = join_takes([own.take() for own in each], whole, progress)
        wants_metres = any(own.tracked.depth_gaps is not None for own in passes)
        together = certify(mapped, timeline, wants_metres, progress)
    inputs = [
        SolvedInput(
            own.given.inputs.footage.path,
            own.given.inputs.options.video,
            own.tracked.tracked,
            own.given.warnings,
        )
        for own in each
    ]
    together = replace(together, findings=[*together.findings, *_own_findings(each)])
    placed = sensors.georeference(together.sparse_map.parts)
    return SolvedRun(inputs, input_timeline, joint.correspondences, keyframes, together, placed)


def _solve_each(folder: RunFolder, given: Sequence[OpenInput], progress: Progress) -> list[_Alone]:
    """A rig's later cameras put their keyframes where the earlier ones have theirs."""
    clocks: dict[int, RigClock] = defaultdict(RigClock)
    each: list[_Alone] = []
    failures = []
    for own in given:
        clock = clocks[own.rig.rig] if own.rig else RigClock()
        inputs = replace(own.inputs, pace=clock.pace(own.time_offset))
        plan = Plan(folder.of_take(inputs.footage.path), inputs)
        tracked, solved = plan.track(own.camera, progress), None
        # Before the long work, because it refuses clocks that do not fit.
        instants = clock.add(own.name, tracked.tracked.frame_times, own.time_offset)
        try:
            tracked = solved = solve_passes(tracked, own.camera, progress)
        except ReconstructionError as error:
            failures.append(error)
            warnings = [*tracked.tracked.warnings, f"It gives no map by itself. {error}"]
            tracked = replace(tracked, tracked=replace(tracked.tracked, warnings=warnings))
        clock.add_keyframes(np.asarray(tracked.correspondences.times), own.time_offset)
        alone = _Alone(own, tracked, solved, instants)
        if own.rig:
            mates = (
                other
                for other in each
                if other.solved and other.given.rig and other.given.rig.rig == own.rig.rig
            )
            _check_lag(next(mates, None), alone, clock)
        each.append(alone)
    if len(failures) == len(each):
        raise failures[0]
    return each


def _check_lag(first: _Alone | None, second: _Alone, clock: RigClock) -> None:
    if first is None or first.solved is None or second.solved is None:
        return
    given = clock.shift(second.given.time_offset) - clock.shift(first.given.time_offset)
    lag = find_lag(first.solved.solved.frames[0], second.solved.solved.frames[0], given)
    if lag is not None:
        names = first.given.name, second.given.name
        raise InputError(
            f"The clocks of {names[0]} and {names[1]} do not fit: by their turns, {names[1]} "
            f"starts {abs(lag):.3f} s {'later' if lag > 0 else 'earlier'}. Give it "
            f"--time-offset {first.given.time_offset + lag:.3f}, or cut the videos to one start."
        )


def _input_timeline(each: Sequence[_Alone]) -> InputTimeline:
    frames, times, tracked = [0], [0.0], [own.tracked.tracked for own in each]
    for before, own in pairwise(tracked):
        # One number stays unused, so that no range of frames spans two inputs.
        frames.append(frames[-1] + before.frame_indices[-1] + 2)
        times.append(times[-1] + before.frame_times[-1] + _GAP - own.frame_times[0])
    return InputTimeline(tuple(own.given.name for own in each), tuple(frames), tuple(times))


def _rigs(given: Sequence[OpenInput], rig_of: np.ndarray, instants: np.ndarray) -> Rigs:
    """A rig has the id of its first camera, and a frame that of its first image."""

    def ids(labels: np.ndarray) -> np.ndarray:
        _, firsts, inverse = np.unique(labels, return_index=True, return_inverse=True)
        return 1 + firsts[inverse]

    mounts = [own.rig.mount if own.rig else Poses.identity(1) for own in given]
    return Rigs(
        frames=ids(instants),
        of_cameras=ids(rig_of),
        is_reference=np.array([own.rig is None or own.rig.is_reference for own in given]),
        is_given=np.array([mount is not None for mount in mounts]),
        mounts=Poses.joined([mount or Poses.identity(1) for mount in mounts]),
        labels=[own.name for own in given],
    )


def _own_findings(each: Sequence[_Alone]) -> list[Finding]:
    return [
        replace(found, video=video)
        for video, own in enumerate(each)
        for found in (own.solved.solved.findings if own.solved else [])
        if found.kind in _OWN_KINDS
    ]
