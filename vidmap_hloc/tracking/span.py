"""A keyframe and the frames tracked from it."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from vidmap_hloc.correspondences import FollowingFrames
from vidmap_hloc.keyframe import Keyframe, TrackSet
from vidmap_hloc.models.protocols import Matches, Warp
from vidmap_hloc.video.frame import Frame


@dataclass(frozen=True)
class ViewedFrame:
    frame: Frame
    view: Any


@dataclass(frozen=True)
class Step:
    """The keyframe's tracks in one frame."""

    index: int
    time: float
    matches: Matches
    found: np.ndarray


class Span:
    def __init__(self, keyframe: ViewedFrame, tracks: TrackSet) -> None:
        self.keyframe = keyframe
        self.tracks = tracks
        seen = tracks.missed == 0
        start = Warp.identity(tracks.xy)
        itself = Matches(start.points, start.affines, tracks.covariance, seen.astype(np.float32))
        self.steps = [Step(keyframe.frame.index, keyframe.frame.time, itself, seen)]
        self.latest = keyframe  # the frame of the last step
        self._untracked: list[tuple[int, float]] = []

    def add(self, viewed: ViewedFrame, step: Step) -> None:
        self.steps.append(step)
        self.latest = viewed

    def add_untracked(self, frame: Frame) -> None:
        self._untracked.append((frame.index, frame.time))

    def velocity(self, first: int, last: int) -> np.ndarray:
        """Of every track, from one step to another."""
        start, end = self.steps[first], self.steps[last]
        return (end.matches.points - start.matches.points) / np.float32(end.time - start.time)

    def finish(self, ends_at_keyframe: bool) -> Keyframe:
        """With `ends_at_keyframe`, the last step belongs to the next span."""
        backward = self.tracks.velocity
        forward = self.velocity(0, 1) if len(self.steps) > 1 else np.nan_to_num(backward)
        velocity = np.where(np.isnan(backward), forward, (backward + forward) / 2)
        frame = self.keyframe.frame
        following = self._following(len(self.steps) - ends_at_keyframe)
        return Keyframe(frame.index, frame.time, replace(self.tracks, velocity=velocity), following)

    def _following(self, end: int) -> FollowingFrames:
        steps = self.steps[1:end]
        keypoint_of_track = np.cumsum(self.tracks.missed == 0, dtype=np.int32) - 1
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
            keypoints=gather([keypoint_of_track] * len(steps), keypoint_of_track),
            xy=gather([step.matches.points for step in steps], self.tracks.xy),
            covariance=gather([step.matches.covariances for step in steps], self.tracks.covariance),
            velocity=gather(
                [self.velocity(k - 1, min(k + 1, last)) for k in range(1, end)], self.tracks.xy
            ),
        )
