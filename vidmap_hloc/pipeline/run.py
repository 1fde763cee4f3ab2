"""The main job."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from numpy.typing import ArrayLike

from vidmap_hloc.formats import output_names
from vidmap_hloc.formats.output_folder import Output, claim_output
from vidmap_hloc.formats.run_folder import HlocFiles, RunFolder
from vidmap_hloc.pipeline.left_out import read_left_out, write_left_out
from vidmap_hloc.pipeline.memory_frames import stored_input
from vidmap_hloc.pipeline.options import make_options
from vidmap_hloc.pipeline.outputs import write_results
from vidmap_hloc.pipeline.passes import Plan
from vidmap_hloc.pipeline.reordering import in_input_order, solve_in_best_order
from vidmap_hloc.pipeline.report import DoubtfulRunError, make_report
from vidmap_hloc.pipeline.report_page import write_report_page
from vidmap_hloc.pipeline.request import AnyPath, EachPath, OpenInput, Request
from vidmap_hloc.pipeline.sensor_input import LocalSensors
from vidmap_hloc.pipeline.several.schedule import solve_several
from vidmap_hloc.pipeline.solved_run import SolvedInput, SolvedRun
from vidmap_hloc.pipeline.wording import video_terms
from vidmap_hloc.results.report import Report
from vidmap_hloc.scene.input_timeline import InputTimeline
from vidmap_hloc.support.errors import InputError, ReconstructionError
from vidmap_hloc.support.progress import Progress
from vidmap_hloc.support.threads import choose_threads, single_threaded_libraries
from vidmap_hloc.viewer.reconstruction import ShownRun
from vidmap_hloc.viewer.thumbnails import Thumbnails

# Enough for the colours of points, and for thumbnails.
_COLOR_PIXELS = 500_000


def run(
    video: AnyPath | Iterable[AnyPath] | Iterable[ArrayLike],
    output: AnyPath,
    *,
    fps: float | None = None,
    times: ArrayLike | None = None,
    camera: EachPath = None,
    camera_model: str | None = None,
    depth_dir: EachPath = None,
    depth_scale: float | None = None,
    mask: EachPath = None,
    timestamps: EachPath = None,
    rig: AnyPath | None = None,
    time_offset: Sequence[float] | None = None,
    gps: EachPath = None,
    imu: EachPath = None,
    imu_from_camera: EachPath = None,
    preset: str = "cpu",
    quality: str = "balanced",
    settings: Mapping[str, object] | None = None,
    threads: int | None = None,
    progress: bool = False,
    strict: bool = False,
) -> Report:
    """Do what `vidmap run` does, and return the content of report.json.

    `video` is a video file or a folder of frames, or a list of them. Their cameras, depths,
    masks, timestamps and logs are one for all, or a list with one or None for each. It may also be
    RGB pictures in memory, with their `fps` or their `times` in seconds. `settings` takes the keys
    of `--set`. Raises InputError for bad input, and ReconstructionError if there is no trustworthy
    result, or with `strict` if any frame is doubtful.
    """
    shortcuts = {
        "mapper.camera_model": camera_model,
        "video.depth_scale": depth_scale,
        "video.fps": fps,
    }
    chosen = {key: value for key, value in shortcuts.items() if value is not None}
    options = make_options(preset, quality, chosen | dict(settings or {}))
    threads, stages = choose_threads(threads), Progress(visible=progress)
    if times is not None and (fps or timestamps):
        raise InputError("`times` stands for `fps` and `timestamps`. Give only one of them.")
    paths, stored_times = stored_input(video, times, Path(output), threads)
    timestamps = stored_times or timestamps
    request = Request.of(
        paths, camera, mask, depth_dir, timestamps, rig, time_offset, (gps, imu, imu_from_camera)
    )
    with single_threaded_libraries():
        with stages.stage("opening"):
            given = request.open(options, threads)
        has_gps = any(own.sensors.fixes for own in given)
        names = output_names.of_run([own.name for own in given], has_gps)
        with claim_output(Path(output), names, request.files()) as claimed:
            done = _solve(claimed, given, stages)
            report = _write(RunFolder(claimed.new), done, threads, stages)
            claimed.publish()
    report = replace(report, folder=claimed.folder.absolute())
    if refusal := done.solved.refusal(strict, video_terms(done.input_timeline)):
        raise DoubtfulRunError(refusal, report)
    return report


def _solve(output: Output, given: Sequence[OpenInput], progress: Progress) -> SolvedRun:
    folder, files = RunFolder(output.folder), RunFolder(output.new).hloc
    try:
        if len(given) > 1:
            return solve_several(folder, files, given, progress)
        return _solve_one(folder, files, output.scratch, given[0], progress)
    except ReconstructionError:
        # Another mapper may solve these tracks. But they are no reason to give up a result.
        if files.pairs.exists() and not (folder.report.exists() or folder.trajectory.exists()):
            output.publish()
        raise


def _solve_one(
    folder: RunFolder, files: HlocFiles, scratch: Path, given: OpenInput, progress: Progress
) -> SolvedRun:
    inputs, camera = given.inputs, given.camera
    folder.claim_cache(inputs.footage.path)
    sensors = LocalSensors.of([given.sensors])
    plan = Plan(folder, inputs, scratch=scratch, sensors=sensors.each)
    try:
        best = solve_in_best_order(plan, camera, progress)
        plan = best.plan
    finally:
        if plan.files.pairs.exists():
            plan.files.move_to(files)
    only = SolvedInput(inputs.footage.path, inputs.options.video, best.tracked, given.warnings)
    placed = sensors.georeference(best.solved.sparse_map.parts)
    return SolvedRun(
        [only], InputTimeline(), best.correspondences, best.keyframes, best.solved, placed
    )


def _write(folder: RunFolder, done: SolvedRun, threads: int, progress: Progress) -> Report:
    solved, correspondences = done.solved, done.correspondences
    thumbnails = Thumbnails(
        solved.sparse_map,
        lambda image: done.rgb(image, _COLOR_PIXELS),
        lambda image: read_left_out(folder, done, image),
    )
    as_given = in_input_order(done)
    with progress.stage("writing results"):
        write_left_out(folder, done)
        colors = write_results(folder, as_given, thumbnails.rgb, threads)
    report = make_report(as_given, progress.seconds)
    assert correspondences.times is not None
    shown = ShownRun(
        sparse_map=solved.sparse_map,
        frames=solved.frames,
        trust=solved.trust,
        colors=colors,
        keypoints=correspondences.keypoints,
        frame_indices=done.keyframes,
        times=correspondences.times,
        thumbnails=thumbnails,
        input_timeline=done.input_timeline,
    )
    as_shown = report if as_given is done else make_report(done, progress.seconds)
    write_report_page(folder.page, shown, as_shown, threads)
    report.write(folder.report)
    return report
