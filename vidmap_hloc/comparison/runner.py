"""Runs the methods one after another, and keeps a row for each."""

import sys
from collections.abc import Callable, Collection
from dataclasses import replace
from functools import partial
from itertools import takewhile
from pathlib import Path
from typing import Any

from vidmap_hloc.comparison import jobs
from vidmap_hloc.comparison.frames import SharedFrames, place_trajectory
from vidmap_hloc.comparison.isolation import Step, run_isolated
from vidmap_hloc.comparison.rows import Row, with_models
from vidmap_hloc.formats.run_folder import RunFolder
from vidmap_hloc.formats.trajectory import read_trajectory
from vidmap_hloc.interop.options import MatchMapperOptions
from vidmap_hloc.pipeline.run import run
from vidmap_hloc.support.errors import InputError

TRACKS, SIFT, DATABASE = "tracks", "SIFT", "database"
OUR_RUN = "vidmap_on_tracks"
# The stages of a run before this one make the matches.
_FIRST_MAPPING_STAGE = "reading matches"


class Runner:
    """Everything that the methods write goes into `folder`."""

    def __init__(self, folder: Path, threads: int, timeout: float | None) -> None:
        self.folder = folder
        self.threads = threads
        self.run_folder = folder / OUR_RUN
        self.steps: dict[str, Step] = {}
        self._timeout = timeout

    def step(self, name: str, job: Callable[[], object]) -> Step:
        print(f"Running {name.replace('_', ' ')}", file=sys.stderr, flush=True)
        self.steps[name] = run_isolated(job, self.folder / f"{name}.log", self._timeout)
        return self.steps[name]

    def run_ours(self, video: Path, keywords: dict[str, Any]) -> Step:
        step = self.step(OUR_RUN, partial(run, video, self.run_folder, **keywords))
        if step.is_bad_input:
            raise InputError(step.failure)
        return step

    def our_row(self, frames: SharedFrames) -> Row:
        """After `run_ours`."""
        step = self.steps[OUR_RUN]
        row = Row("VidMap", TRACKS, peak_memory=step.peak_memory, failure=step.failure)
        if step.failure:
            return row
        stages = step.result.seconds
        matching = sum(stages[name] for name in takewhile(_FIRST_MAPPING_STAGE.__ne__, stages))
        return replace(
            with_models(row, RunFolder(self.run_folder).sparse, frames),
            matching_seconds=matching,
            mapping_seconds=step.seconds - matching,
            placed=place_trajectory(read_trajectory(self.run_folder), frames),
        )

    def map_all(
        self,
        mappers: Collection[str],
        matches: str,
        database: Path,
        matching: Step | None,
        frames: SharedFrames,
        options: MatchMapperOptions,
        depth_dir: Path | None,
    ) -> list[Row]:
        """A row for each mapper on one database, which the step `matching` has made."""
        hold = options.matches.hold_cameras
        job_of = {
            "VidMap": partial(jobs.map_with_vidmap, options=options, depth_dir=depth_dir),
            "GLOMAP": partial(jobs.map_with_glomap, hold_cameras=hold),
            "COLMAP": partial(jobs.map_with_colmap, hold_cameras=hold),
        }
        rows = []
        for mapper, job in job_of.items():
            if mapper.lower() not in mappers:
                continue
            if matching is not None and matching.failure:
                rows.append(Row(mapper, matches, failure=f"No matches. {matching.failure}"))
                continue
            name = f"{mapper}_on_{matches}".lower()
            step = self.step(name, partial(job, database, self.folder / name, threads=self.threads))
            peaks = [part.peak_memory for part in (matching, step) if part and part.peak_memory]
            seconds = matching.seconds if matching else None
            row = Row(
                mapper, matches, seconds, step.seconds, max(peaks, default=None), step.failure
            )
            rows.append(row if step.failure else with_models(row, self.folder / name, frames))
        return rows
