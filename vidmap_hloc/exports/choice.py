"""What of a part is exported, and in which axes."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import compress

import numpy as np

from vidmap_hloc.exports.kinds import UpAxis
from vidmap_hloc.geometry.levelling import level_from_world, rotate_world
from vidmap_hloc.results.solved_part import SolvedPart

_FROM_Z_UP = {
    "+z": np.eye(3),
    "+y": np.array([[1.0, 0, 0], [0, 0, 1], [0, -1, 0]]),
    "-y": np.array([[1.0, 0, 0], [0, 0, -1], [0, 1, 0]]),
}

# An input's share of a part, and the rows of it that are exported.
Choice = tuple[SolvedPart, np.ndarray]


def levelled(
    parts: Sequence[SolvedPart], up: UpAxis, upright: SolvedPart, measured_up: np.ndarray | None
) -> list[SolvedPart]:
    """Without a measured up, by how the camera of `upright` was held."""
    sound = upright.keyframes[~upright.is_doubtful[upright.keyframes]]
    rows = sound if len(sound) else upright.keyframes
    rotation = _FROM_Z_UP[up] @ level_from_world(upright.poses[rows], measured_up)
    points = upright.points @ rotation.T
    return [replace(own, poses=rotate_world(own.poses, rotation), points=points) for own in parts]


def without_doubtful_points(parts: Sequence[SolvedPart]) -> list[SolvedPart]:
    """Only the points that a keyframe beyond doubt sees."""
    is_kept = np.zeros(len(parts[0].points) + 1, bool)  # -1 selects the last
    for own in parts:
        for view in compress(own.views, ~own.is_doubtful[own.keyframes]):
            is_kept[view.points] = True
    is_kept[-1] = False
    new_rows = np.where(is_kept, np.cumsum(is_kept) - 1, -1)
    points, colors = parts[0].points[is_kept[:-1]], parts[0].colors[is_kept[:-1]]
    return [
        replace(
            own,
            views=[replace(view, points=new_rows[view.points]) for view in own.views],
            points=points,
            colors=colors,
        )
        for own in parts
    ]
