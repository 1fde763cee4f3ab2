"""One run in the viewer: its map, its keyframes and how good they are."""

import re
from dataclasses import dataclass, field

import numpy as np

from vidmap_hloc.formats.camera import MODEL_PARAMETERS
from vidmap_hloc.geometry.lenses import focals_of
from vidmap_hloc.geometry.levelling import level_from_world, rotate_world
from vidmap_hloc.geometry.poses import Poses
from vidmap_hloc.scene.correspondences import Keypoints
from vidmap_hloc.scene.input_timeline import InputTimeline
from vidmap_hloc.scene.sparse_map import FramePoses, Part, SparseMap
from vidmap_hloc.scene.trust import FrameTrust, list_segments
from vidmap_hloc.viewer.content import (
    BLUE,
    GREEN,
    ORANGE,
    PALETTE,
    PURPLE,
    YELLOW,
    Curve,
    Input,
    Lines,
    Page,
    Phrase,
    Plot,
    Space,
    Steps,
    Table,
    quaternions,
    spread,
)
from vidmap_hloc.viewer.observations import Observations
from vidmap_hloc.viewer.pictures import make_pictures
from vidmap_hloc.viewer.thumbnails import Thumbnails

# With the budget of the pictures, these keep a page under 30 MB.
_MAX_POINTS = 300_000
_MAX_PATH_SAMPLES = 60_000
_MAX_LOOPS = 30_000
_FRAME_LIST = re.compile(r"\bframes? (\d+(?:-\d+)?(?:, \d+(?:-\d+)?)*)\b")


@dataclass(frozen=True)
class ShownRun:
    sparse_map: SparseMap
    frames: list[FramePoses]  # of each part
    trust: list[FrameTrust]
    colors: list[np.ndarray]  # of each part's points
    keypoints: Keypoints
    frame_indices: np.ndarray  # (N,) of the keyframes
    times: np.ndarray  # (N,)
    thumbnails: Thumbnails
    input_timeline: InputTimeline = field(default_factory=InputTimeline)


def reconstruction_page(
    title: str,
    shown: ShownRun,
    facts: dict[str, str],
    warnings: list[str],
    seconds: dict[str, float],
    threads: int = 1,
) -> Page:
    sparse_map, keypoints, input_timeline = shown.sparse_map, shown.keypoints, shown.input_timeline
    observations = Observations.of(sparse_map, keypoints.offsets)
    levels = [
        level_from_world(_of_first_video(part, sparse_map), part.ground.up)
        for part in sparse_map.parts
    ]
    loops = np.column_stack([sparse_map.loops, sparse_map.loop_accepted]).astype(int)
    return Page(
        title=title,
        facts=facts,
        spaces=[_space(shown, number, level) for number, level in enumerate(levels)],
        steps=_steps(shown, levels),
        plots=_plots(shown, observations),
        tables=[*_segments(shown), *_intrinsics(shown), _stages(seconds)],
        warnings=[_link_frames(warning, input_timeline) for warning in warnings],
        pictures=make_pictures(sparse_map, observations, keypoints.xy, shown.thumbnails, threads),
        loops=loops[spread(len(loops), _MAX_LOOPS)],
        weak_spans=_spans(shown.frames, [part.is_weak for part in shown.frames]),
        doubtful_spans=_spans(shown.frames, [part.is_doubtful for part in shown.trust]),
        inputs=[]
        if input_timeline.is_single
        else list(
            map(
                Input, input_timeline.names, input_timeline.first_frames, input_timeline.first_times
            )
        ),
    )


def _segments(shown: ShownRun) -> list[Table]:
    rows = [
        [
            str(number),
            str(part),
            shown.input_timeline.list_frames(shown.frames[part].indices[chosen]),
        ]
        for number, (part, chosen) in enumerate(list_segments(shown.frames, shown.trust))
    ]
    title = "Segments, each right in itself"
    return [Table(title, rows, ["Segment", "Part", "Frames"])] if len(rows) > 1 else []


