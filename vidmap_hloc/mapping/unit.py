"""A part's world frame, and its unit of length if that is not metres."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from vidmap_hloc.geometry.alignment import Sim3
from vidmap_hloc.geometry.poses import Poses
from vidmap_hloc.mapping.core.mapped import Mapped
from vidmap_hloc.mapping.core.structure import along_depth
from vidmap_hloc.mapping.trust.options import VERDICT
from vidmap_hloc.scene.sparse_map import FramePoses, Part
from vidmap_hloc.scene.trust import FrameTrust


class PosedPart(NamedTuple):
    part: Part
    frames: FramePoses
    trust: FrameTrust

    def scaled(self, factor: float) -> "PosedPart":
        return self.moved(Sim3(np.asarray(factor), np.eye(3), np.zeros(3)))

    def moved(self, new_from_old: Sim3) -> "PosedPart":
        (part, frames, trust), factor = self, float(new_from_old.scale)
        ground, rotation = part.ground, new_from_old.rotation

        def poses(old: Poses) -> Poses:
            return Poses(old.cam_from_world @ rotation.T, new_from_old.apply(old.centers))

        placed = ground.local_from_world and ground.local_from_world.after(new_from_old.inverse())
        up = None if ground.up is None else rotation @ ground.up
        return PosedPart(
            replace(
                part,
                poses=poses(part.poses),
                points=new_from_old.apply(part.points),
                mounts=part.mounts and part.mounts.scaled(factor),
                ground=replace(ground, up=up, local_from_world=placed),
            ),
            replace(frames, poses=poses(frames.poses), own_sigmas=frames.own_sigmas * (factor, 1)),
            replace(trust, position_sigmas=factor * trust.position_sigmas),
        )


def in_scene_units(posed: PosedPart, keyframes: np.ndarray, mapped: Mapped) -> PosedPart:
    """Scaled so that the median depth of the observations in the trusted keyframes is 1.

    `keyframes` holds the frame index of each image.
    """
    part, frames, trust = posed
    if mapped.estimate.has_baseline[part.images].any():
        # The given mounts stay as they are, even where they fail to set the scale.
        is_known = trust.scale_sigma < VERDICT.max_scale_sigma
        return posed._replace(part=replace(part, metric=is_known))
    if part.metric or len(part.points) == 0:
        return posed
    rows = np.searchsorted(part.images, mapped.context.measurements.images[part.keypoints])
    points = np.repeat(part.points, np.diff(part.track_starts), axis=0)
    offsets = points - part.poses.centers.take(rows, axis=0)
    axes = part.poses.cam_from_world[:, 2].take(rows, axis=0)
    depths = np.abs(along_depth(offsets, axes, part.images[rows], mapped.estimate.state))
    is_trusted = ~trust.is_doubtful[np.searchsorted(frames.indices, keyframes[part.images])][rows]
    return posed.scaled(1 / np.median(depths[is_trusted] if is_trusted.any() else depths))
