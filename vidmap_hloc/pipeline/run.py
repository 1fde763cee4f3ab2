"""The main job."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from os import PathLike
from pathlib import Path

import numpy as np
import pycolmap

from vidmap_hloc.formats.atomic import write_error
from vidmap_hloc.formats.camera import read_camera
from vidmap_hloc.formats.hloc_reader import read_following_frames, read_keyframes
from vidmap_hloc.formats.output_folder import claim_output
from vidmap_hloc.formats.run_folder import RunFolder
from vidmap_hloc.pipeline.front_end.inputs import Footage, Inputs, open_inputs
from vidmap_hloc.pipeline.front_end.schedule import run_front_end
from vidmap_hloc.pipeline.left_out import write_left_out
from vidmap_hloc.pipeline.options import make_options
from vidmap_hloc.pipeline.outputs import write_results
from vidmap_hloc.pipeline.report import DoubtfulRunError, Report, make_report
from vidmap_hloc.pipeline.report_page import write_report_page
from vidmap_hloc.pipeline.solve import solve
from vidmap_hloc.pipeline.wording import VIDEO_TERMS
from vidmap_hloc.scene.correspondences import Timeline
from vidmap_hloc.support.progress import Progress
from vidmap_hloc.support.threads import Background, choose_threads, single_threaded_libraries
from vidmap_hloc.viewer.reconstruction import ShownRun
from vidmap_hloc.viewer.thumbnails import Thumbnails

AnyPath = str | PathLike[str]


def run(
    video: AnyPath,
    output: AnyPath,
    *,
    camera: AnyPath | None = None,
    depth_dir: AnyPath | None = None,
    mask: AnyPath | None = None,
    preset: str = "cpu",
    quality: str = "balanced",
    settings: Mapping[str, object] | None = None,
    threads: int | None = None,
    progress: bool = False,
    strict: bool = False,
) -> Report:
    """Do what `vidmap run` does, and return the content of report.json.

    `video` is a video file or a folder of frames. `settings` takes the keys of `--set`. Raises
    InputError for bad input, and ReconstructionError if there is no trustworthy result, or with
    `strict` if any frame is doubtful.
    """
    options = make_options(preset, quality, settings)
    threads = choose_threads(threads)
    footage = Footage(Path(video), _optional_path(mask), _optional_path(depth_dir))
    camera_path = _optional_path(camera)
    stages = Progress(visible=progress)
    with single_threaded_libraries():
        with stages.stage("opening"):
            inputs = open_inputs(footage, options, threads)
        held = camera_path and read_camera(camera_path, inputs.source.size)
        given = [*vars(footage).values(), camera_path]
        with claim_output(Path(output), RunFolder(Path(output)).owned_patterns(), given) as folder:
            try:
                return _run_into(RunFolder(folder), inputs, held, strict, stages)
            except OSError as error:
                raise write_error(folder, error) from error


def _optional_path(path: AnyPath | None) -> Path | None:
    return None if path is None else Path(path)


def _run_into(
    folder: RunFolder,
    inputs: Inputs,
    camera: pycolmap.Camera | None,
    strict: bool,
    progress: Progress,
) -> Report:
    files, options, threads = folder.hloc, inputs.options, inputs.threads
    folder.remove_results()
    tracked, matches = run_front_end(inputs, folder, progress)
    with progress.stage("reading matches"):
        pairs = list(matches.pairs)
        video = read_keyframes(files.features, camera).with_pairs(pairs)
    correspondences = video.correspondences
    following = partial(read_following_frames, files.features, correspondences.names)
    # HDF5 takes long over many small arrays, so the mapper does not wait for them.
    with Background(threads) as writing:
        with progress.stage("writing matches"):
            writing.start(lambda: replace(matches, pairs=writing.interruptible(pairs)).write(files))
        solved = solve(
            correspondences,
            Timeline(np.array(tracked.frame_indices), video.frame_indices, following),
            options.mapper,
            hold_cameras=camera is not None,
            wants_metres=tracked.depth_gaps is not None,
            threads=threads,
            progress=progress,
        )
    pictures = tracked.store.pictures()
    thumbnails = Thumbnails(solved.sparse_map, lambda image: pictures[image].rgb())
    with progress.stage("writing results"):
        colors = write_results(
            folder, solved, correspondences, tracked.store, thumbnails.rgb, threads
        )
        write_left_out(
            folder.left_out, solved.sparse_map, correspondences.keypoints.offsets, tracked
        )
    report = make_report(inputs.footage.path, options.video, solved, tracked, progress.seconds)
    assert correspondences.times is not None
    shown = ShownRun(
        sparse_map=solved.sparse_map,
        frames=solved.frames,
        trust=solved.trust,
        colors=colors,
        keypoints=correspondences.keypoints,
        frame_indices=video.frame_indices,
        times=correspondences.times,
        thumbnails=thumbnails,
    )
    write_report_page(folder.page, shown, report, threads)
    # Last, so that it marks a finished run.
    report.write(folder.report)
    if refusal := solved.refusal(strict, VIDEO_TERMS):
        raise DoubtfulRunError(refusal, report)
    return report
