"""Tracks each folder of hloc's images by itself and matches them, as `vidmap run a b` does."""

import contextlib
import logging
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np

from vidmap_hloc.formats.run_folder import HlocFiles, RunFolder
from vidmap_hloc.interop.staging import StagedTake, check_companions, split_takes
from vidmap_hloc.pipeline.cache import ArrayCache
from vidmap_hloc.pipeline.front_end.inputs import Footage, Inputs, open_inputs
from vidmap_hloc.pipeline.front_end.schedule import run_front_end
from vidmap_hloc.pipeline.options import Options
from vidmap_hloc.pipeline.passes import Plan, TrackedPass
from vidmap_hloc.pipeline.several.cross_video import match_across_videos
from vidmap_hloc.pipeline.several.joint_matches import JointMatches
from vidmap_hloc.scene.input_timeline import InputTimeline
from vidmap_hloc.support.errors import ReconstructionError
from vidmap_hloc.support.listing import list_some
from vidmap_hloc.support.progress import Progress

_log = logging.getLogger(__name__)


def track_takes(
    footage: Footage, names: Sequence[str], options: Options, threads: int, scratch: Path
) -> HlocFiles:
    """The files, in `scratch`, hold the keyframes under their own `names`."""
    takes, progress = split_takes(names), Progress(visible=True)
    # hloc reads the pictures as they are.
    options = replace(options, video=replace(options.video, turn_sideways=False))
    staged = {
        take: StagedTake.of(footage, take, own, scratch / str(number))
        for number, (take, own) in enumerate(takes.items())
    }
    for warning in check_companions(footage, staged, names[0]):
        _log.warning(warning)
    if strays := sorted(set(names).difference(*takes.values())):
        _log.warning("Skipped images whose folder has too few to track: %s.", list_some(strays))
    opened = {}
    for take, own in staged.items():  # bad input shows before the long work
        with own.rewording_errors():
            opened[take] = open_inputs(own.footage, options, threads)
    passes = []
    for take, own in staged.items():
        passes.append(_track(own, opened[take], progress))
        about = f"{take}: " if take and len(takes) > 1 else ""
        for warning in passes[-1].tracked.warnings:
            _log.warning("%s%s", about, own.reworded(warning))
    files = HlocFiles.inside(scratch)
    if len(passes) == 1:
        passes[0].tracked.write(files)
    else:
        _write_together(passes, files, scratch / "crossings", progress)
    return files


def _track(staged: StagedTake, inputs: Inputs, progress: Progress) -> TrackedPass:
    plan = Plan(RunFolder(staged.folder), inputs)
    with staged.rewording_errors():
        tracked = run_front_end(inputs, plan.folder, progress, keep_file_names=True)
    names = [staged.originals[name] for name in tracked.features.names]
    tracked = replace(tracked, features=replace(tracked.features, names=names))
    return TrackedPass(plan, tracked, tracked.correspondences(None), tracked.features.frame_indices)


def _write_together(
    passes: Sequence[TrackedPass], files: HlocFiles, cache: Path, progress: Progress
) -> None:
    names = [name for own in passes for name in own.correspondences.names]
    cross_matches = match_across_videos(passes, np.arange(len(names)), cache, progress)
    focals = [_focal_for_depth(own, progress) for own in passes]
    # The files keep each take on its own clock.
    input_timeline = InputTimeline(("",) * len(passes), (0,) * len(passes), (0.0,) * len(passes))
    joint = JointMatches.of(passes, focals, cross_matches, input_timeline, None)
    replace(joint, correspondences=replace(joint.correspondences, names=names)).write(files, iter)
    with h5py.File(files.features, "r+") as file:
        for features in (own.tracked.features for own in passes):
            for name in features.names if features.focal else ():
                file[name].attrs["focal_prior"] = features.focal


def _focal_for_depth(own: TrackedPass, progress: Progress) -> float | None:
    """Depth that grows with the focal becomes metres only once its take is solved."""
    if own.correspondences.keypoints.depth_focal:
        with contextlib.suppress(ReconstructionError):
            solved = own.solve(
                False, ArrayCache(own.plan.folder.cache / "mapping"), progress
            ).solved
            return float(np.median(solved.frames[0].focals))
    return None
