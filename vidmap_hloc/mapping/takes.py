"""One map from videos that were each solved alone, with the lens and the movers that each found."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from glomap_ext.scene import State
from vidmap_hloc.mapping.adjustment.refinement import refine
from vidmap_hloc.mapping.adjustment.sampling import retriangulate
from vidmap_hloc.mapping.core.camera_model import CameraModel
from vidmap_hloc.mapping.core.context import Context
from vidmap_hloc.mapping.core.estimate import Estimate
from vidmap_hloc.mapping.core.inputs import make_context, with_camera_model
from vidmap_hloc.mapping.core.mapped import Mapped
from vidmap_hloc.mapping.core.thresholds import LOOSE_FILTER
from vidmap_hloc.mapping.core.tracks import Tracks, keypoint_links, link_tracks, starts_of
from vidmap_hloc.mapping.options import MapperOptions
from vidmap_hloc.mapping.rigs.joining import join_videos, split_by_video
from vidmap_hloc.mapping.sensors.gps_adjustment import adjust_to_gps
from vidmap_hloc.mapping.start.initialization import blank_state
from vidmap_hloc.mapping.summary import summarize
from vidmap_hloc.scene.correspondences import Correspondences
from vidmap_hloc.support.progress import Progress


@dataclass(frozen=True)
class Take:
    """A video's own solve, in its own numbering."""

    context: Context
    estimate: Estimate
    tracked: Tracks  # as in `Mapped`
    linked: Tracks
    is_trusted: np.ndarray  # for each image
    left_out: np.ndarray  # keypoints
    loops: np.ndarray  # (L, 2) the accepted ones
    joins: tuple[int, ...] = ()

    @staticmethod
    def of(mapped: Mapped, is_trusted: np.ndarray) -> "Take":
        """Without what the map's parts do not hold."""
        sparse_map, estimate, images = (
            mapped.sparse_map,
            mapped.estimate,
            mapped.context.measurements.images,
        )
        indices = np.arange(len(is_trusted))
        is_placed = np.isin(indices, np.concatenate([part.images for part in sparse_map.parts]))
        inliers, linked = (
            tracks.where(is_placed[images[tracks.keypoints]])
            for tracks in (estimate.tracks, mapped.linked)
        )
        estimate = replace(
            estimate, tracks=inliers, roots=np.where(is_placed, estimate.roots, indices)
        )
        loops = sparse_map.loops[sparse_map.loop_accepted]
        columns = mapped.tracked, linked, is_trusted, sparse_map.left_out, loops, sparse_map.joins
        return Take(mapped.context, estimate, *columns)

    @staticmethod
    def unsolved(
        given: Correspondences, options: MapperOptions, hold: bool, threads: int
    ) -> "Take":
        """A video that gave no map. The other cameras of a rig may still carry it."""
        context, count = make_context(given, options, hold, threads), len(given.names)
        num_keypoints, nothing = len(given.keypoints.xy), np.zeros((0, 2), np.int32)
        sequential = [pair for pair in given.pairs if not pair.is_loop]
        tracked = link_tracks(keypoint_links(sequential, given.keypoints.offsets), num_keypoints)
        none = tracked.subset(np.zeros(len(tracked), bool))
        state, no_images = blank_state(context), np.zeros(count, bool)
        estimate = Estimate(state, none, np.arange(count), np.zeros(num_keypoints, bool), no_images)
        return Take(context, estimate, tracked, none, no_images, nothing[:, 0], nothing)


def join_takes(takes: Sequence[Take], given: Correspondences, progress: Progress) -> Mapped:
    """`given` has the images of all, each with its own keypoints first, and the pairs across."""
    with progress.stage("joining videos"):
        numbering = _Numbering(takes, given)
        given = numbering.steadied(takes, given)
        context = _joint_context(takes, given)
        apart = _side_by_side(takes, numbering)
        chained = numbering.tracks([take.tracked for take in takes])
        linked = numbering.tracks([take.linked for take in takes])
        is_trusted = np.concatenate([take.is_trusted for take in takes])
        across = split_by_video(given.pairs, context)[1]
        estimate, tracks, ties = join_videos(
            apart, linked, chained, across, is_trusted, context, is_finished=True
        )
    with progress.stage("bundle adjustment"):
        if tracks is not linked:
            estimate = retriangulate(estimate, tracks, context, LOOSE_FILTER)
            estimate = refine(estimate, tracks, context := _with_guesses(takes, estimate, context))
        else:
            context = _with_guesses(takes, estimate, context)
        estimate, context, findings = adjust_to_gps(estimate, context)
        loops = numbering.images([take.loops for take in takes]).tolist()
        accepted = {*map(tuple, loops), *((pair.first, pair.second) for pair in ties)}
        starts = np.append(apart.roots, numbering.images([np.array(t.joins, int) for t in takes]))
        left_out = numbering.mask([take.left_out for take in takes])
        sparse_map = summarize(estimate, chained, starts, accepted, left_out, given, context)
    return Mapped(sparse_map, estimate, context, chained, tracks, findings)


