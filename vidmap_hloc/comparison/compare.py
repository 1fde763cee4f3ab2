"""A whole comparison, from the input to the table."""

import math
from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from vidmap_hloc.comparison import jobs
from vidmap_hloc.comparison.frames import (
    Placed,
    SharedFrames,
    frames_of_names,
    place_truth,
    save_frames,
)
from vidmap_hloc.comparison.isolation import Step
from vidmap_hloc.comparison.plot import write_plot
from vidmap_hloc.comparison.rows import Row, with_metrics
from vidmap_hloc.comparison.runner import DATABASE, OUR_RUN, SIFT, TRACKS, Runner
from vidmap_hloc.comparison.table import json_text, table_text
from vidmap_hloc.formats import output_names
from vidmap_hloc.formats.atomic import write_text
from vidmap_hloc.formats.camera import read_camera
from vidmap_hloc.formats.database_file import is_sqlite
from vidmap_hloc.formats.database_reader import read_database
from vidmap_hloc.formats.hloc_reader import read_tracked_video
from vidmap_hloc.formats.output_folder import claim_output
from vidmap_hloc.formats.run_folder import HlocFiles, RunFolder
from vidmap_hloc.formats.trajectory import read_trajectory, write_tum
from vidmap_hloc.interop.options import MatchMapperOptions, MatchOptions
from vidmap_hloc.pipeline.options import make_options
from vidmap_hloc.support.errors import InputError, ReconstructionError
from vidmap_hloc.support.settings import apply_settings
from vidmap_hloc.support.threads import choose_threads
from vidmap_hloc.video.depth import DepthFolder
from vidmap_hloc.video.source import open_frames
from vidmap_hloc.viewer.comparison import write_comparison

_RESULTS = ("compare.md", "compare.json", "compare.png", "compare.html")
_RUNS = "runs"
_USUAL_FRAME_COUNT = 150
_MIN_FRAMES = 3  # for an alignment


@dataclass(frozen=True)
class Request:
    source: Path  # a video, a folder of frames or a COLMAP database
    output: Path
    mappers: Collection[str]
    run_keywords: dict[str, Any]  # of `vidmap_hloc.run`
    groundtruth: Path | None = None
    time_offset: float = 0.0
    every: int | None = None
    same_tracks: bool = False
    timeout: float | None = None


def compare(request: Request) -> tuple[list[Row], str]:
    """The rows, and their table. A method's failure is a row."""
    keywords = request.run_keywords
    threads = choose_threads(keywords["threads"])
    is_database = is_sqlite(request.source) or request.source.suffix == ".db"
    contest = (_DatabaseContest if is_database else _VideoContest)(request)
    inputs = [request.source, request.groundtruth]
    inputs += [keywords[name] for name in ("camera", "depth_dir", "mask", "timestamps")]
    with claim_output(request.output, output_names.of_comparison(), inputs) as output:
        # In a new folder, no cached stage can falsify the times.
        runner = Runner(output.new / _RUNS, threads, request.timeout)
        runner.folder.mkdir()
        rows, frames, truth = contest.run(runner)
        rows = with_metrics(rows, truth) if truth else rows
        table = _write_results(output.new, rows, frames, truth, runner)
        output.publish()
    return rows, table


def our_run(output: Path) -> RunFolder:
    return RunFolder(output / _RUNS / OUR_RUN)


class _Contest:
    """Making one checks the input; `run` gives the rows, the shared frames and their truth."""

    def __init__(self, request: Request) -> None:
        self._request = request
        self._keywords = request.run_keywords
        self._truth = read_trajectory(request.groundtruth) if request.groundtruth else None

    def _check_depth(self, options: MatchOptions) -> None:
        if self._keywords["depth_dir"]:
            DepthFolder(self._keywords["depth_dir"], None, options.depth_scale)

    def _truth_at(self, frames: SharedFrames) -> Placed | None:
        return place_truth(self._truth, frames, self._request.time_offset) if self._truth else None


class _DatabaseContest(_Contest):
    def __init__(self, request: Request) -> None:
        super().__init__(request)
        for_videos = {
            "--every": request.every,
            "--same-tracks": request.same_tracks,
            "--camera": self._keywords["camera"],
            "--mask": self._keywords["mask"],
            "--timestamps": self._keywords["timestamps"],
        }
        if flag := next(filter(for_videos.get, for_videos), None):
            raise InputError(f"{flag} is for a video, but {request.source} is a database.")
        settings = dict(self._keywords["settings"])
        video = {"video.fps": settings.pop("video.fps")} if "video.fps" in settings else {}
        fps = make_options(settings=video).video.fps if video else None
        if "video.depth_scale" in settings:
            settings["matches.depth_scale"] = settings.pop("video.depth_scale")
        self._options = apply_settings(MatchMapperOptions(), settings)
        self._check_depth(self._options.matches)
        self._frames = frames_of_names(read_database(request.source).correspondences.names, fps)
        self._placed_truth = self._truth_at(self._frames)

    def run(self, runner: Runner) -> tuple[list[Row], SharedFrames, Placed | None]:
        request, frames, depth_dir = self._request, self._frames, self._keywords["depth_dir"]
        rows = runner.map_all(
            request.mappers, DATABASE, request.source, None, frames, self._options, depth_dir
        )
        return rows, frames, self._placed_truth


