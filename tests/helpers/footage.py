"""Rendered footage through the whole job, and its error against the truth."""

import contextlib
import functools
import json
from dataclasses import dataclass
from pathlib import Path

import cv2
import numpy as np

import vidmap_hloc
from clips import texture, to_gray, write_clip
from vidmap_hloc.evaluation.grading import grade_run
from vidmap_hloc.evaluation.metrics import evaluate
from vidmap_hloc.evaluation.scenes import demo_room, with_wide_lens
from vidmap_hloc.formats.trajectory import read_trajectory
from vidmap_hloc.geometry.poses import Trajectory
from vidmap_hloc.models.corners import corner_seeds
from vidmap_hloc.models.patch_matcher import PatchMatcher
from vidmap_hloc.models.sift import SiftCache
from vidmap_hloc.tracking.options import TrackingOptions
from vidmap_hloc.tracking.span import ViewedFrame
from vidmap_hloc.tracking.tracker import Tracker
from vidmap_hloc.video.depth import sample_depth
from vidmap_hloc.video.frame import Frame

SMALL = (320, 240)
OPTIONS = TrackingOptions(max_tracks=400)


@dataclass(frozen=True)
class Outcome:
    folder: Path
    report: vidmap_hloc.Report

    def trajectory(self, name="trajectory.txt"):
        return read_trajectory(self.folder / name)

    def against(self, truth):
        return evaluate(self.trajectory(), truth, time_offset=0.0)

    def relative_error(self, truth, min_posed=1.0):
        """The RMS error as a share of the path's length, once enough of `truth` has a pose."""
        metrics = self.against(truth)
        assert metrics.posed >= min_posed, f"only {metrics.posed:.0%} of the frames have a pose"
        return metrics.ate_rmse / metrics.path_length

    def warns(self, text):
        return any(text in warning for warning in self.report.warnings)


def frames_of(scene):
    return [scene.render(index)[0] for index in range(len(scene))]


@functools.cache
def room(frames=60):
    """A scene and its frames. Do not change them."""
    scene = with_wide_lens(demo_room(frames, SMALL))
    return scene, tuple(frames_of(scene))


def track(images, options=OPTIONS, mask=None, indices=None, resumed=()):
    matcher, keyframes = PatchMatcher(SiftCache(), 1), []
    frames = (
        Frame(index, index / 30, to_gray(images[index]), lambda: None, mask)
        for index in indices or range(len(images))
    )
    tracker = Tracker(
        matcher, corner_seeds, options, lambda keyframe, _: keyframes.append(keyframe)
    )
    tracker.run((ViewedFrame(frame, matcher.view(frame)) for frame in frames), resumed)
    return keyframes


def true_places(scene, first, second, xy):
    """Where points of one rendered frame lie in another."""
    depth, _ = sample_depth(scene.render(first)[1], xy, (scene.camera.width, scene.camera.height))
    rays = np.insert(scene.camera.cam_from_img(xy + 0.5), 2, 1, axis=1)
    poses = scene.trajectory.poses
    points = poses[[first]].to_world(rays * depth[:, None])
    return scene.camera.img_from_cam(poses[[second]].to_cam(points)) - 0.5


def section(trajectory, start, stop):
    return Trajectory(trajectory.times[start:stop], trajectory.poses[start:stop])


def solve_video(video, folder, **keywords):
    keywords.setdefault("threads", 1)
    return Outcome(folder, vidmap_hloc.run(video, folder, **keywords))


def solve_frames(frames, folder, fps=30, **keywords):
    write_clip(folder / "clip.mp4", [np.ascontiguousarray(frame) for frame in frames], fps=fps)
    return solve_video(folder / "clip.mp4", folder / "out", **keywords)


def graded(frames, truth, folder, fps=30, **keywords):
    """The grade of a run, and the content of its report if it wrote one. `truth` is a `Truth`."""
    with contextlib.suppress(vidmap_hloc.ReconstructionError):
        solve_frames(frames, folder, fps, **keywords)
    report = folder / "out/report.json"
    return grade_run(folder / "out", truth), report.exists() and json.loads(report.read_text())


def with_subject(frames, sway=3.0):
    """A patterned disc, a quarter of the picture, travels with the camera."""
    height, width = frames[0].shape[:2]
    pattern = texture((width, height), seed=1, grain=5)
    disc = cv2.circle(
        np.zeros_like(pattern), (width // 2, 2 * height // 3), int(0.34 * height), (1, 1, 1), -1
    )
    pasted = []
    for k, frame in enumerate(frames):
        shift = np.float32([[1, 0, sway * np.sin(k / 4)], [0, 1, sway * np.cos(k / 3)]])
        shape, skin = (cv2.warpAffine(image, shift, (width, height)) for image in (disc, pattern))
        pasted.append(np.where(shape > 0, skin, frame))
    return pasted
