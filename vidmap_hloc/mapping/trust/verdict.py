"""The sigma of every pose, and which frames form one right trajectory."""

from dataclasses import dataclass, replace

import numpy as np

from glomap_ext.cameras import LensParameter
from glomap_ext.scene import ImageParameter
from vidmap_hloc.mapping.core.camera_model import CameraModel
from vidmap_hloc.mapping.core.mapped import Mapped
from vidmap_hloc.mapping.core.structure import group_medians, scene_depths
from vidmap_hloc.mapping.core.thresholds import STEP_SHORTFALL
from vidmap_hloc.mapping.priors.lens import prior_sigmas
from vidmap_hloc.mapping.trust.ambiguities import ambiguity
from vidmap_hloc.mapping.trust.deviations import Deviations, find_deviations
from vidmap_hloc.mapping.trust.links import Links, check_links
from vidmap_hloc.mapping.trust.local_checks import LOCAL_CAUSES, jumps, suspect_images
from vidmap_hloc.mapping.trust.noise import jitters, noise_of, running_quantile, shutter_errors
from vidmap_hloc.mapping.trust.options import VERDICT
from vidmap_hloc.mapping.trust.recalibration import recalibrated
from vidmap_hloc.mapping.trust.segments import Candidates, find_segments
from vidmap_hloc.mapping.trust.spans import Spans
from vidmap_hloc.scene.sparse_map import FramePoses, Part
from vidmap_hloc.scene.trust import Cause, FrameTrust


@dataclass(frozen=True)
class Verdict:
    parts: list[FrameTrust]
    focal_sigmas: np.ndarray  # (N,) of the log focal of each image


def judge_map(mapped: Mapped, frames: list[FramePoses], keyframes: np.ndarray) -> Verdict:
    """`frames` are those of each part, and `keyframes` the frame index of each image."""
    estimate, context, parts = mapped.estimate, mapped.context, mapped.sparse_map.parts
    noise = noise_of(estimate, context)
    depths = scene_depths(estimate.state, estimate.tracks, context.measurements)
    suspects = suspect_images(mapped, noise)
    freed = recalibrated(mapped) if Cause.MISFIT in suspects else None
    if freed:
        suspects = suspect_images(freed[0], noise_of(freed[0].estimate, context))
    spans = [Spans(keyframes[p.images], f) for p, f in zip(parts, frames, strict=True)]
    jumped, at_jump = [], np.zeros(len(depths), bool)
    of_shutter, jitter = np.zeros((2, len(depths)))
    for part, poses, span in zip(parts, frames, spans, strict=True):
        jumped.append(jumps(poses, np.median(depths[part.images]), context))
        at_jump[part.images] = jumped[-1][span.rows]
        of_shutter[part.images] = shutter_errors(poses)[span.rows]
        jitter[part.images] = jitters(poses)[span.rows]
    readouts = estimate.state.lenses[context.lens_indices, LensParameter.READOUT]
    noise = replace(noise, shutter=readouts * of_shutter, jitter=jitter)
    fits = suspects == Cause.NONE
    suspects[at_jump & fits] = Cause.JUMP
    deviations = find_deviations(mapped, suspects != Cause.NONE, noise, depths)
    if freed:
        deviations = deviations.with_step(freed[1], Cause.MISFIT)
    links = check_links(
        mapped, fits, at_jump, deviations.steps, depths, noise.measured * noise.of_shutter
    )
    marginals = deviations.posterior.marginals()
    focals = _focal_sigmas(mapped, deviations)
    judge = _PartJudge(
        mapped, deviations, marginals, suspects, links, depths, noise.vagueness, focals
    )
    return Verdict(
        [judge(*each) for each in zip(parts, frames, spans, jumped, strict=True)],
        focals,
    )


