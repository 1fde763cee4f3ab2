"""What a run found, and what the user should know about it."""

import json
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from vidmap_hloc.formats.atomic import write_text
from vidmap_hloc.formats.run_folder import REPORT_VERSION
from vidmap_hloc.geometry.lenses import focals_of
from vidmap_hloc.pipeline.front_end.schedule import Tracked
from vidmap_hloc.pipeline.solve import Solved
from vidmap_hloc.pipeline.wording import VIDEO_TERMS, word_findings, word_reason
from vidmap_hloc.scene.findings import Finding, Kind
from vidmap_hloc.support.errors import ReconstructionError
from vidmap_hloc.support.listing import frame_ranges
from vidmap_hloc.video.options import VideoOptions


@dataclass(frozen=True)
class Report:
    """The content of report.json. Unless stated otherwise it is about the longest part."""

    input: str  # absolute, so that exports find it
    video_options: dict[str, object]  # with which it was read
    frames: int  # read from the input
    posed: int
    keyframes: int
    points: int
    focal: float  # pixels; with a zoom, the median
    camera: dict[str, object]
    readout: float  # seconds; 0 for a global shutter
    metric: bool
    parallax: bool
    reprojection_error: float  # mean, in pixels
    parts: list[dict[str, object]]  # all of them
    weak_frames: list[int]  # of all parts
    loops: dict[str, int]  # of all parts
    keyframes_without_depth: int | None
    keypoints_in_depth_holes: int | None
    warnings: list[str]
    seconds: dict[str, float]
    trusted: int  # frames that are neither doubtful nor weak
    doubtful: list[dict[str, Any]]  # of all parts
    focal_sigma: float  # of the log focal
    stretch: list[float]  # of the picture's sides; zeros if there is none

    def write(self, path: Path) -> None:
        content = {"format_version": REPORT_VERSION, **asdict(self)}
        write_text(path, json.dumps(content, indent=2, allow_nan=False) + "\n")


class DoubtfulRunError(ReconstructionError):
    """The files are written, but the run is no success."""

    def __init__(self, message: str, report: Report) -> None:
        super().__init__(message)
        self.report = report

    def __reduce__(self) -> tuple[type, tuple[str, Report]]:
        return type(self), (str(self), self.report)


def make_report(
    video: Path,
    video_options: VideoOptions,
    solved: Solved,
    tracked: Tracked,
    seconds: dict[str, float],
) -> Report:
    sparse_map, frames = solved.sparse_map, solved.frames
    main, path, gaps = sparse_map.parts[0], frames[0], tracked.depth_gaps
    camera = sparse_map.cameras[sparse_map.camera_indices[main.images[0]]]
    weak = np.sort(np.concatenate([part.indices[part.is_weak] for part in frames]))
    return Report(
        input=str(video.resolve()),
        video_options=asdict(video_options),
        frames=len(tracked.frame_indices),
        posed=len(path.indices),
        keyframes=len(main.images),
        points=len(main.points),
        focal=float(np.median(path.focals) if sparse_map.zooming else focals_of(camera).mean()),
        camera={
            "model": camera.model.name,
            "width": camera.width,
            "height": camera.height,
            "params": camera.params.tolist(),
        },
        readout=sparse_map.readout,
        metric=main.metric,
        parallax=main.has_parallax,
        reprojection_error=float(main.errors.mean()) if len(main.errors) else 0.0,
        parts=[
            {
                "frames": frame_ranges(poses.indices),
                "metric": part.metric,
                "parallax": part.has_parallax,
            }
            for part, poses in zip(sparse_map.parts, frames, strict=True)
        ],
        weak_frames=weak.tolist(),
        loops={"found": len(sparse_map.loops), "accepted": int(sparse_map.loop_accepted.sum())},
        keyframes_without_depth=gaps.keyframes if gaps else None,
        keypoints_in_depth_holes=gaps.keypoints if gaps else None,
        warnings=tracked.warnings + word_findings(solved.findings, VIDEO_TERMS),
        seconds={stage: round(value, 3) for stage, value in seconds.items()},
        trusted=int(solved.trusted(0).sum()),
        doubtful=_doubtful_stretches(solved.findings),
        focal_sigma=solved.focal_sigma,
        stretch=list(sparse_map.stretch),
    )


def _doubtful_stretches(findings: list[Finding]) -> list[dict[str, Any]]:
    stretches = sorted(
        (ends, word_reason(found.cause, VIDEO_TERMS))
        for found in findings
        if found.kind == Kind.DOUBTFUL
        for ends in frame_ranges(found.frames)
    )
    return [{"frames": ends, "reason": reason} for ends, reason in stretches]
