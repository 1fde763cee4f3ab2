"""The one way from correspondences to poses and findings, whatever command was called."""

from dataclasses import dataclass, replace

from vidmap_hloc.mapping.adjustment.frames import pose_all_frames
from vidmap_hloc.mapping.mapper import reconstruct
from vidmap_hloc.mapping.options import MapperOptions
from vidmap_hloc.mapping.trust.findings import collect_findings
from vidmap_hloc.scene.correspondences import Correspondences, Timeline
from vidmap_hloc.scene.findings import Finding
from vidmap_hloc.scene.sparse_map import FramePoses, SparseMap
from vidmap_hloc.support.progress import Progress


@dataclass(frozen=True)
class Solved:
    sparse_map: SparseMap  # the part with the most frames first
    frames: list[FramePoses]  # of each part
    findings: list[Finding]


def solve(
    correspondences: Correspondences,
    timeline: Timeline,
    options: MapperOptions,
    *,
    hold_cameras: bool,
    wants_metres: bool,
    threads: int,
    progress: Progress,
) -> Solved:
    mapped = reconstruct(correspondences, options, hold_cameras, threads, progress)
    with progress.stage("posing frames"):
        frames = pose_all_frames(mapped, timeline)
    order = sorted(range(len(frames)), key=lambda part: -len(frames[part].indices))
    frames = [frames[part] for part in order]
    sparse_map = replace(mapped.sparse_map, parts=[mapped.sparse_map.parts[part] for part in order])
    findings = collect_findings(sparse_map, frames, timeline, wants_metres)
    return Solved(sparse_map, frames, list(findings))
