"""Which estimated pose belongs to which ground-truth frame. Every guess is noted or refused."""

from dataclasses import dataclass, replace

import numpy as np

from vidmap_hloc.evaluation.timing import find_time_offset, interpolate, is_covered, nearest, period
from vidmap_hloc.formats.trajectory import UntimedTrajectory
from vidmap_hloc.geometry.poses import Poses, Trajectory
from vidmap_hloc.support.errors import InputError

TIME_TOLERANCE = 0.1  # of the shorter period
MAX_VIDEO_RATE = 65  # Hz; a faster ground truth is a sensor's samples, not a video's frames
EPOCH = 1e6  # seconds; a clock beyond this did not start with the video
SPAN_TOLERANCE = 0.1


@dataclass(frozen=True)
class Association:
    truth: Poses  # one for each frame that should have a pose
    frames: np.ndarray  # the index of each in the video
    is_posed: np.ndarray
    estimate: Poses  # one for each frame that is posed
    notes: tuple[str, ...] = ()


def associate(
    estimate: Trajectory,
    truth: Trajectory,
    time_offset: float | None = None,
    fps: float | None = None,
) -> Association:
    """`time_offset` is added to the estimate's times; `fps` gives times to a file with none."""
    for name, trajectory in [("trajectory", estimate), ("ground truth", truth)]:
        _check(name, trajectory)
    if time_offset is not None and not abs(time_offset) < 1e12:
        raise InputError(f"The time offset is {time_offset}. Give it in seconds.")
    if fps is not None:
        if not 0 < fps < 1e6:
            raise InputError(f"The frame rate is {fps}. Give a positive number of frames a second.")
        estimate, truth = _with_times(estimate, fps), _with_times(truth, fps)
    if isinstance(estimate, UntimedTrajectory) or isinstance(truth, UntimedTrajectory):
        if time_offset is not None:
            raise InputError("--time-offset needs times, but one file has none. Add --fps.")
        return _by_frame(estimate, truth)

    notes: tuple[str, ...] = ()
    if time_offset is None:
        time_offset, notes = _choose_offset(estimate, truth)
    # On the estimate's clock, which starts with the video.
    association = _by_time(estimate, Trajectory(truth.times - time_offset, truth.poses))
    return replace(association, notes=notes + association.notes)


def _check(name: str, trajectory: Trajectory) -> None:
    times, poses = trajectory.times, trajectory.poses
    if len(times) < 3:
        raise InputError(f"The {name} has {len(times)} of the 3 poses that an alignment needs.")
    if not all(np.isfinite(part).all() for part in (times, poses.centers, poses.cam_from_world)):
        raise InputError(f"The {name} is not finite. Leave out the frames that have no pose.")
    if (np.diff(times) <= 0).any():
        raise InputError(f"The times of the {name} do not increase. Sort its poses by time.")


def _with_times(trajectory: Trajectory, fps: float) -> Trajectory:
    if isinstance(trajectory, UntimedTrajectory):
        return Trajectory(trajectory.times / fps, trajectory.poses)
    return trajectory


def _frame_indices(times: np.ndarray) -> np.ndarray:
    """Counted step by step, so that an inexact period does not add up."""
    step = period(times)
    first = times[0] if abs(times[0]) < EPOCH else 0
    return np.cumsum(np.round(np.concatenate([[first], np.diff(times)]) / step)).astype(int)


def _by_frame(estimate: Trajectory, truth: Trajectory) -> Association:
    pair = (estimate, truth)
    untimed = [side for side in pair if isinstance(side, UntimedTrajectory)]
    ours, theirs = (
        side.times.astype(int)
        if isinstance(side, UntimedTrajectory)
        else _frame_indices(side.times)
        for side in pair
    )
    if len(ours) == len(theirs) and len(untimed) == 1 and (np.diff(untimed[0].times) == 1).all():
        ours = theirs = untimed[0].times.astype(int)
    elif abs(ours[-1] - theirs[-1]) > SPAN_TOLERANCE * theirs[-1] and (
        len(untimed) == 1 or ours[-1] > theirs[-1] or (np.diff(ours) == 1).all()
    ):
        # Rows may be keyframes or a faster sensor's samples; only equal spans rule that out.
        raise InputError(
            f"A file has no times, and the trajectory ends at frame {ours[-1]} but the ground "
            f"truth at frame {theirs[-1]}. If the rows or image numbers without times are the "
            "video's frames, give its frame rate with --fps."
        )
    indices, distances = nearest(ours, theirs)
    is_posed = distances == 0
    note = (
        f"Paired by frame index, for want of times: the trajectory has frames {ours[0]} to "
        f"{ours[-1]}, the ground truth {theirs[0]} to {theirs[-1]}."
    )
    return Association(truth.poses, theirs, is_posed, estimate.poses[indices[is_posed]], (note,))


