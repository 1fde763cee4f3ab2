"""What a user should know about a map."""

from collections.abc import Iterator

import numpy as np

from vidmap_hloc.geometry.lenses import focals_of
from vidmap_hloc.mapping.optics import Optics
from vidmap_hloc.scene.correspondences import Timeline
from vidmap_hloc.scene.findings import Finding, Kind
from vidmap_hloc.scene.sparse_map import FramePoses, SparseMap
from vidmap_hloc.scene.trust import Cause, FrameTrust


def collect_findings(
    sparse_map: SparseMap,
    frames: list[FramePoses],
    trust: list[FrameTrust],
    timeline: Timeline,
    wants_metres: bool,
    shows_turntable: bool,
    optics: Optics,
) -> Iterator[Finding]:
    if len(frames) > 1:
        yield Finding(Kind.SEVERAL_PARTS, frames[0].indices, (len(frames),))
    posed = np.concatenate([part.indices for part in frames])
    if len(unposed := np.setdiff1d(timeline.frames, posed)):
        yield Finding(Kind.UNPOSED, unposed)
    if sparse_map.joins:
        yield Finding(Kind.JOINED_BY_LOOP, timeline.keyframes[list(sparse_map.joins)])
    if len(weak := posed[np.concatenate([part.is_weak for part in frames])]):
        yield Finding(Kind.WEAK, np.sort(weak))
    for part, poses in zip(sparse_map.parts, frames, strict=True):
        if not part.has_parallax:
            yield Finding(Kind.NO_PARALLAX, poses.indices)
    if sparse_map.focal_is_guess:
        yield Finding(Kind.FOCAL_NOT_FIXED)
    if sparse_map.zooming:
        yield Finding(Kind.ZOOM, values=(frames[0].focals.min(), frames[0].focals.max()))
    across, down = focals_of(sparse_map.cameras[0])
    if Optics.SQUEEZE in optics:
        yield Finding(Kind.SQUEEZE, values=(down / across,))
    if sparse_map.sliding:
        yield Finding(Kind.SLIDING_CROP)
    if any(sparse_map.stretch):
        yield Finding(Kind.STRETCHED_SIDES)
    if wants_metres and not sparse_map.parts[0].metric:
        yield Finding(Kind.NOT_METRIC)
    if len(sparse_map.left_out):
        yield Finding(Kind.MOVERS, values=(len(sparse_map.left_out) / len(sparse_map.xy),))
    if shows_turntable:
        yield Finding(Kind.TURNTABLE)
    causes = np.concatenate([part.causes for part in trust])
    for cause in np.unique(causes[causes != Cause.NONE]):
        yield Finding(Kind.DOUBTFUL, np.sort(posed[causes == cause]), cause=Cause(cause))
