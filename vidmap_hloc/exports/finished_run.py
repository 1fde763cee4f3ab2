"""An output folder of `vidmap run`, as its report describes it."""

import json
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from vidmap_hloc.formats.run_folder import REPORT_VERSION, RunFolder
from vidmap_hloc.support.errors import InputError
from vidmap_hloc.support.listing import frames_in
from vidmap_hloc.support.settings import apply_settings
from vidmap_hloc.video.options import VideoOptions


@dataclass(frozen=True)
class FinishedRun:
    folder: RunFolder
    video: Path
    video_options: VideoOptions
    part_frames: list[np.ndarray]  # the frame indices of each part
    doubtful: np.ndarray  # frame indices; the first release listed none
    stretch: np.ndarray  # (2,) see `LensParameter`


def read_finished_run(folder: Path, video: Path | None = None) -> FinishedRun:
    """`video` stands in for the input that the report names."""
    files = RunFolder(folder)
    path = files.report
    if not path.is_file():
        raise InputError(
            f"{folder} has no report.json. Give the output folder of a finished `vidmap run`."
        )
    try:
        report = json.loads(path.read_bytes())
        if report["format_version"] != REPORT_VERSION:
            raise ValueError(report["format_version"])
        part_frames = [frames_in(part["frames"]) for part in report["parts"]]
        doubtful = frames_in([doubt["frames"] for doubt in report.get("doubtful", [])])
        options = apply_settings(VideoOptions(), dict(report["video_options"]))
        stretch = np.array(report.get("stretch", [0, 0]), float).reshape(2)
        return FinishedRun(
            files, video or Path(report["input"]), options, part_frames, doubtful, stretch
        )
    except (OSError, ValueError, KeyError, TypeError, InputError):
        raise damaged(path) from None


def damaged(path: Path) -> InputError:
    return InputError(f"{path} is missing, damaged or from another version. Run the video again.")