def _of_first_video(part: Part, sparse_map: SparseMap) -> Poses:
    """A rig's other cameras need not be upright."""
    videos = sparse_map.videos[part.images]
    return part.poses[videos == videos[0]]


def _space(shown: ShownRun, number: int, level: np.ndarray) -> Space:
    parts = shown.sparse_map.parts
    part, frames = parts[number], shown.frames[number]
    share = len(part.images) / sum(len(other.images) for other in parts)
    points = spread(len(part.points), int(share * _MAX_POINTS))
    samples = spread(len(frames.times), max(2, int(share * _MAX_PATH_SAMPLES)))
    path = frames.poses.centers[samples] @ level.T
    is_doubtful = shown.trust[number].is_doubtful[samples]
    times, videos, names = frames.times[samples], frames.videos[samples], shown.input_timeline.names
    paths = [
        Curve(names[k] or "Path", PALETTE[k % len(PALETTE)], times[videos == k], path[videos == k])
        for k in np.unique(videos)
    ]
    is_marked = (is_doubtful[:-1] | is_doubtful[1:]) & (np.diff(videos) == 0)
    lines = np.stack([path[:-1], path[1:]], axis=1)
    segments = [
        Lines(
            f"Segment {k}",
            PALETTE[k % len(PALETTE)],
            lines[chosen[samples[:-1]] & chosen[samples[1:]] & (np.diff(videos) == 0)],
        )
        for k, (own, chosen) in enumerate(list_segments(shown.frames, shown.trust))
        if own == number
    ]
    content = f"frames {frames.indices[0]}-{frames.indices[-1]}"
    if not shown.input_timeline.is_single:
        content = ", ".join(own.name for own in paths)
    note = ""
    if not part.has_parallax:
        note = "No parallax: only the rotations are measured."
    elif len(points) < len(part.points):
        note = f"Showing {len(points):,} of {len(part.points):,} points."
    return Space(
        name=f"Part {number}: {content}",
        unit="m" if part.metric else "units",
        paths=paths,
        points=part.points[points] @ level.T,
        colors=shown.colors[number][points],
        note=note,
        doubtful=lines[is_marked],
        segments=segments if len(segments) > 1 else [],
    )


def _steps(shown: ShownRun, levels: list[np.ndarray]) -> Steps:
    sparse_map, count = shown.sparse_map, len(shown.times)
    spaces, centers, rotations = np.full(count, -1), np.zeros((count, 3)), np.zeros((count, 4))
    for number, (part, level) in enumerate(zip(sparse_map.parts, levels, strict=True)):
        poses = rotate_world(part.poses, level)
        spaces[part.images] = number
        centers[part.images], rotations[part.images] = poses.centers, quaternions(poses)
    # A wider lens is drawn as a frustum of 120 degrees.
    views = np.array([(c.width, c.height) / focals_of(c) for c in sparse_map.cameras]).clip(max=3.5)
    return Steps(
        times=shown.times,
        frames=shown.frame_indices,
        spaces=spaces,
        centers=centers,
        rotations=rotations,
        half_views=views[sparse_map.camera_indices] / 2,
        is_weak=sparse_map.is_weak,
        inputs=None if shown.input_timeline.is_single else sparse_map.videos,
    )


def _spans(frames: list[FramePoses], masks: list[np.ndarray]) -> np.ndarray:
    """The first and the last time of each run in the parts' masks."""
    spans = []
    for part, mask in zip(frames, masks, strict=True):
        edges = np.flatnonzero(np.diff(mask, prepend=False, append=False))
        spans.append(part.times[np.column_stack([edges[::2], edges[1::2] - 1])])
    return np.concatenate(spans)


