"""The unit of length of a part that is not in metres."""

from dataclasses import replace

import numpy as np

from vidmap_hloc.mapping.mapped import Mapped
from vidmap_hloc.mapping.structure import along_depth
from vidmap_hloc.scene.sparse_map import FramePoses, Part
from vidmap_hloc.scene.trust import FrameTrust


def in_scene_units(
    part: Part, frames: FramePoses, trust: FrameTrust, keyframes: np.ndarray, mapped: Mapped
) -> tuple[Part, FramePoses, FrameTrust]:
    """Scaled so that the median depth of the observations in the trusted keyframes is 1.

    `keyframes` holds the frame index of each image.
    """
    if mapped.estimate.has_baseline[part.images].any():
        # The given mounts stay as they are, even where they fail to set the scale.
        is_known = trust.scale_sigma < mapped.context.tuning.verdict.max_scale_sigma
        return replace(part, metric=is_known), frames, trust
    if part.metric or len(part.points) == 0:
        return part, frames, trust
    rows = np.searchsorted(part.images, mapped.context.measurements.images[part.keypoints])
    points = np.repeat(part.points, np.diff(part.track_starts), axis=0)
    offsets = points - part.poses.centers.take(rows, axis=0)
    axes = part.poses.cam_from_world[:, 2].take(rows, axis=0)
    depths = np.abs(along_depth(offsets, axes, part.images[rows], mapped.estimate.state))
    is_trusted = ~trust.is_doubtful[np.searchsorted(frames.indices, keyframes[part.images])][rows]
    factor = 1 / np.median(depths[is_trusted] if is_trusted.any() else depths)

    mounts = part.mounts and part.mounts.scaled(factor)
    return (
        replace(part, poses=part.poses.scaled(factor), points=factor * part.points, mounts=mounts),
        replace(
            frames, poses=frames.poses.scaled(factor), own_sigmas=frames.own_sigmas * (factor, 1)
        ),
        replace(trust, position_sigmas=factor * trust.position_sigmas),
    )
