"""The frames on which all methods are counted and scored, and the truth at them."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

import numpy as np
import pycolmap

from vidmap_hloc.evaluation import timing
from vidmap_hloc.evaluation.association import EPOCH, SPAN_TOLERANCE
from vidmap_hloc.formats.png import write_png
from vidmap_hloc.formats.pose_table import MIN_NANOSECONDS
from vidmap_hloc.formats.run_folder import image_name
from vidmap_hloc.formats.trajectory import UntimedTrajectory
from vidmap_hloc.geometry.poses import Poses, Trajectory
from vidmap_hloc.geometry.sizes import resize_mask
from vidmap_hloc.support.errors import InputError
from vidmap_hloc.video.source import FrameSource

_TIME_TOLERANCE = 1e-5  # seconds; trajectory files round to microseconds


@dataclass(frozen=True)
class SharedFrames:
    names: list[str]  # in capture order
    indices: np.ndarray | None  # in the video, if known
    times: np.ndarray | None  # seconds, if known

    @property
    def clock(self) -> np.ndarray:
        """The best of the times, the indices and the order."""
        known = self.indices if self.times is None else self.times
        return np.arange(len(self.names), dtype=float) if known is None else known.astype(float)


@dataclass(frozen=True)
class Placed:
    """Poses of some of the shared frames."""

    positions: np.ndarray  # ascending, among the shared frames
    poses: Poses

    def on(self, clock: np.ndarray) -> Trajectory:
        return Trajectory(clock[self.positions], self.poses)


def save_frames(
    source: FrameSource, wanted: Collection[int], images: Path, masks: Path
) -> SharedFrames:
    """Write the frames with the `wanted` indices without loss, and their masks if they have any."""
    indices, times = [], []
    images.mkdir()
    for frame in source:
        if frame.index in wanted:
            name = _png_name(frame.index)
            write_png(images / name, frame.rgb())
            if frame.mask is not None:
                masks.mkdir(exist_ok=True)
                mask = resize_mask(frame.mask, source.size)
                write_png(masks / f"{name}.png", np.uint8(255) * mask)
            indices.append(frame.index)
            times.append(frame.time)
    return SharedFrames(list(map(_png_name, indices)), np.array(indices), np.array(times))


def frames_of_names(names: Sequence[str], fps: float | None) -> SharedFrames:
    """The number that ends each name is a frame index, seconds or nanoseconds, if they all rise."""
    found = [re.search(r"\d{1,20}(\.\d+)?$", PurePosixPath(name).stem) for name in names]
    numbers = np.array([float(match[0]) if match else np.nan for match in found])
    if not (np.diff(numbers) > 0).all():
        return SharedFrames(list(names), None, None)
    if numbers[0] > MIN_NANOSECONDS:
        return SharedFrames(list(names), None, numbers / 1e9)
    if (numbers % 1).any():
        return SharedFrames(list(names), None, numbers)
    return SharedFrames(list(names), numbers.astype(int), numbers / fps if fps else None)


def place_model(model: pycolmap.Reconstruction, frames: SharedFrames) -> Placed:
    position = {name: index for index, name in enumerate(frames.names)}
    if frames.indices is not None:
        # Models of our tracks name the same frames as a run does.
        position = {image_name(int(n)): index for index, n in enumerate(frames.indices)} | position
    images = [image for image in model.images.values() if image.has_pose and image.name in position]
    images.sort(key=lambda image: position[image.name])
    rotations = np.array([image.cam_from_world().rotation.matrix() for image in images])
    centers = np.array([image.projection_center() for image in images])
    poses = Poses(rotations.reshape(-1, 3, 3), centers.reshape(-1, 3))
    return Placed(np.array([position[image.name] for image in images], int), poses)


def place_trajectory(trajectory: Trajectory, frames: SharedFrames) -> Placed:
    rows, distances = timing.nearest(trajectory.times, frames.clock)
    positions = np.flatnonzero(distances < _TIME_TOLERANCE)
    return Placed(positions, trajectory.poses[rows[positions]])


def place_truth(truth: Trajectory, frames: SharedFrames, time_offset: float) -> Placed:
    """`time_offset` is added to the frames' times."""
    if len(truth.times) < 3:
        raise InputError("The ground truth has fewer than the 3 poses that an alignment needs.")
    queries = _on_clock_of(truth, frames) + time_offset
    positions = np.flatnonzero(timing.is_covered(truth.times, queries))
    if len(positions) < 3:
        raise InputError(
            f"The frames run from {queries[0]:.3f} to {queries[-1]:.3f} and the ground truth from "
            f"{truth.times[0]:.3f} to {truth.times[-1]:.3f}, so they share fewer than 3 poses. "
            "Give --time-offset; `vidmap eval` finds it from a run's trajectory."
        )
    return Placed(positions, timing.interpolate(truth, queries[positions]))


def _on_clock_of(truth: Trajectory, frames: SharedFrames) -> np.ndarray:
    is_untimed = isinstance(truth, UntimedTrajectory)
    if frames.times is not None and not is_untimed:
        return frames.times
    if frames.indices is None:
        raise InputError(
            "The image names do not say which poses of the ground truth are theirs. "
            "End each name with its frame number, as in 000042.jpg."
        )
    if is_untimed:
        return frames.indices.astype(float)
    # Only equal spans show that the ground truth has one pose for each frame.
    start = truth.times[0] if abs(truth.times[0]) > EPOCH else 0.0
    elapsed = frames.indices * timing.period(truth.times)
    if abs(elapsed[-1] / (truth.times[-1] - start) - 1) > SPAN_TOLERANCE:
        raise InputError(
            f"The images end at frame {frames.indices[-1]}, but the ground truth has "
            f"{len(truth.times)} poses. Give the frame rate of the video with --fps."
        )
    return start + elapsed


def _png_name(index: int) -> str:
    return PurePosixPath(image_name(index)).with_suffix(".png").name