def _plots(shown: ShownRun, observations: Observations) -> list[Plot]:
    sparse_map, times = shown.sparse_map, shown.times
    counts = observations.sums(observations.previous >= 0)
    loops = observations.sums(observations.is_loop)
    errors = observations.sums(observations.errors) / np.where(counts > 0, counts, np.nan)
    tracks = [
        Curve("tracked", PURPLE, times, np.diff(observations.offsets)),
        Curve("in the map", BLUE, times, counts),
        Curve("by loop", ORANGE, times, loops),
    ]
    scales = sparse_map.depth_scales
    plots = [
        Plot("Tracks", tracks),
        Plot(
            "Reprojection error (px)",
            [Curve("mean", GREEN, times, errors)] if counts.any() else [],
            "There are no points.",
        ),
        Plot(
            "Depth scale",
            [] if scales is None else [Curve("factor", YELLOW, times, scales)],
            "No depth prior was used.",
        ),
    ]
    plots.append(_sigma_plot(shown))
    if any(facts.zooming for facts in sparse_map.facts):
        focals = np.array([focals_of(camera).mean() for camera in sparse_map.cameras])
        curve = Curve("focal", PURPLE, times, focals[sparse_map.camera_indices])
        plots.append(Plot("Zoom (px)", [curve]))
    return plots


def _sigma_plot(shown: ShownRun) -> Plot:
    """Doubtful frames are left out: their sigmas can be of any size."""
    sigmas = np.full(len(shown.times), np.nan)
    for part, frames, trust in zip(shown.sparse_map.parts, shown.frames, shown.trust, strict=True):
        rows = np.searchsorted(frames.indices, shown.frame_indices[part.images])
        sigmas[part.images] = np.where(trust.is_doubtful, np.nan, trust.position_sigmas)[rows]
    unit = "m" if shown.sparse_map.parts[0].metric else "units"
    curves = [Curve("trusted", ORANGE, shown.times, sigmas)] if np.isfinite(sigmas).any() else []
    return Plot(f"Position sigma ({unit})", curves, "No pose is trusted.")


def _intrinsics(shown: ShownRun) -> list[Table]:
    """Of each input that has a pose."""
    sparse_map, tables = shown.sparse_map, {}
    for _, images in sparse_map.pieces()[::-1]:
        video, camera = sparse_map.videos[images[0]], sparse_map.camera(images[0])
        rows = [["Model", camera.model.name], ["Size", f"{camera.width} x {camera.height}"]]
        parameters = zip(MODEL_PARAMETERS[camera.model.name], camera.params, strict=True)
        rows += [[name, f"{value:.6g}"] for name, value in parameters]
        facts, name = sparse_map.facts[video], shown.input_timeline.names[video]
        readout = abs(facts.readout)
        rows.append(["Shutter", f"rolling, {1000 * readout:.1f} ms" if readout else "global"])
        title = (
            "Intrinsics of the first keyframe" if facts.zooming or facts.sliding else "Intrinsics"
        )
        tables[video] = Table(f"{title}: {name}" if name else title, rows)
    return [tables[video] for video in sorted(tables)]


def _stages(seconds: dict[str, float]) -> Table:
    longest = max([*seconds.values(), 1e-9])
    return Table(
        f"Time by stage: {sum(seconds.values()):.1f} s",
        [[stage.capitalize(), f"{value:.2f} s"] for stage, value in seconds.items()],
        bars=[value / longest for value in seconds.values()],
    )


def _link_frames(warning: str, input_timeline: InputTimeline) -> list[Phrase]:
    """Text and links to frame ranges, by turns."""
    phrases, start = [], 0
    inputs = sorted(
        zip(input_timeline.names, input_timeline.first_frames, strict=True),
        key=lambda own: -len(own[0]),
    )
    for listed in _FRAME_LIST.finditer(warning):
        rest = warning[listed.end() :].removeprefix(" and more").removeprefix(" of ")
        offset = next((first for name, first in inputs if rest.startswith(name)), None)
        for item in re.finditer(r"[\d-]+", listed[1] if offset is not None else ""):
            begin, end = listed.start(1) + item.start(), listed.start(1) + item.end()
            frame = (offset or 0) + int(item[0].partition("-")[0])
            phrases += [Phrase(warning[start:begin]), Phrase(item[0], frame)]
            start = end
    return [*phrases, Phrase(warning[start:])]
