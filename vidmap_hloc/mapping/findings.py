"""What a user should know about a map."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from vidmap_hloc.geometry.lenses import focals_of
from vidmap_hloc.scene.correspondences import Timeline
from vidmap_hloc.scene.findings import Finding, Kind
from vidmap_hloc.scene.rigs import Rigs
from vidmap_hloc.scene.sparse_map import FramePoses, Part, SparseMap
from vidmap_hloc.scene.trust import Cause, FrameTrust, list_segments

_NAMED_SEGMENTS = 5  # the report lists them all


def collect_findings(
    sparse_map: SparseMap,
    frames: list[FramePoses],
    trust: list[FrameTrust],
    timeline: Timeline,
    wants_metres: bool,
    rigs: Rigs | None,
) -> Iterator[Finding]:
    if len(frames) > 1:
        yield Finding(Kind.SEVERAL_PARTS, frames[0].indices, (len(frames),))
    if timeline.is_video:
        yield from _apart(sparse_map, frames)
    posed = np.concatenate([part.indices for part in frames])
    if len(unposed := np.setdiff1d(timeline.frames, posed)):
        yield Finding(Kind.UNPOSED, unposed)
    if joins := _joins_within_videos(sparse_map):
        yield Finding(Kind.JOINED_BY_LOOP, timeline.keyframes[joins])
    if len(weak := posed[np.concatenate([part.is_weak for part in frames])]):
        yield Finding(Kind.WEAK, np.sort(weak))
    for part, poses in zip(sparse_map.parts, frames, strict=True):
        if not part.has_parallax:
            yield Finding(Kind.NO_PARALLAX, poses.indices)
    for video in range(len(sparse_map.facts) if timeline.is_video else 1):
        yield from _of_lens(video, sparse_map, frames, trust)
    if wants_metres and not sparse_map.parts[0].metric:
        yield Finding(Kind.NOT_METRIC)
    if rigs is not None and rigs.is_shared.any():
        yield from _of_rigs(rigs, sparse_map.parts[0])
    if len(sparse_map.left_out):
        yield Finding(Kind.MOVERS, values=(len(sparse_map.left_out) / len(sparse_map.xy),))
    for number, (index, chosen) in enumerate(list_segments(frames, trust)):
        if trust[index].is_doubtful[chosen].any() and number < _NAMED_SEGMENTS:
            yield Finding(Kind.SEGMENT, frames[index].indices[chosen], (number,))
    causes = np.concatenate([part.causes for part in trust])
    for cause in np.unique(causes[causes != Cause.NONE]):
        yield Finding(Kind.DOUBTFUL, np.sort(posed[causes == cause]), cause=Cause(cause))


def main_part(video: int, frames: list[FramePoses]) -> int | None:
    """The first part if the video has frames in it, else the one with most of them."""
    counts = np.array([np.count_nonzero(part.videos == video) for part in frames])
    return None if not counts.any() else 0 if counts[0] else int(counts.argmax())


def _of_rigs(rigs: Rigs, part: Part) -> Iterator[Finding]:
    if part.mounts is not None:
        for camera in np.flatnonzero(np.isnan(part.mounts.centers[:, 0])):
            yield Finding(Kind.NOT_MOUNTED, values=(rigs.labels[camera],))
    if part.plays is not None:
        for camera in np.flatnonzero(part.plays):
            yield Finding(Kind.PLAY, values=(rigs.labels[camera], np.degrees(part.plays[camera])))
    if rigs.mounts.centers.any() and not part.metric:
        yield Finding(Kind.RIG_NOT_METRIC)


def _apart(sparse_map: SparseMap, frames: list[FramePoses]) -> Iterator[Finding]:
    in_first = np.isin(sparse_map.loops, sparse_map.parts[0].images)
    alike = sparse_map.videos[sparse_map.loops[in_first[:, ::-1]]]
    for video in range(len(sparse_map.facts)):
        if part := main_part(video, frames):
            kind = Kind.ALIKE_BUT_APART if video in alike else Kind.APART
            yield Finding(kind, values=(part,), video=video)


def _joins_within_videos(sparse_map: SparseMap) -> list[int]:
    """Not where a video starts, nor where the other cameras of its rig carry it on."""
    videos = sparse_map.videos
    return sorted(
        image
        for number, images in sparse_map.pieces()
        if sparse_map.parts[number].mounts is None
        or not np.ptp(videos[sparse_map.parts[number].images])
        for image in np.intersect1d(images[1:], sparse_map.joins).astype(int).tolist()
    )


def _of_lens(
    video: int, sparse_map: SparseMap, frames: list[FramePoses], trust: list[FrameTrust]
) -> Iterator[Finding]:
    facts, part = sparse_map.facts[video], main_part(video, frames)
    if part is None:
        return
    found = partial(Finding, video=video)
    if facts.focal_is_guess:
        yield found(Kind.FOCAL_NOT_FIXED)
    # In a map that is nowhere right, a richer lens is no evidence of one.
    if not (trust[part].segments >= 0).any():
        return
    if facts.zooming:
        focals = frames[part].focals[frames[part].videos == video]
        yield found(Kind.ZOOM, values=(focals.min(), focals.max()))
    if facts.squeezed:
        across, down = focals_of(sparse_map.camera(int(np.searchsorted(sparse_map.videos, video))))
        yield found(Kind.SQUEEZE, values=(down / across,))
    if facts.sliding:
        yield found(Kind.SLIDING_CROP)
    if any(facts.stretch):
        yield found(Kind.STRETCHED_SIDES)