def _choose_offset(estimate: Trajectory, truth: Trajectory) -> tuple[float, tuple[str, ...]]:
    ours, theirs = estimate.times, truth.times
    step = period(ours)
    if ours[0] < theirs[-1] and theirs[0] < ours[-1]:
        found = find_time_offset(estimate, truth)
        if found is None or abs(found) < 0.75 * max(step, period(theirs)):
            return 0.0, ()
        note = f"Paired by the files' times, but the motion suggests --time-offset {found:.3f}."
        return 0.0, (note,)

    offset = float(theirs[0] - ours[0])
    if len(ours) == len(theirs) and np.abs(theirs - offset - ours).max() < 0.5 * step:
        reason = "both have the same steps, so their first poses were put together"
    elif (found := find_time_offset(estimate, truth)) is not None:
        offset, reason = found, "the offset was found from how fast the cameras turn"
        # A ground truth with one pose a frame has them at the frames' own times.
        if abs(period(theirs) / step - 1) < 0.01:
            middle = ours[len(ours) // 2] + offset
            index, distance = nearest(theirs, np.array([middle]))
            offset += float(theirs[index[0]] - middle) if distance[0] < 0.25 * step else 0
    else:
        raise InputError(
            f"The trajectory runs from {ours[0]:.3f} to {ours[-1]:.3f} s, the ground truth from "
            f"{theirs[0]:.3f} to {theirs[-1]:.3f} s, and the motion does not show how they line "
            f"up. Give --time-offset; {offset:.6f} makes them start together."
        )
    return offset, (f"The clocks differ; {reason}: --time-offset {offset:.6f}.",)


def _by_time(estimate: Trajectory, truth: Trajectory) -> Association:
    ours, theirs = estimate.times, truth.times
    our_step, their_step = period(ours), period(theirs)
    indices, distances = nearest(ours, theirs)
    is_posed = distances <= TIME_TOLERANCE * min(our_step, their_step)
    comparable = min(is_covered(theirs, ours).sum(), is_covered(ours, theirs).sum())
    if comparable < 3:
        raise InputError(
            "The trajectory and the ground truth have almost no time in common. "
            "Check that they are of the same video, and check --time-offset."
        )
    coincide = is_posed.sum() >= 0.9 * comparable
    is_denser = our_step > 1.5 * their_step
    if is_denser and (their_step < 1 / MAX_VIDEO_RATE or not coincide):
        return _at_estimated_frames(estimate, truth)

    notes = []
    if coincide:
        poses = estimate.poses[indices[is_posed]]
    else:
        is_posed = is_covered(ours, theirs)
        poses = interpolate(estimate, theirs[is_posed])
        notes.append(
            f"The times do not coincide ({1 / our_step:.4g} Hz against {1 / their_step:.4g} Hz), "
            "so the trajectory was interpolated at those of the ground truth."
        )
    return Association(truth.poses, _frame_indices(theirs), is_posed, poses, tuple(notes))


def _at_estimated_frames(estimate: Trajectory, truth: Trajectory) -> Association:
    """The frames are the estimate's own, and those that its gaps leave room for."""
    ours, theirs = estimate.times, truth.times
    steps = np.round(np.diff(ours) / period(ours)).clip(1)
    posed_frames = np.concatenate([[0], np.cumsum(steps)])
    if posed_frames[-1] > 100 * (len(ours) + len(theirs)):
        raise InputError("The trajectory's times have a huge gap. Check its first and last lines.")
    frames = np.arange(int(posed_frames[-1]) + 1)
    times = np.interp(frames, posed_frames, ours)
    is_known = is_covered(theirs, times)
    frames, times = frames[is_known], times[is_known]
    outside = max(0, ours[0] - theirs[0]) + max(0, theirs[-1] - ours[-1])
    note = (
        f"The ground truth ({1 / period(theirs):.4g} Hz) was interpolated at the trajectory's "
        f"frames ({1 / period(ours):.4g} Hz). Gaps in the trajectory count as failures; the "
        f"{outside:.1f} s of ground truth before and after it do not."
    )
    is_posed = np.isin(frames, posed_frames)
    poses = estimate.poses[np.isin(posed_frames, frames)]
    return Association(interpolate(truth, times), frames, is_posed, poses, (note,))
