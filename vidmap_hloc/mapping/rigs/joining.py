"""Brings the maps of several videos together: first those of a rig, then by their loops."""

from collections.abc import Sequence

import numpy as np

from vidmap_hloc.mapping.adjustment.sampling import retriangulate
from vidmap_hloc.mapping.core.context import Context
from vidmap_hloc.mapping.core.estimate import Estimate
from vidmap_hloc.mapping.core.thresholds import LOOSE_FILTER
from vidmap_hloc.mapping.core.tracks import Tracks
from vidmap_hloc.mapping.loops.closing import close_loops
from vidmap_hloc.mapping.rigs.mounting import mount_rigs
from vidmap_hloc.mapping.start.breaks import forest_of_parts
from vidmap_hloc.scene.correspondences import Pair


def split_by_video(pairs: Sequence[Pair], context: Context) -> tuple[list[Pair], list[Pair]]:
    """Those within a video, and those across two."""
    videos = context.videos
    return (
        [pair for pair in pairs if videos[pair.first] == videos[pair.second]],
        [pair for pair in pairs if videos[pair.first] != videos[pair.second]],
    )


def join_videos(
    estimate: Estimate,
    tracks: Tracks,
    chained: Tracks,
    across: Sequence[Pair],
    is_sound: np.ndarray,
    context: Context,
    is_finished: bool = False,
) -> tuple[Estimate, Tracks, list[Pair]]:
    """The joined estimate, `tracks` with the matches that fit it, and the pairs of those.

    `chained` are the tracks before they were cut to their parts. A rig takes its poses from the
    images in `is_sound` where it can.
    """
    accepted: list[Pair] = []
    if context.rigs is not None and context.rigs.is_shared.any():
        estimate = _with_all(estimate, tracks, context)
        frames = context.rigs.frames
        at_once = [pair for pair in across if frames[pair.first] == frames[pair.second]]
        estimate, tracks, accepted = mount_rigs(
            estimate, (tracks, chained), at_once, across, is_sound, context
        )
        across = [pair for pair in across if frames[pair.first] != frames[pair.second]]
    if across:
        estimate = _with_all(estimate, tracks, context)
        parents = forest_of_parts(estimate, context).parents
        estimate, tracks, closed = close_loops(
            estimate, tracks, across, parents, context, is_finished
        )
        accepted += closed
    return estimate, tracks, accepted


def _with_all(estimate: Estimate, tracks: Tracks, context: Context) -> Estimate:
    """A stage that has changed the poses leaves only a sample of the tracks."""
    if len(estimate.tracks) == len(tracks):
        return estimate
    return retriangulate(estimate, tracks, context, LOOSE_FILTER)
