"""The pass over the video: follows points frame by frame and chooses the keyframes."""

from collections import deque
from collections.abc import Callable, Container, Iterable, Sequence
from dataclasses import replace

import numpy as np

from vidmap_hloc.geometry.matrices import determinant, trace
from vidmap_hloc.models.protocols import Matcher, Seeder
from vidmap_hloc.scene.keyframe import Keyframe, TrackSet
from vidmap_hloc.support.threads import Background
from vidmap_hloc.tracking.acceptance import are_rigid, is_found, is_point
from vidmap_hloc.tracking.density import cells_of
from vidmap_hloc.tracking.long_steps import leap
from vidmap_hloc.tracking.multi_flow import Anchor
from vidmap_hloc.tracking.options import TrackingOptions
from vidmap_hloc.tracking.pace import Pace
from vidmap_hloc.tracking.propagation import (
    choose_per_frame_tracks,
    find_seeds,
    propagate,
    replenish,
)
from vidmap_hloc.tracking.seams import arrived, can_join
from vidmap_hloc.tracking.span import Span, Step, ViewedFrame
from vidmap_hloc.video.frame import Frame

# Fewer points than this do not tie a frame to its keyframe.
_MIN_POINTS = 20
# After losing this share of points at once, the frame before is the better keyframe.
_SUDDEN_LOSS = 0.3
# Of the per-frame tracks that have been matched before, at least this share should be found again.
_TRACKABLE_SHARE = 0.7
# Footage takes long steps if so many keyframes in a row lie this many frames apart on average.
_MIN_PACE_KEYFRAMES, _LONG_STEP_INTERVAL = 3, 1.5
# So many frames that wait may be a shot of their own.
_MIN_SHOT = 5
# With fewer than this share left, chance matches could be all that there is.
_DOUBTFUL_SHARE = 0.3
# Across a cut about a tenth of the points match by chance, and half of those fit some motion.
_MIN_RIGID_SHARE = 0.7
# A point rests if it has gone less than this share of the way to counting as moved.
_RESTING = 0.3
# With this share of the points at rest the others decide alone, if they are that many too.
_MIN_GROUP_SHARE = 0.25
# Before a still camera, where half the points stay within the first share of that way, the second
# share is enough: it may be a turntable.
_STILL, _MIN_SHARE_BEFORE_STILL = 0.02, 0.05
# A camera that keeps another's pace waits this much longer before it adds a keyframe of its own.
_PATIENCE, _MAX_PATIENT_CHANGE = 1.5, 0.6