class _Numbering:
    """From each take's own numbers to those of all."""

    def __init__(self, takes: Sequence[Take], given: Correspondences) -> None:
        own = [take.context.measurements for take in takes]
        self._firsts = starts_of(np.array([each.num_images for each in own]))[:-1]
        offsets, self._count = given.keypoints.offsets, len(given.keypoints.xy)
        self._rows = [
            np.arange(len(each.xy)) + offsets[first + each.images] - each.offsets[each.images]
            for each, first in zip(own, self._firsts, strict=True)
        ]

    def images(self, each: Sequence[np.ndarray]) -> np.ndarray:
        return np.concatenate([own + first for own, first in zip(each, self._firsts, strict=True)])

    def keypoints(self, each: Sequence[np.ndarray]) -> np.ndarray:
        joined = [rows[own] for own, rows in zip(each, self._rows, strict=True)]
        return np.concatenate(joined).astype(np.int32)

    def steadied(self, takes: Sequence[Take], given: Correspondences) -> Correspondences:
        """With the keypoints of the takes that wobble as those have corrected them."""
        xy = given.keypoints.xy.copy()
        for take, rows in zip(takes, self._rows, strict=True):
            if take.context.waves:
                xy[rows] = take.context.measurements.xy
        return replace(given, keypoints=replace(given.keypoints, xy=xy))

    def mask(self, each: Sequence[np.ndarray]) -> np.ndarray:
        mask = np.zeros(self._count, bool)
        mask[self.keypoints(each)] = True
        return mask

    def tracks(self, each: Sequence[Tracks]) -> Tracks:
        return Tracks(
            starts_of(np.concatenate([tracks.lengths for tracks in each])),
            self.keypoints([tracks.keypoints for tracks in each]),
            np.concatenate([tracks.is_loop for tracks in each]),
        )


def _joint_context(takes: Sequence[Take], given: Correspondences) -> Context:
    """A focal that one video leaves open may be fixed by the others, so none is a guess yet."""
    first, cameras = takes[0].context, [take.context.cameras[0] for take in takes]
    models = np.array([take.context.models[0] for take in takes])
    is_trusted = np.array([take.is_trusted.any() for take in takes])
    if (is_trusted & (models & CameraModel.PRIOR_FOCAL == 0)).any():
        models &= ~CameraModel.PRIOR_FOCAL
    context = make_context(replace(given, cameras=cameras), first.options, True, first.threads)
    firsts = np.unique(context.videos, return_index=True)[1].tolist()
    links = tuple(
        link.renumbered(first)
        for take, first in zip(takes, firsts, strict=True)
        for link in take.context.scale_links
    )
    repeats = np.concatenate([take.context.repeats for take in takes])
    waves = {
        first + image: own
        for take, first in zip(takes, firsts, strict=True)
        for image, own in take.context.waves.items()
    }
    context = replace(context, models=0 * models, scale_links=links, repeats=repeats)
    if waves:
        factor = max(take.context.overconfidence for take in takes if take.context.waves)
        context = replace(context, waves=waves, overconfidence=factor)
    return with_camera_model(context, models, given)


def _with_guesses(takes: Sequence[Take], estimate: Estimate, context: Context) -> Context:
    """A focal stays a guess unless its video shares a part with one whose focal is none."""
    was_guess = np.array([take.context.has(CameraModel.PRIOR_FOCAL)[0] for take in takes])
    is_helped = np.isin(estimate.roots, estimate.roots[~was_guess[context.videos]])
    is_guess = was_guess & (np.bincount(context.videos, is_helped) == 0)
    models = context.models & ~CameraModel.PRIOR_FOCAL | CameraModel.PRIOR_FOCAL * is_guess
    return replace(context, models=models)


def _side_by_side(takes: Sequence[Take], numbering: _Numbering) -> Estimate:
    """Each part still in its own frame."""
    estimates = [take.estimate for take in takes]
    states = [estimate.state for estimate in estimates]
    names = (
        "cam_from_world",
        "centers",
        "log_depth_scales",
        "log_zooms",
        "lenses",
        "families",
        "points",
    )
    columns: dict[str, Any] = {
        name: np.concatenate([getattr(state, name) for state in states]) for name in names
    }
    shifts = [np.zeros((len(s.centers), 2)) if s.shifts is None else s.shifts for s in states]
    state = State(
        **columns,
        lens_indices=np.repeat(np.arange(len(states)), [len(state.centers) for state in states]),
        shifts=np.concatenate(shifts) if any(s.shifts is not None for s in states) else None,
    )
    return Estimate(
        state,
        numbering.tracks([estimate.tracks for estimate in estimates]),
        numbering.images([estimate.roots for estimate in estimates]),
        numbering.mask([estimate.suspect_depth for estimate in estimates]),
        np.concatenate([estimate.has_parallax for estimate in estimates]),
        converged=all(estimate.converged for estimate in estimates),
    )
