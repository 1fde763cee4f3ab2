"""An input whose frames are not in the order in which they were taken."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from itertools import islice
from pathlib import Path

import cv2
import numpy as np
import pycolmap

from vidmap_hloc.formats.atomic import atomic_path
from vidmap_hloc.formats.jpeg import encode_jpeg
from vidmap_hloc.formats.keyframe_store import StoredPicture
from vidmap_hloc.formats.run_folder import RunFolder, image_name
from vidmap_hloc.pipeline.cache import StageCache
from vidmap_hloc.pipeline.front_end.inputs import MIN_FRAMES, Inputs
from vidmap_hloc.pipeline.passes import Pass, Plan, solve_passes
from vidmap_hloc.pipeline.solved_run import SolvedRun
from vidmap_hloc.support.errors import ReconstructionError
from vidmap_hloc.support.progress import Progress
from vidmap_hloc.support.sequences import LazySequence
from vidmap_hloc.video.frame import Frame
from vidmap_hloc.video.likeness import distances_of, look_of, path_length, shortest_order
from vidmap_hloc.video.reordered import FrameCopy

# All pairs of frames are compared.
_MAX_FRAMES = 5000
# With fewer of the frames trusted, they may be out of order.
_ENOUGH_TRUSTED = 0.9
# Another order is tried if its steps are together this much shorter. It is tried first if it so
# shortens the first frames of a folder, because tracking shuffled frames is slow.
_MAX_LENGTH, _SHUFFLED_LENGTH, _FIRST_FRAMES = 0.6, 0.35, 40
_SHUFFLED_WHOLE_LENGTH = 0.85
# Thumbnails tell near frames apart, and retrieval far ones.
_THUMBNAIL_WEIGHT = 0.5


def solve_in_best_order(plan: Plan, camera: pycolmap.Camera | None, progress: Progress) -> Pass:
    """In the given order, and if that leaves much doubt, in one in which the frames look alike."""
    source, times = plan.inputs.source, plan.inputs.source.folder_times
    has_clock = times and times.origin is not None
    has_clock = has_clock or any(own.fixes or own.imu for own in plan.sensors)
    plans: list[Callable[[], Plan | None]] = [lambda: plan]
    if not has_clock and (source.expected_frames or 0) <= _MAX_FRAMES:
        is_shuffled = times and _look_shuffled(islice(source, _FIRST_FRAMES))
        plans.insert(0 if is_shuffled else 1, lambda: _reordered(plan, progress))
    passes, failures = [], []
    for own in filter(None, (make() for make in plans)):
        try:
            passes.append(solve_passes(own.track(camera, progress), camera, progress))
        except ReconstructionError as error:
            failures.append(error)
        if passes and passes[-1].trusted >= _ENOUGH_TRUSTED:
            break
    if not passes:
        raise failures[0]
    return max(passes, key=lambda own: own.trusted)


def _reordered(plan: Plan, progress: Progress) -> Plan | None:
    inputs, source = plan.inputs, plan.inputs.source
    folder = RunFolder(plan.folder.cache / "ordered")
    with progress.stage("ordering"):
        thumbnails = _of_thumbnails(progress(source, "Comparing frames", source.expected_frames))
        if not _better_order(thumbnails):
            return None
        copies = _copy_frames(inputs, StageCache(folder.cache / "frames").folder, progress)
        pictures = LazySequence(
            len(copies),
            lambda k: StoredPicture(copies[k].index, copies[k].path, source.working_size),
        )
        with inputs.models.stage():
            described = inputs.models.anew().retrieval()(pictures).astype(np.float32)
        if not (order := _better_order(distances_of(described) + _THUMBNAIL_WEIGHT * thumbnails)):
            return None
    source = source.reordered([copies[k] for k in order], inputs.threads)
    # Waiting for a frame to match again would pass over the frames after each step that is wrong.
    options = replace(inputs.options, tracking=replace(inputs.options.tracking, max_gap=0))
    inputs = replace(inputs, source=source, options=options, models=inputs.models.anew())
    return Plan(folder, inputs, scratch=plan.scratch and plan.scratch / "ordered")


def _look_shuffled(frames: Iterable[Frame]) -> bool:
    looks = np.array([look_of(frame.gray) for frame in frames])
    if not (order := _better_order(distances_of(looks), _SHUFFLED_LENGTH)):
        return False
    # Between photos far apart all distances are alike, and what little they differ is chance.
    whole, given = distances_of(looks, beyond_nearest=False), np.arange(len(looks))
    return path_length(whole, np.array(order)) < _SHUFFLED_WHOLE_LENGTH * path_length(whole, given)


def _of_thumbnails(frames: Iterable[Frame]) -> np.ndarray:
    return distances_of(np.array([look_of(frame.gray) for frame in frames]))


def _better_order(distances: np.ndarray, max_length: float = _MAX_LENGTH) -> list[int]:
    """Empty if there is none."""
    if len(distances) <= MIN_FRAMES:
        return []
    order, given = shortest_order(distances), np.arange(len(distances))
    is_better = path_length(distances, order) < max_length * path_length(distances, given)
    return order.tolist() if is_better else []


def _copy_frames(inputs: Inputs, folder: Path, progress: Progress) -> list[FrameCopy]:
    """A video cannot be read in any order."""
    copies = []
    for frame in progress(inputs.source, "Copying frames", inputs.source.expected_frames):
        with atomic_path(path := folder / image_name(frame.index)) as temporary:
            temporary.write_bytes(encode_jpeg(cv2.cvtColor(frame.rgb(), cv2.COLOR_RGB2BGR)))
        copies.append(FrameCopy(frame.index, frame.time, frame.file_name, path))
    return copies


def in_input_order(run: SolvedRun) -> SolvedRun:
    """With each frame's own index and time, in place of those at which it was tracked."""
    tracked, solved = run.inputs[0].tracked, run.solved
    if tracked.frame_order is None:
        return run

    def own(indices: np.ndarray) -> np.ndarray:
        return np.take(tracked.frame_order or [], np.searchsorted(tracked.frame_indices, indices))

    frames, trust = [], []
    for part, own_trust in zip(solved.frames, solved.trust, strict=True):
        indices = own(part.indices)
        times = np.take(tracked.frame_times, np.searchsorted(tracked.frame_indices, indices))
        frames.append(replace(part, indices=indices, times=times)[np.argsort(indices)])
        trust.append(own_trust[np.argsort(indices)])
    findings = [replace(found, frames=np.sort(own(found.frames))) for found in solved.findings]
    solved = replace(solved, frames=frames, trust=trust, findings=findings)
    return replace(run, keyframes=own(run.keyframes), solved=solved)
