"""The one way from correspondences to poses and findings, whatever command was called."""

from dataclasses import dataclass, replace

import numpy as np

from vidmap_hloc.mapping.adjustment.frames import pose_all_frames
from vidmap_hloc.mapping.checkpoints import ArrayStore
from vidmap_hloc.mapping.core.mapped import Mapped
from vidmap_hloc.mapping.findings import collect_findings, main_part
from vidmap_hloc.mapping.mapper import reconstruct
from vidmap_hloc.mapping.options import MapperOptions
from vidmap_hloc.mapping.selection.richer_type import richer_type
from vidmap_hloc.mapping.sensors.grounding import ground_parts
from vidmap_hloc.mapping.trust.verdict import judge_map
from vidmap_hloc.mapping.unit import PosedPart, in_scene_units
from vidmap_hloc.pipeline.wording import Terms, word_reason
from vidmap_hloc.scene.correspondences import Correspondences, Timeline
from vidmap_hloc.scene.findings import Finding, Kind
from vidmap_hloc.scene.sparse_map import FramePoses, SparseMap
from vidmap_hloc.scene.trust import FrameTrust
from vidmap_hloc.support.progress import Progress


@dataclass(frozen=True)
class Solved:
    sparse_map: SparseMap  # the part with the most frames first
    frames: list[FramePoses]  # of each part
    findings: list[Finding]
    trust: list[FrameTrust]  # of each part
    focal_sigmas: list[float]  # of each video's log focal, in its main part
    mapped: Mapped | None = None  # before the parts got their units

    def trusted(self, part: int) -> np.ndarray:
        """Which of its frames are neither doubtful nor weak."""
        return ~(self.trust[part].is_doubtful | self.frames[part].is_weak)

    def refusal(self, strict: bool, terms: Terms) -> str | None:
        """Why this is no success, if it is none."""
        doubts = [found for found in self.findings if found.kind == Kind.DOUBTFUL]
        if not doubts:
            return None
        if not any(self.trusted(part).any() for part in range(len(self.frames))):
            main = max(doubts, key=lambda found: len(found.frames))
            return f"No pose can be trusted. {word_reason(main.cause, terms)}".strip()
        count = sum(len(found.frames) for found in doubts)
        return f"{count} of the poses are doubtful, which --strict refuses." if strict else None


def solve(
    correspondences: Correspondences,
    timeline: Timeline,
    options: MapperOptions,
    *,
    hold_cameras: bool,
    wants_metres: bool,
    threads: int,
    progress: Progress,
    checkpoints: ArrayStore | None = None,
) -> Solved:
    mapped = reconstruct(correspondences, options, hold_cameras, threads, progress, checkpoints)
    solved = certify(mapped, timeline, wants_metres, progress)
    if model := richer_type(mapped):
        solved.findings.append(Finding(Kind.RICHER_MODEL, values=(model,)))
    return solved


def certify(mapped: Mapped, timeline: Timeline, wants_metres: bool, progress: Progress) -> Solved:
    """Poses every frame of a map, judges it, and gives its parts their units."""
    with progress.stage("posing frames"):
        frames = pose_all_frames(mapped, timeline)
    # The trajectory is the first video's, so its frames decide before the others'.
    first = [np.count_nonzero(part.videos == 0) * timeline.is_video for part in frames]
    order = sorted(range(len(frames)), key=lambda part: -len(frames[part].indices))
    order.insert(0, order.pop(int(np.argmax(np.take(first, order)))))
    frames, parts = [frames[p] for p in order], [mapped.sparse_map.parts[p] for p in order]
    mapped = replace(mapped, sparse_map=(sparse_map := replace(mapped.sparse_map, parts=parts)))
    with progress.stage("verdict"):
        verdict = judge_map(mapped, frames, timeline.keyframes)
    scaled = [
        in_scene_units(PosedPart(*each), timeline.keyframes, mapped)
        for each in zip(sparse_map.parts, frames, verdict.parts, strict=True)
    ]
    grounded, of_sensors = ground_parts(scaled, mapped, timeline)
    parts, frames, trust = ([*column] for column in zip(*grounded, strict=True))
    focal_sigmas = [
        float(np.median(verdict.focal_sigmas[main_images(video, sparse_map, frames)]))
        for video in range(len(sparse_map.facts))
    ]
    sparse_map = replace(sparse_map, parts=parts)
    findings = list(
        collect_findings(sparse_map, frames, trust, timeline, wants_metres, mapped.context.rigs)
    )
    findings += of_sensors
    findings.sort(key=lambda found: found.kind == Kind.DOUBTFUL)
    return Solved(sparse_map, frames, findings, trust, focal_sigmas, mapped)


def main_images(video: int, sparse_map: SparseMap, frames: list[FramePoses]) -> np.ndarray:
    """Those in its main part; all of them if it has none."""
    part = main_part(video, frames)
    images = np.arange(len(sparse_map.videos)) if part is None else sparse_map.parts[part].images
    return images[sparse_map.videos[images] == video]
