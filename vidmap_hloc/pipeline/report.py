"""What a run found, and what the user should know about it."""

from collections.abc import Callable
from dataclasses import asdict
from functools import partial
from typing import Any

import numpy as np

from vidmap_hloc.geometry.lenses import focals_of
from vidmap_hloc.geometry.quaternions import to_colmap
from vidmap_hloc.mapping.findings import main_part
from vidmap_hloc.pipeline.solve import main_images
from vidmap_hloc.pipeline.solved_run import SolvedRun
from vidmap_hloc.pipeline.wording import Terms, video_terms, word_findings, word_reason
from vidmap_hloc.results.report import Report
from vidmap_hloc.scene.findings import Kind
from vidmap_hloc.scene.sparse_map import Part
from vidmap_hloc.scene.trust import list_segments
from vidmap_hloc.support.errors import ReconstructionError
from vidmap_hloc.support.listing import frame_ranges


class DoubtfulRunError(ReconstructionError):
    """The files are written, but the run is no success."""

    def __init__(self, message: str, report: Report) -> None:
        super().__init__(message)
        self.report = report

    def __reduce__(self) -> tuple[type, tuple[str, Report]]:
        return type(self), (str(self), self.report)


def make_report(run: SolvedRun, seconds: dict[str, float]) -> Report:
    solved, terms = run.solved, video_terms(run.input_timeline)
    sparse_map, main, path = solved.sparse_map, solved.sparse_map.parts[0], solved.frames[0]
    each = [own.tracked for own in run.inputs]
    gaps = [own.depth_gaps for own in each if own.depth_gaps]
    warnings = [
        terms.about(video, line)
        for video, own in enumerate(run.inputs)
        for line in (*own.tracked.warnings, *own.warnings)
    ]
    several = [] if run.input_timeline.is_single else range(len(each))

    def median(sigmas: np.ndarray) -> float | None:
        return float(np.median(sigmas[solved.trusted(0)])) if solved.trusted(0).any() else None

    return Report(
        **_source(run, 0),
        **_frame_lists(run, terms, lambda indices: indices),
        frames=sum(len(own.frame_indices) for own in each),
        posed=len(path.indices),
        keyframes=len(main.images),
        points=len(main.points),
        metric=main.metric,
        parallax=main.has_parallax,
        reprojection_error=float(main.errors.mean()) if len(main.errors) else 0.0,
        loops={"found": len(sparse_map.loops), "accepted": int(sparse_map.loop_accepted.sum())},
        keyframes_without_depth=sum(own.keyframes for own in gaps) if gaps else None,
        keypoints_in_depth_holes=sum(own.keypoints for own in gaps) if gaps else None,
        warnings=warnings + word_findings(solved.findings, terms),
        seconds={stage: round(value, 3) for stage, value in seconds.items()},
        trusted=int(solved.trusted(0).sum()),
        up=_up(main),
        up_sigma=main.ground.up_sigma and float(np.degrees(main.ground.up_sigma)),
        scale_sigma=main.ground.scale_sigma,
        sensors=list(main.ground.sensors),
        moving_share=len(sparse_map.left_out) / max(1, len(sparse_map.xy)),
        position_sigma=median(solved.trust[0].position_sigmas),
        orientation_sigma=median(np.degrees(solved.trust[0].rotation_sigmas)),
        has_coordinates=run.georeference is not None,
        inputs=[_one_of_several(run, video, terms) for video in several],
    )


def _up(part: Part) -> list[float] | None:
    return None if part.ground.up is None else part.ground.up.tolist()


def _source(run: SolvedRun, video: int) -> dict[str, Any]:
    """An input, and its lens."""
    solved, own = run.solved, run.inputs[video]
    facts, part = solved.sparse_map.facts[video], main_part(video, solved.frames)
    camera = solved.sparse_map.camera(main_images(video, solved.sparse_map, solved.frames)[0])
    focal = focals_of(camera).mean()
    if facts.zooming and part is not None:
        focal = np.median(run.input_timeline.own_frames(solved.frames[part], video).focals)
    return {
        "input": str(own.path.resolve()),
        "video_options": asdict(own.options),
        "frame_files": own.tracked.folder_times and own.tracked.folder_times.listing(),
        "turned": [
            {"frames": frame_ranges(frames), "quarters": turn}
            for turn in sorted(set(own.tracked.turns.values()))
            for frames in [np.sort([k for k, each in own.tracked.turns.items() if each == turn])]
        ],
        "frame_order": own.tracked.frame_order,
        "depth_scale": own.tracked.depth_scale,
        "focal": float(focal),
        "focal_sigma": solved.focal_sigmas[video],
        "camera": {
            "model": camera.model.name,
            "width": camera.width,
            "height": camera.height,
            "params": camera.params.tolist(),
        },
        "readout": facts.readout,
        "read_by_columns": camera.height > camera.width and not facts.is_crop,
        "stretch": list(facts.stretch),
    }


def _frame_lists(
    run: SolvedRun, terms: Terms, numbered: Callable[[np.ndarray], np.ndarray]
) -> dict[str, Any]:
    """`numbered` chooses among the frames of the timeline, and gives them the numbers to list."""
    solved = run.solved
    weak = np.sort(np.concatenate([part.indices[part.is_weak] for part in solved.frames]))
    doubts = sorted(
        (ends, word_reason(found.cause, terms))
        for found in solved.findings
        if found.kind == Kind.DOUBTFUL
        for ends in frame_ranges(numbered(found.frames))
    )
    return {
        "parts": [
            {
                "frames": frame_ranges(numbered(poses.indices)),
                "metric": part.metric,
                "parallax": part.has_parallax,
                **({} if part.ground.up is None else {"up": _up(part)}),
            }
            for part, poses in zip(solved.sparse_map.parts, solved.frames, strict=True)
        ],
        "segments": [
            {"part": part, "frames": frame_ranges(numbered(solved.frames[part].indices[chosen]))}
            for part, chosen in list_segments(solved.frames, solved.trust)
        ],
        "weak_frames": numbered(weak).tolist(),
        "doubtful": [{"frames": ends, "reason": reason} for ends, reason in doubts],
    }


def _one_of_several(run: SolvedRun, video: int, terms: Terms) -> dict[str, Any]:
    solved, part = run.solved, main_part(video, run.solved.frames)
    is_own = solved.frames[part or 0].videos == video
    content = {
        "name": run.input_timeline.names[video],
        "first_frame": run.input_timeline.first_frames[video],
        "part": part,
        "frames": len(run.inputs[video].tracked.frame_indices),
        "posed": int(is_own.sum()),
        "trusted": int(solved.trusted(part or 0)[is_own].sum()),
        **_source(run, video),
        **_frame_lists(run, terms, partial(run.input_timeline.own_indices, video=video)),
    }
    mounts, rigs = solved.sparse_map.parts[part or 0].mounts, run.correspondences.rigs
    if mounts and rigs and rigs.is_shared[video] and np.isfinite(mounts.centers[video]).all():
        content["cam_from_rig_rotation"] = to_colmap(mounts.cam_from_world)[video].tolist()
        content["cam_from_rig_translation"] = mounts.translations[video].tolist()
    return content