class _VideoContest(_Contest):
    def __init__(self, request: Request) -> None:
        super().__init__(request)
        if request.same_tracks and request.every:
            raise InputError("With --same-tracks the frames are our keyframes. Leave out --every.")
        # The peers get pictures of one size.
        settings = {**(self._keywords["settings"] or {}), "video.turn_sideways": False}
        self._keywords = self._keywords | {"settings": settings}
        options = make_options(*(self._keywords[key] for key in ("preset", "quality", "settings")))
        # The peers get the user's masks, but not those that we find.
        video = replace(options.video, auto_mask=False)
        mask, timestamps = self._keywords["mask"], self._keywords["timestamps"]
        self._source = open_frames(request.source, video, mask, timestamps=timestamps)
        self._camera = self._keywords["camera"] and (self._keywords["camera"], self._source.size)
        if self._camera:
            read_camera(*self._camera)
        matches = MatchOptions(hold_cameras=bool(self._camera), depth_scale=video.depth_scale)
        self._check_depth(matches)
        self._options = MatchMapperOptions(matches, options.mapper)

    def run(self, runner: Runner) -> tuple[list[Row], SharedFrames, Placed | None]:
        request = self._request
        images, masks = runner.folder / "images", runner.folder / "masks"
        frames = save_frames(self._source, self._chosen_frames(runner), images, masks)
        if len(frames.names) < _MIN_FRAMES:
            raise InputError(
                f"There are only {len(frames.names)} frames to compare. Lower --every."
            )
        truth = self._truth_at(frames)
        map_all = partial(
            runner.map_all,
            frames=frames,
            options=self._options,
            depth_dir=self._keywords["depth_dir"],
        )

        rows = []
        if request.same_tracks:
            rows.append(runner.our_row(frames))
            database = runner.folder / "tracks.db"
            stored = self._store_tracks(runner, database, rows[0])
            rows += map_all(set(request.mappers) - {"vidmap"}, TRACKS, database, stored)
        elif "vidmap" in request.mappers:
            runner.run_ours(request.source, self._keywords)
            rows.append(runner.our_row(frames))

        database = runner.folder / "sift.db"
        arguments = database, images, masks, frames.names, self._camera, runner.threads
        matching = runner.step("sift_matching", partial(jobs.match_sift, *arguments))
        return rows + map_all(request.mappers, SIFT, database, matching), frames, truth

    def _chosen_frames(self, runner: Runner) -> Collection[int]:
        if not self._request.same_tracks:
            usual = math.ceil((self._source.expected_frames or 1) / _USUAL_FRAME_COUNT)
            return range(0, 2**31, self._request.every or usual)
        step = runner.run_ours(self._request.source, self._keywords)
        files = HlocFiles.inside(runner.run_folder)
        if not files.pairs.exists():
            raise ReconstructionError(f"There are no tracks to share. {step.failure}")
        video = read_tracked_video(files.features, files.matches, files.pairs, None)
        return set(video.frame_indices.tolist())

    def _store_tracks(self, runner: Runner, database: Path, ours: Row) -> Step:
        """The step's time includes that of the tracking."""
        arguments = database, runner.run_folder, self._camera, runner.threads
        step = runner.step("track_export", partial(jobs.store_tracks, *arguments))
        return replace(step, seconds=step.seconds + (ours.matching_seconds or 0))


def _write_results(
    folder: Path, rows: list[Row], frames: SharedFrames, truth: Placed | None, runner: Runner
) -> str:
    table_path, json_path, plot_path, page_path = (folder / name for name in _RESULTS)
    table = table_text(rows, len(frames.names))
    write_text(table_path, table)
    write_text(json_path, json_text(rows, frames.names, runner.steps, runner.threads))
    placed = {row.label: row.placed for row in rows if row.placed and row.posed >= _MIN_FRAMES}
    trajectories = {label: poses.on(frames.clock) for label, poses in placed.items()}
    for label, trajectory in trajectories.items():
        write_tum(runner.folder / f"{label.lower().replace(' ', '_')}.txt", trajectory)
    if placed:
        write_plot(plot_path, placed, truth)
        write_comparison(page_path, trajectories, truth.on(frames.clock) if truth else None)
    return table
