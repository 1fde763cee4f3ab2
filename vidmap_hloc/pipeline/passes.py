"""Tracks and solves a video; a second time if movers were found and doubt remains."""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pycolmap

from vidmap_hloc.formats.hloc_reader import read_following_frames, read_keyframes
from vidmap_hloc.formats.run_folder import HlocFiles, RunFolder
from vidmap_hloc.pipeline.front_end.inputs import Inputs
from vidmap_hloc.pipeline.front_end.schedule import Tracked, run_front_end
from vidmap_hloc.pipeline.mover_masks import MoverMasks
from vidmap_hloc.pipeline.solve import Solved, solve
from vidmap_hloc.scene.correspondences import Correspondences, Timeline
from vidmap_hloc.support.errors import ReconstructionError
from vidmap_hloc.support.progress import Progress
from vidmap_hloc.support.threads import Background

# The second pass needs this share of the keypoints on movers, and less than this of frames trusted.
_MIN_MOVING, _ENOUGH_TRUSTED = 0.1, 0.97
# Movers soon hide a track, so the second pass has more of them, and closer keyframes.
_MORE_TRACKS, _MAX_TRACKS, _LESS_CHANGE = 2, 10_000, 0.6
_TRACKED_TWICE = "Things move in the picture, so it was tracked a second time without them."


@dataclass(frozen=True)
class Pass:
    tracked: Tracked
    correspondences: Correspondences
    keyframes: np.ndarray  # their frame indices
    solved: Solved

    @property
    def trusted(self) -> float:
        return self.solved.trusted(0).sum() / len(self.tracked.frame_indices)


def best_pass(
    folder: RunFolder, inputs: Inputs, camera: pycolmap.Camera | None, progress: Progress
) -> Pass:
    """Leaves the hloc files of the chosen pass in `folder`."""
    first = _track_and_solve(folder, inputs, camera, progress)
    sparse_map, options = first.solved.sparse_map, inputs.options
    is_crowded = len(sparse_map.left_out) > _MIN_MOVING * len(sparse_map.xy)
    if first.trusted >= _ENOUGH_TRUSTED or not is_crowded or not options.tracking.second_pass:
        return first
    denser = replace(
        options.tracking,
        max_tracks=min(_MORE_TRACKS * options.tracking.max_tracks, _MAX_TRACKS),
        max_guides=_MORE_TRACKS * options.tracking.max_guides,
        max_changed=_LESS_CHANGE * options.tracking.max_changed,
    )
    movers = MoverMasks(first.correspondences, first.keyframes, sparse_map.left_out)
    inputs = replace(inputs, options=replace(options, tracking=denser), movers=movers)
    aside = RunFolder(folder.cache / "second")
    with suppress(ReconstructionError):
        second = _track_and_solve(aside, inputs, camera, progress)
        if second.trusted > first.trusted:
            _move(aside.hloc, folder.hloc)
            warnings = [*second.tracked.warnings, _TRACKED_TWICE]
            return replace(second, tracked=replace(second.tracked, warnings=warnings))
    return first


def _track_and_solve(
    folder: RunFolder, inputs: Inputs, camera: pycolmap.Camera | None, progress: Progress
) -> Pass:
    files = folder.hloc
    tracked, matches = run_front_end(inputs, folder, progress)
    with progress.stage("reading matches"):
        pairs = list(matches.pairs)
        video = read_keyframes(files.features, camera).with_pairs(pairs)
    following = partial(read_following_frames, files.features, video.correspondences.names)
    # HDF5 takes long over many small arrays, so the mapper does not wait for them.
    with Background(inputs.threads) as writing:
        with progress.stage("writing matches"):
            writing.start(lambda: replace(matches, pairs=writing.interruptible(pairs)).write(files))
        solved = solve(
            video.correspondences,
            Timeline(np.array(tracked.frame_indices), video.frame_indices, following),
            inputs.options.mapper,
            hold_cameras=camera is not None,
            wants_metres=tracked.depth_gaps is not None,
            threads=inputs.threads,
            progress=progress,
        )
    return Pass(tracked, video.correspondences, video.frame_indices, solved)


def _move(source: HlocFiles, target: HlocFiles) -> None:
    # Old matches must not be left beside new features.
    target.pairs.unlink()
    target.matches.unlink()
    for name, path in vars(source).items():
        path.replace(getattr(target, name))
