"""The sigma of every pose, and which frames form one right trajectory."""

import logging
from dataclasses import dataclass

import numpy as np

from glomap_ext.cameras import LensParameter
from glomap_ext.scene import ImageParameter
from vidmap_hloc.mapping.adjustment.lens_priors import prior_sigmas
from vidmap_hloc.mapping.mapped import Mapped
from vidmap_hloc.mapping.structure import group_medians, scene_depths
from vidmap_hloc.mapping.trust.agreement import Candidates, agreeing_images
from vidmap_hloc.mapping.trust.deviations import Deviations, find_deviations
from vidmap_hloc.mapping.trust.local_checks import LOCAL_CAUSES, jumps, suspect_images
from vidmap_hloc.mapping.trust.noise import noise_of
from vidmap_hloc.mapping.trust.origin import Origin
from vidmap_hloc.mapping.trust.recalibration import recalibrated
from vidmap_hloc.scene.sparse_map import FramePoses, Part
from vidmap_hloc.scene.trust import Cause, FrameTrust

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Verdict:
    parts: list[FrameTrust]
    focal_sigmas: np.ndarray  # (N,) of the log focal of each image


def judge_map(
    mapped: Mapped,
    frames: list[FramePoses],
    keyframes: np.ndarray,
    origin: Origin = Origin.PLAIN,
) -> Verdict:
    """`frames` are those of each part, and `keyframes` the frame index of each image."""
    estimate, context, parts = mapped.estimate, mapped.context, mapped.sparse_map.parts
    noise = noise_of(estimate, context)
    depths = scene_depths(estimate.state, estimate.tracks, context.measurements)
    suspects = suspect_images(mapped, noise, origin)
    freed = recalibrated(mapped) if Cause.MISFIT in suspects else None
    if freed:
        suspects = suspect_images(freed[0], noise_of(freed[0].estimate, context), origin)
    spans = [_Spans(keyframes[p.images], f) for p, f in zip(parts, frames, strict=True)]
    jumped = [
        jumps(poses, np.median(depths[part.images]), context)
        for part, poses in zip(parts, frames, strict=True)
    ]
    for part, span, own in zip(parts, spans, jumped, strict=True):
        images = part.images[own[span.rows]]
        suspects[images[suspects[images] == Cause.NONE]] = Cause.JUMP
    deviations = find_deviations(estimate, suspects != Cause.NONE, noise, context)
    if freed:
        deviations = deviations.with_step(freed[1], Cause.MISFIT)
    marginals = deviations.posterior.marginals()
    judge = _PartJudge(mapped, deviations, marginals, suspects, depths, noise.vagueness, origin)
    return Verdict(
        [judge(*each) for each in zip(parts, frames, spans, jumped, strict=True)],
        _focal_sigmas(mapped, deviations),
    )


class _Spans:
    """Where the frames of a part lie among its images."""

    def __init__(self, keyframes: np.ndarray, frames: FramePoses) -> None:
        self.rows = np.searchsorted(frames.indices, keyframes)
        places = np.interp(np.arange(len(frames.indices)), self.rows, np.arange(len(keyframes)))
        videos = frames.videos[self.rows]
        first, end = (np.searchsorted(videos, frames.videos, side) for side in ("left", "right"))
        self._places = np.clip(places, first, end - 1)
        self.before = np.floor(self._places).astype(int)
        self.after = np.ceil(self._places).astype(int)

    def frames_per_image(self) -> np.ndarray:
        return np.bincount(np.rint(self._places).astype(int), minlength=len(self.rows))

    def from_marks_on(self, marked: np.ndarray) -> np.ndarray:
        """The marked frames, and those after them up to the next keyframe."""
        count = np.cumsum(marked)
        return count > (count - marked)[self.rows][self.before]

    def interpolate(self, values: np.ndarray) -> np.ndarray:
        """From the images' (N, C) to the frames' (F, C)."""
        share = (self._places - self.before)[:, None]
        return (1 - share) * values[self.before] + share * values[self.after]


