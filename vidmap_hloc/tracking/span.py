"""A keyframe and the frames tracked from it."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from vidmap_hloc.models.protocols import Matches, Warp
from vidmap_hloc.scene.correspondences import FollowingFrames
from vidmap_hloc.scene.keyframe import Keyframe, TrackSet
from vidmap_hloc.tracking.interpolation import interpolate_field, interpolate_warp
from vidmap_hloc.video.frame import Frame


@dataclass(frozen=True)
class ViewedFrame:
    frame: Frame
    view: Any


@dataclass(frozen=True)
class Step:
    """The keyframe's per-frame tracks in one frame."""

    index: int
    time: float
    matches: Matches
    found: np.ndarray


class Span:
    """Only the per-frame tracks, some of the tracks, are followed from frame to frame."""

    def __init__(self, keyframe: ViewedFrame, tracks: TrackSet, per_frame: np.ndarray) -> None:
        self.keyframe = keyframe
        self.latest = keyframe  # the frame of the last step
        self.per_frame_points = tracks.xy[per_frame]
        self._tracks = tracks
        self._per_frame = per_frame
        self._untracked: list[tuple[int, float]] = []
        start, ones = Warp.identity(self.per_frame_points), np.ones(len(per_frame), np.float32)
        itself = Matches(start.points, start.affines, tracks.covariance[per_frame], ones)
        self.steps = [Step(keyframe.frame.index, keyframe.frame.time, itself, ones > 0)]

    def add(self, viewed: ViewedFrame, step: Step) -> None:
        self.steps.append(step)
        self.latest = viewed

    def add_untracked(self, frame: Frame) -> None:
        self._untracked.append((frame.index, frame.time))

    def guess(self) -> Warp:
        """Where every track is in the latest frame, going by the per-frame tracks."""
        step = self.steps[-1]
        found = step.matches[step.found]
        warp = interpolate_warp(self.per_frame_points[step.found], found, self._tracks.xy)
        rows = self._per_frame[step.found]
        warp.points[rows], warp.affines[rows] = found.points, found.affines
        return warp

    def track_velocity(self, first: int, last: int) -> np.ndarray:
        """Of every track, from one step to another."""
        velocity = self._per_frame_velocity(first, last)
        known = self.steps[first].found & self.steps[last].found
        if not known.any():
            known = self.steps[last].found
        return interpolate_field(self.per_frame_points[known], velocity[known], self._tracks.xy)

    def finish(self, ends_at_keyframe: bool) -> Keyframe:
        """With `ends_at_keyframe`, the last step belongs to the next span."""
        backward = self._tracks.velocity
        forward = self.track_velocity(0, 1) if len(self.steps) > 1 else np.nan_to_num(backward)
        velocity = np.where(np.isnan(backward), forward, (backward + forward) / 2)
        frame = self.keyframe.frame
        following = self._following(len(self.steps) - ends_at_keyframe)
        return Keyframe(
            frame.index, frame.time, replace(self._tracks, velocity=velocity), following
        )

    def _per_frame_velocity(self, first: int, last: int) -> np.ndarray:
        start, end = self.steps[first], self.steps[last]
        return (end.matches.points - start.matches.points) / np.float32(end.time - start.time)

    def _following(self, end: int) -> FollowingFrames:
        steps = self.steps[1:end]
        keypoints = np.cumsum(self._tracks.missed == 0, dtype=np.int32)[self._per_frame] - 1
        frames = sorted(
            [(step.index, step.time, step.found.sum()) for step in steps]
            + [(index, time, 0) for index, time in self._untracked]
        )
        indices, times, counts = np.array(frames).reshape(-1, 3).T

        def gather(columns: list[np.ndarray], empty: np.ndarray) -> np.ndarray:
            found = (column[step.found] for column, step in zip(columns, steps, strict=True))
            return np.concatenate([empty[:0], *found])

        last = len(self.steps) - 1
        return FollowingFrames(
            indices=indices.astype(np.int64),
            times=times,
            offsets=np.concatenate([[0], np.cumsum(counts)]).astype(np.int64),
            keypoints=gather([keypoints] * len(steps), keypoints),
            xy=gather([step.matches.points for step in steps], self._tracks.xy),
            covariance=gather(
                [step.matches.covariances for step in steps], self._tracks.covariance
            ),
            velocity=gather(
                [self._per_frame_velocity(k - 1, min(k + 1, last)) for k in range(1, end)],
                self._tracks.xy,
            ),
        )