class Tracker:
    """Hands each keyframe to `emit` once the frames that follow it are tracked."""

    def __init__(
        self,
        matcher: Matcher,
        seeder: Seeder,
        options: TrackingOptions,
        emit: Callable[[Keyframe, Frame], None],
        seeding: Background | None = None,
        pace: Pace | None = None,
    ) -> None:
        self._pace = pace
        self._seeding = seeding or Background(1)
        self._matcher = matcher
        self._seeder = seeder
        self._options = options
        self._emit = emit
        self._window: deque[Anchor] = deque(maxlen=options.window)
        self._window_indices: deque[int] = deque(maxlen=options.window)
        self._span: Span | None = None
        # Frames that did not match the keyframe: a passing fault, or the start of a new shot.
        self._waiting: deque[ViewedFrame] = deque()

    def run(
        self,
        frames: Iterable[ViewedFrame],
        resumed: Sequence[Keyframe] = (),
        cuts: Container[int] = (),
    ) -> ViewedFrame | None:
        """Stops at the first of the `cuts` from which another tracker can go on, and returns it.

        To go on from an interrupted pass, give its last window of keyframes as `resumed`. `frames`
        then starts with their frames. The last of them is emitted again.
        """
        frames = iter(frames)
        for keyframe, viewed in zip(resumed, frames, strict=False):
            self._open(viewed, keyframe.tracks)
        for viewed in frames:
            self._feed(deque([viewed]), self._options.max_gap)
            if viewed.frame.index in cuts and self._is_seam(viewed):
                self._end_span()
                return viewed
        self._feed(deque(), 0)
        self._end_span()
        return None

    def _is_seam(self, viewed: ViewedFrame) -> bool:
        span = self._span
        if span is None or span.latest is not viewed or self._takes_long_steps():
            return False
        if span.keyframe is not viewed:
            self._promote_latest(span)
        fresh = self._fresh_tracks(viewed.frame)
        return can_join(arrived(self._window[-1].tracks), fresh.xy, self._options)

    def _fresh_tracks(self, frame: Frame) -> TrackSet:
        return replenish(None, frame, find_seeds(frame, self._seeder, self._options), self._options)

    def _feed(self, queue: deque[ViewedFrame], max_waiting: int) -> None:
        while queue or len(self._waiting) > max_waiting:
            if len(self._waiting) > self._options.max_gap or not queue:
                if self._start_anew(self._waiting.popleft()):
                    queue.extendleft(reversed(self._waiting))
                    self._waiting.clear()
            elif self._span is None:
                self._start_anew(queue.popleft())
            else:
                self._track(self._span, queue.popleft())

    def _track(self, span: Span, viewed: ViewedFrame) -> None:
        step = self._follow(span, viewed)
        if len(span.steps) > 1 and step.found.sum() < max(
            _MIN_POINTS, (1 - _SUDDEN_LOSS) * span.steps[-1].found.sum()
        ):
            span = self._promote_latest(span)
            step = self._follow(span, viewed)
        if step.found.sum() < _MIN_POINTS or self._passes_over_a_shot(step):
            if self._takes_long_steps():
                self._start_anew(viewed)
            else:
                self._waiting.append(viewed)
            return
        while self._waiting:
            span.add_untracked(self._waiting.popleft().frame)
        span.add(viewed, step)
        if self._needs_keyframe(span):
            self._promote_latest(span)

    def _passes_over_a_shot(self, step: Step) -> bool:
        """After a jump the camera may pass near the keyframe again, with good frames between."""
        if len(self._waiting) < _MIN_SHOT or step.found.mean() >= _DOUBTFUL_SHARE:
            return False
        first, second = (self._waiting[len(self._waiting) // 2 + k] for k in (0, 1))
        if len(tracks := self._fresh_tracks(first.frame)) < _MIN_POINTS:
            return False
        span = Span(first, tracks, choose_per_frame_tracks(tracks, first.frame, self._options))
        return bool(self._follow(span, second).found.mean() > _TRACKABLE_SHARE)

    def _follow(self, span: Span, viewed: ViewedFrame) -> Step:
        frame, points = viewed.frame, span.per_frame_points
        matches = self._matcher.follow(
            span.keyframe.view, span.latest.view, viewed.view, points, span.steps[-1].matches
        )
        found = is_found(matches, frame, self._options)
        located = found & is_point(matches.covariances, self._options)
        last = span.steps[-1]
        expected = (last.found & is_point(last.matches.covariances, self._options)).sum()
        if found.sum() < _DOUBTFUL_SHARE * len(found) or located.sum() < _DOUBTFUL_SHARE * expected:
            tolerance = self._options.max_epipolar_error * np.hypot(*frame.gray.shape)
            rigid = are_rigid(points[found], matches.points[found], tolerance, frame)
            found[found] = rigid & (rigid.sum() > _MIN_RIGID_SHARE * len(rigid))
        return Step(frame.index, frame.time, matches, found)

    def _needs_keyframe(self, span: Span) -> bool:
        options, start, step = self._options, span.steps[0], span.steps[-1]
        if self._pace:
            if self._pace.is_due(step.time):
                return True
            options = replace(
                options,
                max_motion=_PATIENCE * options.max_motion,
                max_stretch=_PATIENCE * options.max_stretch,
                max_changed=min(
                    _PATIENCE * options.max_changed, max(_MAX_PATIENT_CHANGE, options.max_changed)
                ),
            )
        motion = np.linalg.norm(step.matches.points - start.matches.points, axis=1)
        # Driving forward moves few points far, but it enlarges them.
        stretch = np.abs(np.sqrt(np.abs(determinant(step.matches.affines))) - 1)
        max_motion = options.max_motion * np.hypot(*span.latest.frame.gray.shape)
        unchanged = step.found & (motion < max_motion) & (stretch < options.max_stretch)
        # Seeds that fail at once were never trackable, and say nothing about the motion.
        proven = np.count_nonzero(trace(start.matches.covariances))
        trackable = max(span.steps[1].found.sum(), _TRACKABLE_SHARE * proven)
        change = np.maximum(motion / max_motion, stretch / options.max_stretch)
        change = np.where(step.found, change, np.inf)[span.steps[1].found]
        cells = cells_of(start.matches.points[span.steps[1].found], span.latest.frame.gray.shape)
        return (
            unchanged.sum() < (1 - options.max_changed) * trackable
            or _rest_has_changed(change, cells, options.max_changed)
            or len(span.steps) > options.max_interval
        )

    def _promote_latest(self, span: Span) -> Span:
        viewed = span.latest
        seeds = self._seeding.start(lambda: find_seeds(viewed.frame, self._seeder, self._options))
        tracks = propagate(
            self._window,
            viewed.frame,
            viewed.view,
            span.guess(),
            span.track_velocity(-2, -1),
            self._matcher,
            self._options,
        )
        self._emit(span.finish(ends_at_keyframe=True), span.keyframe.frame)
        return self._open(viewed, replenish(tracks, viewed.frame, seeds(), self._options))

    def _open(self, viewed: ViewedFrame, tracks: TrackSet) -> Span:
        self._window.append(Anchor(viewed.view, tracks))
        self._window_indices.append(viewed.frame.index)
        self._span = Span(
            viewed, tracks, choose_per_frame_tracks(tracks, viewed.frame, self._options)
        )
        return self._span

    def _takes_long_steps(self) -> bool:
        """A frame that matches nothing is then no passing fault: the camera has moved on."""
        indices = self._window_indices
        return len(indices) >= _MIN_PACE_KEYFRAMES and np.diff(indices).mean() < _LONG_STEP_INTERVAL

    def _start_anew(self, viewed: ViewedFrame) -> bool:
        """Makes a keyframe of a frame that could not be followed, unless it is blank."""
        frame, options = viewed.frame, self._options
        seeds = find_seeds(frame, self._seeder, options)
        if self._span is not None and len(replenish(None, frame, seeds, options)) < _MIN_POINTS:
            self._span.add_untracked(frame)
            return False
        self._end_span()
        carried = leap(self._window, frame, viewed.view, self._matcher, options)
        self._open(viewed, replenish(carried, frame, seeds, options))
        return True

    def _end_span(self) -> None:
        if self._span is None:
            return
        span = self._promote_latest(self._span) if len(self._span.steps) > 1 else self._span
        self._emit(span.finish(ends_at_keyframe=False), span.keyframe.frame)
        self._span = None


def _rest_has_changed(change: np.ndarray, cells: np.ndarray, max_changed: float) -> bool:
    """A subject that travels with the camera must not put off the keyframe that the scene needs.

    `change` is 1 where a point starts to count as moved. Shares are of the area, by `cells`.
    """
    areas = 1 / np.bincount(cells)[cells]
    others, changed = (areas[change >= limit].sum() / areas.sum() for limit in (_RESTING, 1))
    is_still = 2 * areas[change < _STILL].sum() > areas.sum()
    least = _MIN_SHARE_BEFORE_STILL if is_still else _MIN_GROUP_SHARE
    return min(others, 1 - others) > least and changed > max_changed * others