@dataclass(frozen=True)
class _PartJudge:
    mapped: Mapped
    deviations: Deviations
    marginals: np.ndarray
    suspects: np.ndarray
    depths: np.ndarray
    vagueness: np.ndarray
    origin: Origin

    def __call__(
        self, part: Part, frames: FramePoses, spans: _Spans, jumped: np.ndarray
    ) -> FrameTrust:
        images, suspects = part.images, self.suspects[part.images]
        is_sound, tuning = suspects == Cause.NONE, self.mapped.context.tuning.verdict
        videos = self.mapped.context.videos[images]
        is_faint = (group_medians(videos, self.vagueness[images], videos[-1] + 1, 0) > 1)[videos]
        is_flattered = (
            Origin.CHOSEN_BY_FIT in self.origin
            or (Origin.GUIDED in self.origin and is_faint.any())
            or (self.mapped.estimate.zooming and _share_ahead(part) > tuning.min_share_ahead)
        )
        candidates = Candidates(
            part.poses,
            self.deviations.steps[:, images],
            spans.frames_per_image(),
            self.depths[images],
            is_sound & ~self.mapped.sparse_map.is_weak[images],
            videos,
            self._path_shares(images),
            tuning,
            tuning.stretch_margin if is_flattered else 1.0,
        )
        trusted = agreeing_images(candidates) & is_sound
        choices = trusted & candidates.eligible, candidates.eligible, np.ones(len(images), bool)
        aligned = next(chosen for chosen in choices if chosen.sum() >= 2)
        excess = candidates.excess(aligned).max(axis=2)
        by_cause = np.array([excess[self.deviations.causes == c].sum(axis=0) for c in Cause])
        _log.debug("errors over the limit: %s", np.sqrt(by_cause[:, aligned].mean(axis=1)).round(2))
        causes = np.where(is_sound, np.maximum(by_cause.argmax(axis=0), Cause.LOOSE), suspects)
        causes[trusted] = Cause.NONE
        # Compression holds faint patches in place, and they then fit a still or a jerky camera.
        is_whole = np.average(trusted, weights=candidates.weights) > tuning.min_trusted_if_faint
        is_whole &= np.mean(suspects == Cause.JUMP) < tuning.max_jumps_if_faint
        if not (part.has_parallax and is_whole):
            causes[trusted & is_faint] = Cause.FAINT
        if not self.mapped.estimate.converged:
            causes[:] = Cause.NOT_CONVERGED

        # A frame rests on the points of the keyframe before it, so a jump at the next does not
        # touch it.
        ahead = causes[spans.after]
        of_frames = np.maximum(
            causes[spans.before], np.where(ahead == Cause.JUMP, Cause.NONE, ahead)
        )
        of_frames[spans.from_marks_on(jumped) & (of_frames == Cause.NONE)] = Cause.JUMP
        limits = candidates.tuning.max_frame_excess * candidates.limits(aligned)
        is_loose = (frames.own_sigmas > limits).any(axis=1) & ~frames.is_weak
        of_frames[is_loose & (of_frames == Cause.NONE)] = Cause.LOOSE
        sigmas = spans.interpolate(self._sigmas(part, candidates, aligned))
        position, rotation = np.hypot(sigmas, frames.own_sigmas).T
        scale_sigma = np.linalg.norm(candidates.gauge(aligned).scale_changes(candidates.steps))
        return FrameTrust(
            position, np.minimum(rotation, np.pi), _tidied(of_frames), float(scale_sigma)
        )

    def _path_shares(self, images: np.ndarray) -> np.ndarray:
        mounts = self.mapped.estimate.state.mounts
        if mounts is None:
            return np.ones(len(images))
        return 1 / np.bincount(mounts.frames)[mounts.frames[images]]

    def _sigmas(self, part: Part, candidates: Candidates, aligned: np.ndarray) -> np.ndarray:
        """(N, 2) with the posterior's share from its marginals, not from the samples."""
        context, deviations, gauge = self.mapped.context, self.deviations, candidates.gauge(aligned)
        variances = gauge.variances(deviations.posterior, self.marginals, part.images)
        variances *= context.tuning.adjustment.overconfidence**2
        variances += gauge.square_errors(candidates.steps[~deviations.is_of_posterior]).sum(axis=0)
        tuning = candidates.tuning
        return np.hypot(
            tuning.sigma_share * np.sqrt(variances), self._unseen_sigmas(candidates, aligned, part)
        )

    def _unseen_sigmas(self, candidates: Candidates, aligned: np.ndarray, part: Part) -> np.ndarray:
        state, tuning = self.mapped.estimate.state, candidates.tuning
        focals = np.exp(state.lenses[state.lens_indices[part.images], LensParameter.LOG_FOCAL])
        angles = tuning.unseen_pixels * self.mapped.context.measurements.image_pixels[part.images]
        angles /= focals
        extent = np.linalg.norm(np.ptp(part.poses.centers[aligned], axis=0))
        length = min(candidates.path_length(aligned), tuning.max_drifting_extents * extent)
        position = np.hypot(tuning.unseen_drift * length, angles * candidates.depths)
        rotation = np.hypot(np.radians(tuning.unseen_degrees), angles)
        return np.column_stack([position * part.has_parallax, rotation])


def _share_ahead(part: Part) -> float:
    """Of the path, the share that runs along the line of sight."""
    steps = np.diff(part.poses.centers, axis=0)
    ahead = np.abs(np.einsum("ni,ni->n", steps, part.poses.cam_from_world[:-1, 2]))
    return float(ahead.sum() / (np.linalg.norm(steps, axis=1).sum() + 1e-300))


def _tidied(causes: np.ndarray) -> np.ndarray:
    """A run of doubtful frames keeps its commonest local cause, and its commonest other one."""
    runs = np.cumsum(causes == Cause.NONE)
    groups = np.unique(2 * runs + np.isin(causes, LOCAL_CAUSES), return_inverse=True)[1]
    votes = np.zeros((groups.max() + 1, len(Cause)), int)
    np.add.at(votes, (groups, causes), causes != Cause.NONE)
    return np.where(causes == Cause.NONE, causes, votes.argmax(axis=1)[groups])


def _focal_sigmas(mapped: Mapped, deviations: Deviations) -> np.ndarray:
    context, lenses = mapped.context, mapped.estimate.state.lens_indices
    tuning, count = context.tuning, len(lenses)
    focal, zoom = LensParameter.LOG_FOCAL, ImageParameter.LOG_ZOOM
    steps = (
        deviations.steps[:, mapped.estimate.state.lens_nodes(lenses), focal]
        + deviations.steps[:, :count, zoom]
    )
    sigmas = np.hypot(
        tuning.verdict.step_shortfall * np.linalg.norm(steps, axis=0), tuning.verdict.unseen_focal
    )
    each = [context.for_lens(lens) for lens in range(len(context.cameras))]
    is_held, is_guess = np.array([(own.hold_cameras, own.focal_is_guess) for own in each])[lenses].T
    return np.select([is_held, is_guess], [0.0, prior_sigmas(context)[lenses, focal]], sigmas)
