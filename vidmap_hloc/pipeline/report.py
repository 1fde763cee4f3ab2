"""What a run found, and what the user should know about it."""

import json
from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np

from vidmap_hloc.formats.atomic import write_text
from vidmap_hloc.pipeline.front_end import Tracked
from vidmap_hloc.sparse_map import FramePoses, SparseMap
from vidmap_hloc.video.options import VideoOptions

FORMAT_VERSION = 1
_MAX_LISTED_RANGES = 8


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

    def write(self, path: Path) -> None:
        content = {"format_version": FORMAT_VERSION, **asdict(self)}
        write_text(path, json.dumps(content, indent=2, allow_nan=False) + "\n")


def frame_ranges(indices: np.ndarray) -> list[list[int]]:
    """Ascending indices as [first, last] runs."""
    runs = np.split(indices, 1 + np.flatnonzero(np.diff(indices) > 1))
    return [[int(run[0]), int(run[-1])] for run in runs if len(run)]


def _frames_text(indices: np.ndarray) -> str:
    ranges = frame_ranges(indices)
    listed = [str(a) if a == b else f"{a}-{b}" for a, b in ranges[:_MAX_LISTED_RANGES]]
    return "frames " + ", ".join(listed) + (" and more" if len(ranges) > len(listed) else "")


def make_report(
    video: Path,
    video_options: VideoOptions,
    sparse_map: SparseMap,
    frames: list[FramePoses],
    tracked: Tracked,
    seconds: dict[str, float],
) -> Report:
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
        focal=float(np.median(path.focals) if sparse_map.zooming else camera.mean_focal_length()),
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
        warnings=tracked.warnings + _warnings(sparse_map, frames, tracked, weak),
        seconds={stage: round(value, 3) for stage, value in seconds.items()},
    )


def _warnings(
    sparse_map: SparseMap, frames: list[FramePoses], tracked: Tracked, weak: np.ndarray
) -> list[str]:
    warnings = []
    if len(frames) > 1:
        warnings.append(
            f"The video falls into {len(frames)} parts that nothing ties together; trajectory.txt "
            f"holds the longest, {_frames_text(frames[0].indices)}."
        )
    unposed = np.setdiff1d(tracked.frame_indices, np.concatenate([part.indices for part in frames]))
    if len(unposed):
        warnings.append(f"No pose could be found for {_frames_text(unposed)}.")
    if sparse_map.joins:
        starts = np.array(tracked.store.indices)[list(sparse_map.joins)]
        warnings.append(
            f"Tracking breaks before {_frames_text(starts)}, and only loop closure joins the "
            "pieces. Places that look alike could have misled it."
        )
    if len(weak):
        warnings.append(
            f"Too few points are seen in {_frames_text(weak)}; a motion prior holds them."
        )
    for part, poses in zip(sparse_map.parts, frames, strict=True):
        if not part.has_parallax:
            warnings.append(
                f"There is no parallax in {_frames_text(poses.indices)}, so only rotations are "
                "given, with no translation and no points."
            )
    if sparse_map.focal_is_guess:
        warnings.append(
            "The motion does not fix the focal length, which is held near its prior. Depths along "
            "the view may be stretched; give --camera if you know the lens."
        )
    if sparse_map.zooming:
        low, high = frames[0].focals.min(), frames[0].focals.max()
        warnings.append(
            f"The lens zooms between {low:.0f} and {high:.0f} px, "
            "so each keyframe has its own camera."
        )
    if tracked.depth_gaps is not None and not sparse_map.parts[0].metric:
        warnings.append("The depth did not set the scale, so lengths are not in metres.")
    return warnings
