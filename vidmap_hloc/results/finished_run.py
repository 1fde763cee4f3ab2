"""An output folder of `vidmap run`, as its report describes it."""

import json
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from vidmap_hloc.formats.run_folder import REPORT_VERSIONS, InputFiles, RunFolder
from vidmap_hloc.results.report import Report
from vidmap_hloc.support.errors import InputError
from vidmap_hloc.support.listing import frames_in
from vidmap_hloc.support.settings import apply_settings
from vidmap_hloc.video.options import VideoOptions


@dataclass(frozen=True)
class FinishedInput:
    files: InputFiles
    video: Path
    video_options: VideoOptions
    part_frames: list[np.ndarray]  # its frame indices in each part
    doubtful: np.ndarray  # frame indices; the first release listed none
    weak: np.ndarray  # frame indices
    segments: list[tuple[int, np.ndarray]]  # the part of each, and its frame indices there
    stretch: np.ndarray  # (2,) see `LensParameter`
    readout: float  # 0 for frames out of order, whose neighbours say nothing of their motion
    read_by_columns: bool
    frame_files: dict[str, float]  # see `Report`; may be empty
    turns: dict[int, int]  # of sideways pictures, by frame index; see `Report`


@dataclass(frozen=True)
class FinishedRun:
    folder: RunFolder
    report: Report
    inputs: list[FinishedInput]  # the chosen ones
    ups: list[np.ndarray | None]  # of each part, as a sensor or its edges gave it

    @property
    def num_parts(self) -> int:
        return len(self.ups)

    def of_segment(self, number: int) -> tuple["FinishedRun", int]:
        """With every other frame in doubt, and the segment's part."""
        count = len(self.inputs[0].segments)
        if not 0 <= number < count:
            remedy = f"Give --segment from 0 to {count - 1}." if count else "Its report lists none."
            raise InputError(f"{self.folder.path} has no segment {number}. {remedy}")
        inputs = [
            replace(
                own, doubtful=np.setdiff1d(np.concatenate(own.part_frames), own.segments[number][1])
            )
            for own in self.inputs
            if len(own.segments[number][1])
        ]
        if not inputs:
            raise InputError(f"{self.inputs[0].files.name} has no frame in segment {number}.")
        return replace(self, inputs=inputs), inputs[0].segments[number][0]


def read_finished_run(
    folder: Path, video: Path | None = None, name: str | None = None
) -> FinishedRun:
    """With all inputs, or that of a `name`. `video` stands in for the report's file."""
    files = RunFolder(folder)
    path = files.report
    if not path.is_file():
        raise InputError(
            f"{folder} has no report.json. Give the output folder of a finished `vidmap run`."
        )
    try:
        report = json.loads(path.read_bytes())
        if report["format_version"] not in REPORT_VERSIONS:
            raise ValueError(report["format_version"])
        inputs = [_input(own, files) for own in report.get("inputs", [report | {"name": ""}])]
        ups = [_unit(part["up"]) if "up" in part else None for part in report["parts"]]
        if {len(own.part_frames) for own in inputs} != {len(ups)}:
            raise ValueError(path)
        if len({len(own.segments) for own in inputs}) > 1:
            raise ValueError(path)
        whole = Report.of(report, folder.absolute())
    except (OSError, ValueError, LookupError, TypeError, InputError):
        raise damaged(path) from None
    names = ", ".join(own.files.name for own in inputs)
    if name is not None:
        inputs = [own for own in inputs if own.files.name == name]
        if not inputs:
            remedy = f"Choose from {names}." if names else "It has one: leave out --input."
            raise InputError(f"{folder} has no input {name!r}. {remedy}")
    if video is not None:
        if len(inputs) > 1:
            raise InputError(f"--video stands for one input. Choose it with --input: {names}.")
        inputs = [replace(inputs[0], video=video)]
    return FinishedRun(files, whole, inputs, ups)


def _input(content: dict[str, Any], folder: RunFolder) -> FinishedInput:
    if Path(name := content["name"]).name != name:
        raise ValueError(name)
    options = apply_settings(VideoOptions(), dict(content["video_options"]))
    # Reports without `frame_files` state a rate for any input, but it timed only folders.
    if "frame_files" not in content and Path(content["input"]).is_file():
        options = replace(options, fps=None)
    files = {own: float(time) for own, time in dict(content.get("frame_files") or {}).items()}
    if any(Path(own).name != own for own in files):
        raise ValueError(files)
    camera = content["camera"]
    return FinishedInput(
        folder.of_input(name),
        Path(content["input"]),
        options,
        [frames_in(part["frames"]) for part in content["parts"]],
        frames_in([doubt["frames"] for doubt in content.get("doubtful", [])]),
        np.array(content["weak_frames"], int),
        [(int(own["part"]), frames_in(own["frames"])) for own in content.get("segments", [])],
        np.array(content.get("stretch", [0, 0]), float).reshape(2),
        0.0 if content.get("frame_order") else float(content["readout"]),
        bool(content.get("read_by_columns", camera["height"] > camera["width"])),
        files,
        {
            index: int(own["quarters"])
            for own in content.get("turned", [])
            for index in frames_in(own["frames"]).tolist()
        },
    )


def _unit(values: object) -> np.ndarray:
    vector = np.array(values, float).reshape(3)
    if not abs(np.linalg.norm(vector) - 1) < 1e-3:
        raise ValueError(values)
    return vector / np.linalg.norm(vector)


def damaged(path: Path) -> InputError:
    return InputError(f"{path} is missing, damaged or from another version. Run the video again.")
