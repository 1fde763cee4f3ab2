"""A pose for every frame between the keyframes, from its own tracks against the fixed map."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from glomap_ext.cameras import LensParameter
from glomap_ext.posterior import Posterior, pose_variances
from glomap_ext.scene import (
    FREE_POSE,
    FREE_ROTATION,
    FREE_ZOOM,
    LinearPriors,
    Observations,
    Problem,
    adjust,
)
from glomap_ext.solver import Loss, LossKind
from vidmap_hloc.geometry import quaternions
from vidmap_hloc.geometry.poses import Poses
from vidmap_hloc.mapping.adjustment.bundle import Round, noise_among
from vidmap_hloc.mapping.adjustment.rig_frames import share_poses
from vidmap_hloc.mapping.adjustment.wobble import WOBBLE, WaveFit
from vidmap_hloc.mapping.core.camera_model import CameraModel
from vidmap_hloc.mapping.core.mapped import Mapped
from vidmap_hloc.mapping.core.measurements import measure
from vidmap_hloc.mapping.core.structure import errors
from vidmap_hloc.mapping.core.thresholds import LOOSE_FILTER, TIGHT_FILTER, TIGHT_LOSS
from vidmap_hloc.mapping.core.tracks import Tracks, starts_of
from vidmap_hloc.mapping.priors.lens import shift_priors
from vidmap_hloc.mapping.priors.linear import value_priors
from vidmap_hloc.mapping.priors.motion import WEAK
from vidmap_hloc.scene.correspondences import FollowingFrames, Keypoints, Timeline
from vidmap_hloc.scene.sparse_map import FramePoses

_BATCH_OBSERVATIONS = 100_000
# Of an interpolated pose, as a share of the motion across its gap.
_INTERPOLATION_SIGMA = 0.25
# A frame between keyframes with fewer inliers is interpolated.
_MIN_INLIERS = 8
# Sigma of a weak frame about the line between its keyframes, as a share of that line.
_DETOUR_SIGMA = 0.05

Batch = list[tuple[int, FollowingFrames]]


def pose_all_frames(mapped: Mapped, timeline: Timeline) -> list[FramePoses]:
    """One result for each part of the map."""
    parts, pieces = mapped.sparse_map.parts, mapped.sparse_map.pieces()
    piece_of = np.full(len(timeline.keyframes), -1)
    for index, (_, images) in enumerate(pieces):
        piece_of[images] = index
    locators = [_Locator(mapped, images, timeline.keyframes) for _, images in pieces]
    for index, batch in _batches(timeline.following(), piece_of):
        locators[index].locate(batch)
    located: list[list[FramePoses]] = [[] for _ in parts]
    for locator, (number, images) in zip(locators, pieces, strict=True):
        if timeline.is_video:
            locator.bridge(_leapt_frames(images, piece_of, mapped, timeline))
        located[number].append(locator.result())
    return [
        share_poses(FramePoses.joined(own), part, timeline)
        for own, part in zip(located, parts, strict=True)
    ]


def _leapt_frames(
    images: np.ndarray, piece_of: np.ndarray, mapped: Mapped, timeline: Timeline
) -> np.ndarray:
    """The frames of images in no part that the tracks of a piece leap over."""
    before, after = images[:-1], images[1:]
    placed = np.cumsum(piece_of >= 0)
    is_leap = (after - before > 1) & (placed[after] - placed[before] == 1)
    is_leap &= ~np.isin(after, mapped.sparse_map.joins)
    ends = timeline.keyframes[np.column_stack([before + 1, after])[is_leap].ravel()]
    return timeline.frames[np.searchsorted(ends, timeline.frames, side="right") % 2 == 1]


def _batches(
    following: Iterable[tuple[int, FollowingFrames]], piece_of: np.ndarray
) -> Iterator[tuple[int, Batch]]:
    """Runs of consecutive images of one piece."""
    batch: Batch = []
    size = 0
    for image, frames in following:
        if batch and (piece_of[image] != piece_of[batch[0][0]] or size > _BATCH_OBSERVATIONS):
            yield piece_of[batch[0][0]], batch
            batch, size = [], 0
        if piece_of[image] >= 0:
            batch.append((image, frames))
            size += len(frames.xy)
    if batch:
        yield piece_of[batch[0][0]], batch


def _interpolate(known: FramePoses, indices: np.ndarray, times: np.ndarray) -> FramePoses:
    places = np.interp(times, known.times, np.arange(len(known.times)))
    before = known.poses.cam_from_world[np.floor(places).astype(int)]
    after = known.poses.cam_from_world[np.ceil(places).astype(int)]
    rotations = quaternions.interpolate(before, after, places % 1)
    centers = np.stack(
        [np.interp(times, known.times, axis) for axis in known.poses.centers.T], axis=1
    )
    focals = np.interp(times, known.times, known.focals)
    spans = np.diff(known.poses.centers, axis=0, append=known.poses.centers[-1:])
    lengths = np.linalg.norm(spans[np.floor(places).astype(int)], axis=1)
    turns = quaternions.angles(after @ before.transpose(0, 2, 1))
    sigmas = _INTERPOLATION_SIGMA * np.column_stack([lengths, turns])
    poses = Poses(rotations, centers)
    shifts = np.stack([np.interp(times, known.times, axis) for axis in known.shifts.T], axis=1)
    is_weak, videos = np.ones(len(times), bool), np.full(len(times), known.videos[0])
    return FramePoses(indices, times, poses, focals, is_weak, sigmas, shifts, videos)


class _Locator:
    def __init__(self, mapped: Mapped, images: np.ndarray, frame_indices: np.ndarray) -> None:
        self._estimate, self._context, self._first = mapped.estimate, mapped.context, images[0]
        state, times = self._estimate.state, self._context.times
        if times is None:
            times = frame_indices.astype(float)
        self._frame_indices, self._times = frame_indices, times
        self._lens = state.lens_indices[self._first]
        self._focal = np.exp(state.lenses[self._lens, LensParameter.LOG_FOCAL])
        self._keyframes = FramePoses(
            frame_indices[images],
            times[images],
            Poses(state.cam_from_world, state.centers)[images],
            self._focal * np.exp(state.log_zooms[images]),
            mapped.sparse_map.is_weak[images],
            np.zeros((len(images), 2)),
            state.total_shifts()[images],
            self._context.videos[images],
        )
        self._located = [self._keyframes]
        self._lost: list[FramePoses] = []

    @cached_property
    def _point_of(self) -> np.ndarray:
        return self._estimate.tracks.point_of_keypoint(len(self._context.measurements.xy))

    def result(self) -> FramePoses:
        known = FramePoses.joined(self._located)
        pieces = [known]
        for lost in self._lost:
            # Lost frames at the end of a shot are not between two poses; they get none.
            after = np.searchsorted(known.times, lost.times)
            lost = lost[after < len(known.times)]
            if len(lost.times):
                pieces.append(_interpolate(known, lost.indices, lost.times))
        return FramePoses.joined(pieces)

    def bridge(self, indices: np.ndarray) -> None:
        if len(indices):
            times = np.interp(indices, self._frame_indices, self._times)
            self._lost.append(_interpolate(self._keyframes, indices, times))

    def locate(self, batch: Batch) -> None:
        context = self._context
        indices = np.concatenate([frames.indices for _, frames in batch])
        start = _interpolate(self._keyframes, indices, np.concatenate([f.times for _, f in batch]))
        keypoints, points = self._gather(batch)
        count = len(indices)
        lens_indices = np.full(count, self._lens)
        measurements = measure(
            keypoints,
            context.cameras,
            lens_indices,
            context.options.covariance_weighting,
            context.has(CameraModel.READ_BY_ROWS),
        )
        used, lengths = np.unique(points, return_counts=True)
        order = np.argsort(points, kind="stable").astype(np.int32)
        tracks = Tracks(starts_of(lengths), order, np.zeros(len(order), bool))
        state = replace(
            self._estimate.state,
            cam_from_world=start.poses.cam_from_world,
            centers=start.poses.centers,
            log_depth_scales=np.zeros(count),
            log_zooms=np.log(start.focals / self._focal),
            lens_indices=lens_indices,
            points=self._estimate.state.points[used],
            shifts=None,
            mounts=None,
        )
        slides = start.shifts - state.total_shifts()
        if self._has(CameraModel.SLIDING_CROP):
            state = replace(state, shifts=slides)
        inliers = np.diff(keypoints.offsets)
        noise, of_keyframe = LOOSE_FILTER, context.waves.get(self._first)
        waves = of_keyframe and WaveFit(measurements, state, of_keyframe.axis, of_keyframe.turns)
        for step in range(steps := 2 if waves is None else WOBBLE.frame_rounds):
            final = step == steps - 1
            if waves and step:
                waves.fit(state, tracks, context.threads)
                measurements = replace(measurements, xy=waves.steady_xy(from_middle=final))
            problem = self._problem(measurements.pixels(tracks), start, inliers, noise, final)
            if state.shifts is not None:
                priors = [*problem.priors, shift_priors(state, slides, context)]
                problem = replace(problem, priors=priors, free_shifts=problem.free_images > 0)
            state = adjust(state, problem, context.solver(Round.tolerance)).state
            whitened, _ = errors(state, tracks, measurements, context.threads)
            noise = noise_among(whitened, tracks, measurements)
            fits = whitened < TIGHT_FILTER * noise
            inliers = np.bincount(measurements.images[order[fits]], minlength=count)
        poses = Poses(state.cam_from_world, state.centers)
        focals = self._focal * np.exp(state.log_zooms)
        marginals = Posterior(state, problem, context.solver(Round.tolerance)).marginals()[:count]
        sigmas = np.sqrt(pose_variances(marginals))
        is_weak = inliers < WEAK.min_observations
        shifts = state.total_shifts()
        solved = FramePoses(
            indices, start.times, poses, focals, is_weak, sigmas, shifts, start.videos
        )
        self._located.append(solved[inliers >= _MIN_INLIERS])
        self._lost.append(solved[inliers < _MIN_INLIERS])

    def _has(self, model: CameraModel) -> bool:
        return bool(self._context.has(model)[self._lens])

    def _gather(self, batch: Batch) -> tuple[Keypoints, np.ndarray]:
        """The frames' observations of mapped points, and those points."""
        offsets = self._context.measurements.offsets
        points = np.concatenate(
            [self._point_of[offsets[i] + frames.keypoints] for i, frames in batch]
        )
        mapped = points >= 0
        ends = starts_of(np.concatenate([np.diff(frames.offsets) for _, frames in batch]))
        xy, covariance, velocity = (
            np.concatenate([getattr(frames, name) for _, frames in batch])[mapped]
            for name in ("xy", "covariance", "velocity")
        )
        keypoints = Keypoints(
            starts_of(mapped)[ends], xy.astype(float), covariance, velocity=velocity
        )
        return keypoints, points[mapped]

    def _problem(
        self,
        observations: Observations,
        start: FramePoses,
        inliers: np.ndarray,
        noise: float,
        final: bool,
    ) -> Problem:
        free = FREE_POSE if self._estimate.has_parallax[self._first] else FREE_ROTATION
        if self._has(CameraModel.ZOOM):
            free |= FREE_ZOOM
        # Under a loss that keeps rising, a few points that pass behind a camera stall the batch.
        loss = Loss(LossKind.CAUCHY, noise)
        if final:
            loss = Loss(LossKind.CAUCHY, TIGHT_LOSS * noise, noise**-2)
        return Problem(
            observations,
            [loss],
            np.where(inliers >= _MIN_INLIERS, free, 0),
            np.zeros(len(self._estimate.state.lenses), int),
            [self._motion_priors(start, np.flatnonzero(inliers < WEAK.min_observations))],
            points_fixed=True,
        )

    def _motion_priors(self, start: FramePoses, weak: np.ndarray) -> LinearPriors:
        """Hold weak frames near the line between their keyframes, within a share of its length."""
        steps = np.linalg.norm(np.diff(self._keyframes.poses.centers, axis=0), axis=1)
        steps = steps if len(steps) else np.zeros(1)  # a rig may hold a video's only keyframe
        span = np.clip(
            np.searchsorted(self._keyframes.times, start.times[weak]) - 1, 0, len(steps) - 1
        )
        sigmas = _DETOUR_SIGMA * np.maximum(steps[span], np.median(steps)) + 1e-12
        axes = np.tile(np.arange(3), len(weak))
        return value_priors(
            weak.repeat(3), axes, start.poses.centers[weak].ravel(), sigmas.repeat(3)
        )
