"""The one way from correspondences to poses and findings, whatever command was called."""

from dataclasses import dataclass, replace

import numpy as np

from vidmap_hloc.mapping.calibration.rival_optics import richer_model
from vidmap_hloc.mapping.explanations import Explainer
from vidmap_hloc.mapping.options import MapperOptions
from vidmap_hloc.mapping.trust.findings import collect_findings
from vidmap_hloc.mapping.trust.origin import Origin
from vidmap_hloc.mapping.unit import in_scene_units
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
    focal_sigma: float  # of the log focal, in the first part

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
            return f"No pose can be trusted. {word_reason(main.cause, terms)}"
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
    origin: Origin = Origin.PLAIN,
) -> Solved:
    explainer = Explainer(
        correspondences, timeline, options, hold_cameras, threads, progress, origin
    )
    best = explainer.best()
    mapped, frames, verdict, sparse_map = (
        best.mapped,
        best.frames,
        best.verdict,
        best.mapped.sparse_map,
    )
    focal_sigma = float(np.median(verdict.focal_sigmas[sparse_map.parts[0].images]))
    scaled = [
        in_scene_units(*each, timeline.keyframes, mapped)
        for each in zip(sparse_map.parts, frames, verdict.parts, strict=True)
    ]
    parts, frames, trust = ([*column] for column in zip(*scaled, strict=True))
    sparse_map = replace(sparse_map, parts=parts)
    optics = mapped.context.optics
    findings = list(
        collect_findings(
            sparse_map, frames, trust, timeline, wants_metres, best.shows_turntable, optics
        )
    )
    if model := richer_model(mapped):
        findings.append(Finding(Kind.RICHER_MODEL, values=(model,)))
    return Solved(sparse_map, frames, findings, trust, focal_sigma)
