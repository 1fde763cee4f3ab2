"""Rendered footage through the whole job, and its error against the truth."""

import contextlib
import functools
import json
from dataclasses import dataclass
from pathlib import Path

import cv2
import numpy as np

import vidmap_hloc
from clips import texture, write_clip
from vidmap_hloc.evaluation.grading import grade_run
from vidmap_hloc.evaluation.metrics import evaluate
from vidmap_hloc.formats.trajectory import read_trajectory
from vidmap_hloc.geometry.poses import Trajectory
from vidmap_hloc.synthetic.scenes import demo_room, with_wide_lens

SMALL = (320, 240)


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