@dataclass(frozen=True)
class _PartJudge:
    mapped: Mapped
    deviations: Deviations
    marginals: np.ndarray
    suspects: np.ndarray
    links: Links
    depths: np.ndarray
    vagueness: np.ndarray
    focal_sigmas: np.ndarray

    def __call__(
        self, part: Part, frames: FramePoses, spans: Spans, jumped: np.ndarray
    ) -> FrameTrust:
        images, mounts = part.images, self.mapped.estimate.state.mounts
        suspects, steps = self.suspects[images], self.deviations.steps[:, images]
        candidates = Candidates(
            part.poses,
            VERDICT.overlap * steps,
            spans.frames_per_image(),
            self.depths[images],
            (suspects == Cause.NONE) & ~self.mapped.sparse_map.is_weak[images],
            self.mapped.context.videos[images],
            1 / np.bincount(mounts.frames)[mounts.frames[images]]
            if mounts
            else np.ones(len(images)),
        )
        groups, chains, lacks_parallax = (own[images] for own in self.links)
        segments, is_tied = find_segments(candidates, groups, chains)
        segments[suspects != Cause.NONE] = -1
        choices = (segments == 0) & candidates.eligible, candidates.eligible, suspects >= 0
        aligned = next(chosen for chosen in choices if chosen.sum() >= 2)
        excess = candidates.excess(aligned)
        # Without parallax a turn passes for a shift, and small biases of the lens move the pose
        # several times as far as noise does. So such images have a tighter limit.
        shared = excess[self.deviations.causes != Cause.NOISY, :, 0].sum(axis=0)
        is_soft = (
            running_quantile(shared, VERDICT.correlation_window, 0.5) > VERDICT.max_soft_excess**2
        )
        segments[is_soft & lacks_parallax & (segments == 0)] = -1
        excess = excess.max(axis=2)
        by_cause = np.array([excess[self.deviations.causes == c].sum(axis=0) for c in Cause])
        largest = np.maximum(by_cause.argmax(axis=0), Cause.LOOSE)
        # A zoom trades against the speed and the distortion, and so loosens both.
        zooms = self.mapped.context.images_with(CameraModel.ZOOM)[images]
        largest[zooms & np.isin(largest, [Cause.LOOSE, Cause.LENS_NOT_FIXED])] = Cause.OTHER_LENS
        causes = np.select(
            [suspects != Cause.NONE, segments == 0, is_tied, segments > 0],
            [suspects, Cause.NONE, largest, Cause.OTHER_SEGMENT],
            Cause.LOOSE,
        )
        vetoes = self._vetoes(part, candidates, segments)
        is_named = (vetoes > 0) & ((segments >= 0) | (vetoes != Cause.FAINT))
        causes = np.where(is_named & (suspects == Cause.NONE), vetoes, causes)
        segments[vetoes > 0] = -1

        # A frame rests on the points of the keyframe before it, so a jump at the next does not
        # touch it.
        before, after = (
            spans.before,
            np.where(causes[spans.after] == Cause.JUMP, spans.before, spans.after),
        )
        limits = VERDICT.max_frame_excess * candidates.limits(aligned)
        is_loose = (frames.own_sigmas > limits).any(axis=1) & ~frames.is_weak
        own = np.select([spans.from_marks_on(jumped), is_loose], [Cause.JUMP, Cause.LOOSE])
        labels = np.where((segments[before] == segments[after]) & (own == 0), segments[before], -1)
        of_frames = np.maximum(causes[before], causes[after])
        of_frames = np.where(of_frames == Cause.NONE, own, of_frames)
        of_frames[(of_frames == Cause.OTHER_SEGMENT) & (labels < 0)] = Cause.LOOSE

        sigmas = spans.interpolate(self._sigmas(part, candidates, aligned, is_tied))
        position, rotation = np.hypot(sigmas, frames.own_sigmas).T
        scale_sigma = float(np.linalg.norm(candidates.gauge(aligned).scale_changes(steps)))
        return FrameTrust(
            position, np.minimum(rotation, np.pi), _tidied(of_frames), labels, scale_sigma
        )

    def _vetoes(self, part: Part, candidates: Candidates, segments: np.ndarray) -> np.ndarray:
        """(N,) the doubts that no error estimate shows."""
        cause = (
            ambiguity(part, self.mapped, self.focal_sigmas)
            if self.mapped.estimate.converged
            else Cause.NOT_CONVERGED
        )
        # Compression holds faint patches in place, and they then fit a still or a jerky camera.
        videos = candidates.videos
        is_faint = (group_medians(videos, self.vagueness[part.images], videos[-1] + 1, 0) > 1)[
            videos
        ]
        is_whole = (
            np.average(segments >= 0, weights=candidates.weights) > VERDICT.min_trusted_if_faint
        )
        is_whole &= np.mean(self.suspects[part.images] == Cause.JUMP) < VERDICT.max_jumps_if_faint
        # Where there is parallax enough to show a flat scene, the picture is not frozen.
        is_faint &= cause != Cause.PAN_OR_SLIDE
        return np.where(is_faint & ~(part.has_parallax & is_whole), Cause.FAINT, cause)

    def _sigmas(
        self, part: Part, candidates: Candidates, aligned: np.ndarray, is_tied: np.ndarray
    ) -> np.ndarray:
        """(N, 2) with the posterior's share from its marginals, not from the samples."""
        deviations, gauge, centers = self.deviations, candidates.gauge(aligned), part.poses.centers
        variances = gauge.variances(deviations.posterior, self.marginals, part.images)
        variances *= (VERDICT.overlap * self.mapped.context.overconfidence) ** 2
        variances += gauge.square_errors(candidates.steps[deviations.num_of_posterior :]).sum(
            axis=0
        )
        if is_tied.any():
            # Beyond a loose link the scale may be any.
            tied = np.flatnonzero(is_tied)
            nearest = tied[
                np.minimum(np.searchsorted(tied, np.arange(len(centers))), len(tied) - 1)
            ]
            variances[:, 0] += ((centers - centers[nearest]) ** 2).sum(axis=1)
        extent = np.linalg.norm(np.ptp(centers[aligned], axis=0))
        length = min(candidates.path_length(aligned), VERDICT.max_drifting_extents * extent)
        return np.hypot(np.sqrt(variances), [VERDICT.unseen_drift * length, VERDICT.unseen_angle])


def _tidied(causes: np.ndarray) -> np.ndarray:
    """A run of doubtful frames keeps its commonest local cause, and its commonest other one."""
    is_kept = np.isin(causes, [Cause.NONE, Cause.OTHER_SEGMENT])
    runs = np.cumsum(is_kept)
    groups = np.unique(2 * runs + np.isin(causes, LOCAL_CAUSES), return_inverse=True)[1]
    votes = np.zeros((groups.max() + 1, len(Cause)), int)
    np.add.at(votes, (groups, causes), ~is_kept)
    return np.where(is_kept, causes, votes.argmax(axis=1)[groups])


def _focal_sigmas(mapped: Mapped, deviations: Deviations) -> np.ndarray:
    context, lenses = mapped.context, mapped.estimate.state.lens_indices
    focal, zoom = LensParameter.LOG_FOCAL, ImageParameter.LOG_ZOOM
    steps = deviations.steps[:, mapped.estimate.state.lens_nodes(lenses), focal]
    steps = steps + deviations.steps[:, : len(lenses), zoom]
    sigmas = np.hypot(STEP_SHORTFALL * np.linalg.norm(steps, axis=0), VERDICT.unseen_focal)
    is_held, is_guess = map(context.images_with, (CameraModel.HELD, CameraModel.PRIOR_FOCAL))
    return np.select([is_held, is_guess], [0.0, prior_sigmas(context)[lenses, focal]], sigmas)
