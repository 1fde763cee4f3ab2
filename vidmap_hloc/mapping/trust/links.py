"""Which images are tied together firmly, so that no step of the pose or the scale lies between.

The posterior cannot tell. Where the camera turns on the spot, the solve makes up a little parallax
out of the tracker's errors, and is then sure of a scale that it has made up too.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from vidmap_hloc.geometry import quaternions
from vidmap_hloc.mapping.adjustment.anchoring import relative_errors
from vidmap_hloc.mapping.core.mapped import Mapped
from vidmap_hloc.mapping.core.parallax import Rays
from vidmap_hloc.mapping.core.scale_link import ScaleLink
from vidmap_hloc.mapping.core.stretches import ENOUGH, scale_groups
from vidmap_hloc.mapping.core.thresholds import MANY_POINTS
from vidmap_hloc.mapping.core.tracks import Tracks, count_across
from vidmap_hloc.mapping.priors.depth import depth_counts
from vidmap_hloc.mapping.priors.gps import free_roots
from vidmap_hloc.mapping.priors.scale import firm_scale_links
from vidmap_hloc.mapping.start.breaks import inlier_shares_across, is_thin
from vidmap_hloc.mapping.trust.noise import running_quantile
from vidmap_hloc.mapping.trust.options import VERDICT


class Links(NamedTuple):
    """A label for each image."""

    groups: np.ndarray  # of the images that are tied firmly; -1 if it is tied to none
    chains: np.ndarray  # of the runs across which the pose holds, though the scale may not
    lacks_parallax: np.ndarray  # no label: whether its place rests on that of other images


def check_links(
    mapped: Mapped,
    fits: np.ndarray,
    at_jump: np.ndarray,
    steps: np.ndarray,
    depths: np.ndarray,
    noise: np.ndarray | float,
) -> Links:
    """Only the images that `fits` marks count. `steps` are the deviations."""
    estimate, context, tracked = mapped.estimate, mapped.context, mapped.tracked
    images, roots = context.measurements.images, estimate.roots
    # Across a jump the tracker searches by appearance.
    rotations = estimate.state.cam_from_world
    turns = quaternions.angles(np.roll(rotations, -1, axis=0) @ rotations.mT)
    is_leap = (at_jump & np.roll(at_jump, -1)) | (turns > VERDICT.max_followed_turn)
    is_leap &= is_thin(tracked, context) & (roots == np.roll(roots, -1))
    is_leap &= context.videos == np.roll(context.videos, -1)
    is_cut = is_leap | _is_disputed(mapped) | _is_uncertain(mapped, fits & ~at_jump, steps, depths)
    pieces = (np.cumsum(is_cut) - is_cut)[images[tracked.keypoints]]
    counts = fits[images]
    counts[tracked.keypoints] &= pieces == pieces[tracked.starts[tracked.points]]

    def rays_of(tracks: Tracks) -> Rays:
        return Rays(estimate, tracks.where(counts[tracks.keypoints]), noise, context)

    # One after the other: on a long video these are the largest arrays of the run.
    across = rays_of(tracked).across_images()
    starts = np.isin(np.arange(len(roots)), mapped.sparse_map.joins)
    starts[1:] |= is_cut[:-1] | (np.diff(context.videos) != 0)
    starts |= np.diff(roots, prepend=-1) != 0
    groups = scale_groups(across, starts, rays_of(estimate.tracks), estimate.state.mounts)
    for link in firm_scale_links(estimate, context):
        groups = tied_by(link, groups, starts)
    # Where the scale is no concern, only a leap that no loop spans parts two groups.
    first, last = mapped.sparse_map.loops[mapped.sparse_map.loop_accepted].T
    spans = count_across(first, last, len(roots))
    ends = is_leap & (spans == 0) & ~np.isin(roots, np.flatnonzero(free_roots(context)))
    ends &= estimate.state.mounts is None  # a rig's other cameras span it
    measured = len(roots) + 1 + np.cumsum(ends) - ends
    needs_none = _needs_no_parallax(mapped)
    # Amid images without parallax, that of a few is made up. No scale crosses the end of a chain.
    lacks = running_quantile(across, VERDICT.correlation_window, 0.25) < ENOUGH
    lacks &= ~needs_none & ~(starts | np.roll(starts, -1))
    return Links(np.where(needs_none, measured, groups), np.cumsum(starts), lacks)


def tied_by(link: ScaleLink, groups: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """The groups with the link's two sides as one, if its baselines and the turn between hold.

    A cut within a baseline does no harm where a loop ties its ends.
    """
    ends = (*link.before, *link.after)
    before, after = groups[[ends[0], ends[-1]]]
    tied = np.where(groups == after, before, groups)
    for first, last in pairwise(ends):
        if not starts[first + 1 : last + 1].any():
            tied[first:last] = before
        elif groups[first] != groups[last] or groups[first] < 0:
            return groups
    return tied if min(before, after) >= 0 else groups


def _is_disputed(mapped: Mapped) -> np.ndarray:
    """(N,) whether far fewer of the tracks across a link fit than of those across its neighbours.

    A solve that has slipped there rejects the tracks that say so, and is then sure of the rest.
    """
    tracked, measurements = mapped.tracked, mapped.context.measurements
    is_inlier = mapped.estimate.tracks.point_of_keypoint(len(measurements.xy)) >= 0
    fitting = tracked.where(is_inlier[tracked.keypoints])
    shares, reaching = inlier_shares_across(fitting, tracked, mapped.context)
    usual = running_quantile(shares, VERDICT.lasting_window, 0.5)
    return (reaching >= MANY_POINTS) & (shares < VERDICT.min_link_agreement * usual)


def _is_uncertain(
    mapped: Mapped, is_sound: np.ndarray, steps: np.ndarray, depths: np.ndarray
) -> np.ndarray:
    """(N,) whether the deviations leave the pose of the next sound image open, as each sees it.

    However long the path, and so however wide its limit, this lets no step in it pass.
    """
    state, roots = mapped.estimate.state, mapped.estimate.roots
    images = np.flatnonzero(is_sound & ~mapped.sparse_map.is_weak)
    first, second = images[:-1], images[1:]
    turns, shifts = relative_errors(steps, state, first, second).T
    lengths = np.linalg.norm(state.centers[second] - state.centers[first], axis=1)
    is_loose = shifts > np.maximum(
        VERDICT.max_link_error * lengths, VERDICT.max_harmless_jump * depths[first]
    )
    is_loose |= turns > VERDICT.max_rotation_error
    return np.isin(np.arange(len(roots)), first[is_loose & (roots[first] == roots[second])])


def _needs_no_parallax(mapped: Mapped) -> np.ndarray:
    """(N,) the images of parts that have no scale to lose, or whose scale something measures."""
    estimate, context = mapped.estimate, mapped.context
    is_measured = estimate.has_baseline | (free_roots(context) > 0)
    has_depth = (depth_counts(estimate, context.measurements) > 0) & context.depth_in_adjustment
    is_measured |= (2 * np.bincount(estimate.roots, has_depth) > np.bincount(estimate.roots))[
        estimate.roots
    ]
    return ~estimate.has_parallax | np.isin(estimate.roots, estimate.roots[is_measured])


def near_group(
    is_in: np.ndarray, centers: np.ndarray, depths: np.ndarray, chains: np.ndarray, reach: float
) -> np.ndarray:
    """Also the images so near the group's, along the chain, that their scale does not matter."""
    rows, near = np.arange(len(is_in)), is_in.copy()
    for ends in (
        np.maximum.accumulate(np.where(is_in, rows, 0)),
        np.minimum.accumulate(np.where(is_in, rows, rows[-1])[::-1])[::-1],
    ):
        # Where the scale has shrunk, so has the scene's depth.
        growth = np.maximum(1, depths[ends] / depths)
        is_far = (growth * np.linalg.norm(centers - centers[ends], axis=1) > reach) | (
            chains != chains[ends]
        )
        far_before = np.cumsum(is_far)
        near |= is_in[ends] & ~is_far & (far_before == far_before[ends])
    return near
