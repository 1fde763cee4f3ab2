"""The fused cloud in the viewer."""

from pathlib import Path

import numpy as np

from vidmap_hloc.formats.ply import Cloud
from vidmap_hloc.geometry.levelling import level_from_world, rotate_world
from vidmap_hloc.results.report import Report
from vidmap_hloc.results.solved_part import SolvedPart
from vidmap_hloc.viewer.content import BLUE, Curve, Page, Space, Steps, quaternions, spread
from vidmap_hloc.viewer.page import write_page

_MAX_POINTS = 1_000_000  # which keeps the page under 30 MB


def write_dense_page(
    path: Path, part: SolvedPart, cloud: Cloud, up: np.ndarray, report: Report
) -> None:
    rows = part.keyframes[part.is_trusted[part.keyframes]]
    level, times = level_from_world(part.poses[rows], up), part.times[rows]
    poses, shown = rotate_world(part.poses[rows], level), spread(len(cloud.points), _MAX_POINTS)
    space = Space(
        name="Dense points",
        unit="m" if report.parts[part.number]["metric"] else "units",
        paths=[Curve("Path", BLUE, times, poses.centers)],
        points=cloud.points[shown] @ level.T,
        colors=cloud.colors[shown],
        note=f"Showing {len(shown):,} of {len(cloud.points):,} points.",
    )
    half_view = (part.size / part.lens_at(0).focals).clip(max=3.5) / 2
    steps = Steps(
        times=times,
        frames=part.indices[rows],
        spaces=np.zeros(len(rows), int),
        centers=poses.centers,
        rotations=quaternions(poses),
        half_views=np.tile(half_view, (len(rows), 1)),
        is_weak=np.zeros(len(rows), bool),
    )
    facts = {"Keyframes": f"{len(rows):,}", "Dense points": f"{len(cloud.points):,}"}
    write_page(path, Page(part.source.video.name, facts, [space], steps, [], [], []))
