"""The main job."""

from collections.abc import Mapping
from dataclasses import replace
from os import PathLike
from pathlib import Path

import pycolmap

from vidmap_hloc.formats.atomic import write_error
from vidmap_hloc.formats.camera import read_camera
from vidmap_hloc.formats.output_folder import claim_output
from vidmap_hloc.formats.run_folder import RunFolder
from vidmap_hloc.geometry.camera_models import MODELS, PANORAMA
from vidmap_hloc.pipeline.front_end.inputs import Footage, Inputs, open_inputs
from vidmap_hloc.pipeline.left_out import read_left_out, write_left_out
from vidmap_hloc.pipeline.options import Options, make_options
from vidmap_hloc.pipeline.outputs import write_results
from vidmap_hloc.pipeline.passes import best_pass
from vidmap_hloc.pipeline.report import DoubtfulRunError, Report, make_report
from vidmap_hloc.pipeline.report_page import write_report_page
from vidmap_hloc.pipeline.wording import VIDEO_TERMS
from vidmap_hloc.support.errors import InputError
from vidmap_hloc.support.progress import Progress
from vidmap_hloc.support.threads import choose_threads, single_threaded_libraries
from vidmap_hloc.viewer.reconstruction import ShownRun
from vidmap_hloc.viewer.thumbnails import Thumbnails

AnyPath = str | PathLike[str]


def run(
    video: AnyPath,
    output: AnyPath,
    *,
    camera: AnyPath | None = None,
    camera_model: str | None = None,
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
    of_model = {} if camera_model is None else {"mapper.camera_model": camera_model}
    options = make_options(preset, quality, of_model | dict(settings or {}))
    threads = choose_threads(threads)
    footage = Footage(Path(video), _optional_path(mask), _optional_path(depth_dir))
    camera_path = _optional_path(camera)
    options = _with_projection(options, camera_path)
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


def _with_projection(options: Options, camera_path: Path | None) -> Options:
    """A camera or a model that the user names also says whether the video is a panorama."""
    named = options.mapper.camera_model
    if camera_path is not None:
        held = read_camera(camera_path, None).model.name
        if named in MODELS and named != held:
            raise InputError(
                f"--camera holds a {held} fixed, so no {named} can be estimated. Leave one out."
            )
        named = held
    if named not in MODELS:
        return options
    projection = "equirectangular" if named == PANORAMA else "lens"
    if options.video.projection not in ("auto", projection):
        raise InputError(f"video.projection is {options.video.projection}, which {named} is not.")
    return replace(options, video=replace(options.video, projection=projection))


def _optional_path(path: AnyPath | None) -> Path | None:
    return None if path is None else Path(path)


def _run_into(
    folder: RunFolder,
    inputs: Inputs,
    camera: pycolmap.Camera | None,
    strict: bool,
    progress: Progress,
) -> Report:
    options, threads = inputs.options, inputs.threads
    folder.remove_results()
    best = best_pass(folder, inputs, camera, progress)
    tracked, correspondences, solved = best.tracked, best.correspondences, best.solved
    pictures = tracked.store.pictures()
    thumbnails = Thumbnails(
        solved.sparse_map,
        lambda image: pictures[image].rgb(),
        lambda image: read_left_out(folder.left_out, best.keyframes[image]),
    )
    with progress.stage("writing results"):
        offsets = correspondences.keypoints.offsets
        write_left_out(folder.left_out, solved.sparse_map, offsets, tracked)
        colors = write_results(
            folder, solved, correspondences, tracked.store, thumbnails.rgb, threads
        )
    report = make_report(inputs.footage.path, options.video, solved, tracked, progress.seconds)
    assert correspondences.times is not None
    shown = ShownRun(
        sparse_map=solved.sparse_map,
        frames=solved.frames,
        trust=solved.trust,
        colors=colors,
        keypoints=correspondences.keypoints,
        frame_indices=best.keyframes,
        times=correspondences.times,
        thumbnails=thumbnails,
    )
    write_report_page(folder.page, shown, report, threads)
    # Last, so that it marks a finished run.
    report.write(folder.report)
    if refusal := solved.refusal(strict, VIDEO_TERMS):
        raise DoubtfulRunError(refusal, report)
    return report
