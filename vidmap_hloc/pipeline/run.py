"""The main job."""

from collections.abc import Mapping
from dataclasses import replace
from os import PathLike
from pathlib import Path

import pycolmap

from vidmap_hloc.formats.atomic import write_error
from vidmap_hloc.formats.camera import read_camera
from vidmap_hloc.formats.hloc_reader import read_following_frames, read_keyframes
from vidmap_hloc.formats.output_folder import claim_output
from vidmap_hloc.mapping.frames import pose_all_frames
from vidmap_hloc.mapping.mapper import reconstruct
from vidmap_hloc.options import Options, make_options
from vidmap_hloc.parallel import Background, choose_threads, single_threaded_libraries
from vidmap_hloc.pipeline import outputs
from vidmap_hloc.pipeline.front_end import Footage, FrontEnd, HlocFiles
from vidmap_hloc.pipeline.report import Report, make_report
from vidmap_hloc.pipeline.report_page import write_report_page
from vidmap_hloc.progress import Progress
from vidmap_hloc.viewer.reconstruction import Solution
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
) -> Report:
    """Do what `vidmap run` does, and return the content of report.json.

    `video` is a video file or a folder of frames. `settings` takes the keys of `--set`. Raises
    InputError for bad input, and ReconstructionError if there is no trustworthy result.
    """
    options = make_options(preset, quality, settings)
    threads = choose_threads(threads)
    footage = Footage(Path(video), _optional_path(mask), _optional_path(depth_dir))
    camera_path = _optional_path(camera)
    tracker = Progress(visible=progress)
    with single_threaded_libraries():
        with tracker.stage("opening"):
            front_end = FrontEnd(footage, options, threads, tracker)
        held = camera_path and read_camera(camera_path, front_end.source.size)
        inputs = [*vars(footage).values(), camera_path]
        with claim_output(Path(output), outputs.OWNED, inputs) as folder:
            try:
                return _solve(footage.path, front_end, held, folder, options, threads, tracker)
            except OSError as error:
                raise write_error(folder, error) from error


def _optional_path(path: AnyPath | None) -> Path | None:
    return None if path is None else Path(path)


def _solve(
    source: Path,
    front_end: FrontEnd,
    camera: pycolmap.Camera | None,
    folder: Path,
    options: Options,
    threads: int,
    progress: Progress,
) -> Report:
    files = HlocFiles.inside(folder)
    outputs.remove_results(folder)
    tracked, matches = front_end.run(folder / outputs.CACHE, files)
    with progress.stage("reading matches"):
        pairs = list(matches.pairs)
        video = read_keyframes(files.features, camera).with_pairs(pairs)
    correspondences = video.correspondences
    # HDF5 takes long over many small arrays, so the mapper does not wait for them.
    with Background(threads) as writing:
        with progress.stage("writing matches"):
            writing.start(lambda: replace(matches, pairs=writing.interruptible(pairs)).write(files))
        mapped = reconstruct(correspondences, options.mapper, camera is not None, threads, progress)
    with progress.stage("posing frames"):
        following = read_following_frames(files.features, correspondences.names)
        frames = pose_all_frames(mapped, video.frame_indices, following)
    order = sorted(range(len(frames)), key=lambda part: -len(frames[part].indices))
    frames = [frames[part] for part in order]
    sparse_map = replace(mapped.sparse_map, parts=[mapped.sparse_map.parts[part] for part in order])
    pictures = tracked.store.pictures()
    thumbnails = Thumbnails(sparse_map, lambda image: pictures[image].rgb())
    with progress.stage("writing results"):
        colors = outputs.write_results(
            folder, sparse_map, frames, correspondences, tracked.store, thumbnails.rgb, threads
        )
    report = make_report(source, options.video, sparse_map, frames, tracked, progress.seconds)
    assert correspondences.times is not None
    solution = Solution(
        sparse_map=sparse_map,
        frames=frames,
        colors=colors,
        keypoints=correspondences.keypoints,
        frame_indices=video.frame_indices,
        times=correspondences.times,
        thumbnails=thumbnails,
    )
    write_report_page(folder / outputs.PAGE, solution, report, threads)
    # Last, so that it marks a finished run.
    report.write(folder / outputs.REPORT)
    return report
