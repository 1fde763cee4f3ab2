"""The IMU carries the pose across frames with nothing to see, also from one part to the next."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from vidmap_hloc.geometry import quaternions
from vidmap_hloc.geometry.alignment import Sim3
from vidmap_hloc.geometry.poses import Poses
from vidmap_hloc.mapping.sensors.accelerometer import Inertia
from vidmap_hloc.mapping.sensors.gyroscope import covers, integrate, orientations
from vidmap_hloc.mapping.sensors.lags import sampled
from vidmap_hloc.mapping.sensors.options import IMU
from vidmap_hloc.mapping.trust.options import VERDICT
from vidmap_hloc.mapping.unit import PosedPart
from vidmap_hloc.scene.correspondences import Timeline
from vidmap_hloc.scene.sensors import GRAVITY, ImuLog
from vidmap_hloc.scene.sparse_map import FramePoses, Part
from vidmap_hloc.scene.trust import Cause, FrameTrust


@dataclass(frozen=True)
class Felt:
    """A part of one video, and its IMU in the part's frame and unit, if that can carry it."""

    posed: PosedPart
    inertia: Inertia | None


def bridge(parts: list[Felt], timeline: Timeline) -> tuple[list[PosedPart], np.ndarray]:
    """The parts in order, less those that joined another; and the frames that were carried."""
    remaining = dict(enumerate(parts))
    order = sorted(remaining, key=lambda number: parts[number].posed.frames.indices[0])
    last = None
    for number in (number for number in order if parts[number].inertia):
        joined = (
            None if last is None else _joined(remaining[last], remaining[number], last < number)
        )
        if last is not None and joined:
            del remaining[max(last, number)]
            remaining[number := min(last, number)] = joined
        last = number
    taken = np.concatenate([own.posed.frames.indices for own in parts])
    unposed = np.setdiff1d(timeline.frames, taken)
    filled = [_filled(own, unposed, timeline.keyframes) for own in remaining.values()]
    return [posed for posed, _ in filled], np.sort(np.concatenate([own for _, own in filled]))


def _carried(
    frames: FramePoses, ends: tuple[int, int], times: np.ndarray, inertia: Inertia
) -> Poses:
    """The poses at `times` on a path through the two rows `ends`, between them or beyond."""
    log, mount, known = (
        inertia.gyroscope.log,
        inertia.gyroscope.imu_from_cam,
        frames[np.array(ends)],
    )
    at = np.append(known.times, times)
    first, last = np.searchsorted(log.times, [at.min(), at.max()])
    log = log[max(first - 1, 0) : last + 1]
    turned = orientations(log)
    offsets = known.poses.world_from_cam @ (sampled(turned, log.times, known.times) @ mount).mT
    shares = np.interp(log.times, known.times, [0, 1])
    world_from_imu = quaternions.interpolate(offsets[:1], offsets[1:], shares) @ turned
    felt = np.einsum("tij,tj->ti", world_from_imu, log.forces) - GRAVITY * inertia.up
    rotations = (
        quaternions.to_matrices(quaternions.from_matrices(sampled(world_from_imu, log.times, at)))
        @ mount
    )
    moved = sampled(integrate(log.times, integrate(log.times, felt)), log.times, at)
    moved = (moved - rotations @ inertia.lever) / inertia.metres
    start, end = known.poses.centers - moved[:2]
    steady = start + np.outer((times - at[0]) / (at[1] - at[0]), end - start)
    return Poses(rotations[2:].mT, moved[2:] + steady)


def _filled(felt: Felt, unposed: np.ndarray, keyframes: np.ndarray) -> tuple[PosedPart, np.ndarray]:
    """Weak and missing frames between two sound ones. The model's images stay where it has them."""
    (part, frames, trust), inertia = felt.posed, felt.inertia
    if inertia is None:
        return felt.posed, np.zeros(0, int)
    sound = np.flatnonzero(~frames.is_weak)
    wanted = np.setdiff1d(
        np.append(frames.indices[frames.is_weak], unposed), keyframes[part.images]
    )
    gaps = np.searchsorted(frames.indices[sound], wanted)
    pieces, sources = [], []
    for gap in np.unique(gaps[(gaps > 0) & (gaps < len(sound))]):
        ends, indices = sound[gap - 1 : gap + 1], wanted[gaps == gap]
        start, end = frames.times[ends]
        if end - start <= IMU.max_bridge and covers(inertia.gyroscope.log, start, end):
            times, rows = (
                np.interp(indices, frames.indices, frames.times),
                np.full(len(indices), ends[0]),
            )
            poses = _carried(frames, (ends[0], ends[1]), times, inertia)
            pieces.append(
                replace(frames[rows], indices=indices, times=times, poses=poses, is_weak=rows >= 0)
            )
            sigma = _drift(end - start, inertia) / 4 / inertia.metres
            sources.append(
                replace(
                    trust[rows],
                    position_sigmas=np.hypot(trust.position_sigmas[ends].max(), sigma + 0 * times),
                )
            )
    carried = np.concatenate([np.zeros(0, int), *(piece.indices for piece in pieces)])
    stays = ~np.isin(frames.indices, carried)
    return PosedPart(part, *_in_order([frames[stays], *pieces], [trust[stays], *sources])), carried


def _drift(seconds: float, inertia: Inertia) -> float:
    """The sigma in metres of a position so long after the last that was seen."""
    force = np.hypot(inertia.noise, IMU.drifting_force)
    return float(force * seconds * (seconds + IMU.velocity_span) / 2)


def _in_order(frames: list[FramePoses], trust: list[FrameTrust]) -> tuple[FramePoses, FrameTrust]:
    order = np.argsort(np.concatenate([own.times for own in frames]), kind="stable")
    columns = zip(
        *((own.position_sigmas, own.rotation_sigmas, own.causes, own.segments) for own in trust),
        strict=True,
    )
    position, rotation, causes, segments = (np.concatenate(column)[order] for column in columns)
    return FramePoses.joined(frames), FrameTrust(
        position, rotation, causes, segments, trust[0].scale_sigma
    )


def _edge(frames: FramePoses, is_end: bool) -> tuple[int, int]:
    """Two sound rows at one end of a part, in time order and far enough apart for a velocity."""
    sound = np.flatnonzero(~frames.is_weak)[:: -1 if is_end else 1]
    inner = sound[
        np.argmax(np.abs(frames.times[sound] - frames.times[sound[0]]) >= IMU.velocity_span)
    ]
    return min(inner, sound[0]), max(inner, sound[0])


def _joined(early: Felt, late: Felt, keeps_early: bool) -> Felt | None:
    """In the frame of the one that is kept. Gravity and the velocity must agree across the gap."""
    kept, other = (early, late) if keeps_early else (late, early)
    (part, frames, trust), own = kept.posed, other.posed.frames
    assert kept.inertia and other.inertia
    inertia, gyroscopes = (
        kept.inertia,
        (early.inertia or kept.inertia, late.inertia or kept.inertia),
    )
    ends, theirs = _edge(frames, keeps_early), np.array(_edge(own, not keeps_early))
    near = int(not keeps_early)
    gap = abs(own.times[theirs[near]] - frames.times[ends[1 - near]])
    span = np.append(frames.times[list(ends)], own.times[theirs])
    if not (
        frames.videos[0] == own.videos[0]
        and early.posed.frames.indices[-1] < late.posed.frames.indices[0]
        and gap <= IMU.max_bridge
        and ends[0] < ends[1]
        and theirs[0] < theirs[1]
        and abs(gyroscopes[0].gyroscope.lag - gyroscopes[1].gyroscope.lag) < IMU.lag_sigma
        and covers(inertia.gyroscope.log, span.min(), span.max())
    ):
        return None
    found, seen = _carried(frames, ends, own.times[theirs], inertia), own.poses[theirs]
    rotation = found.world_from_cam[near] @ seen.cam_from_world[near]
    scale = other.inertia.metres / inertia.metres
    fit = Sim3(
        np.asarray(scale), rotation, found.centers[near] - scale * rotation @ seen.centers[near]
    )
    sigma = _drift(gap, inertia)
    scale_sigma = float(np.hypot(inertia.scale_sigma, other.inertia.scale_sigma))
    stride = np.linalg.norm(np.diff(found.centers, axis=0)) * inertia.metres
    allowed = _drift(gap + np.ptp(own.times[theirs]), inertia) - sigma + scale_sigma * stride
    tilt = np.linalg.norm(rotation @ other.inertia.up - inertia.up)
    if fit.errors(seen.centers, found.centers).max() * inertia.metres > IMU.max_sigmas * allowed:
        return None
    if tilt > IMU.max_sigmas * np.hypot(inertia.up_sigma, other.inertia.up_sigma):
        return None
    theirs_part, own, their_trust = other.posed.moved(fit)
    reach = np.linalg.norm(own.poses.centers - found.centers[near], axis=1)
    added = np.hypot(sigma / inertia.metres, scale_sigma * reach)
    both = FramePoses.joined([frames, own])
    length = np.linalg.norm(np.diff(both.poses.centers, axis=0), axis=1).sum()
    is_loose = np.sqrt(np.mean(added**2)) > VERDICT.max_path_error * length
    their_trust = replace(
        their_trust,
        position_sigmas=np.hypot(their_trust.position_sigmas, added),
        causes=np.where(is_loose & ~their_trust.is_doubtful, Cause.CARRIED, their_trust.causes),
        segments=np.where(
            their_trust.segments < int(not is_loose),
            their_trust.segments,
            their_trust.segments + trust.segments.max() + 1,
        ),
    )
    logs = [each.gyroscope.log for each in gyroscopes]
    whole = _longer_log(inertia, logs[keeps_early], keeps_early)
    posed = PosedPart(
        _merged(part, theirs_part, keeps_early), *_in_order([frames, own], [trust, their_trust])
    )
    return Felt(posed, whole)


def _longer_log(inertia: Inertia, other: ImuLog, is_later: bool) -> Inertia:
    """Goes on with the other part's stretch of the log."""
    log = inertia.gyroscope.log
    cut = int(np.searchsorted(other.times, log.times[-1] + 1e-6 if is_later else log.times[0]))
    pieces = (log, other[cut:]) if is_later else (other[:cut], log)
    columns: dict[str, Any] = {
        name: np.concatenate([getattr(own, name) for own in pieces])
        for name in ("times", "rates", "forces")
    }
    return replace(inertia, gyroscope=replace(inertia.gyroscope, log=replace(log, **columns)))


def _merged(kept: Part, other: Part, is_first: bool) -> Part:
    first, second = (kept, other) if is_first else (other, kept)
    names = "images", "points", "keypoints", "errors", "is_loop"
    columns: dict[str, Any] = {
        name: np.concatenate([getattr(first, name), getattr(second, name)]) for name in names
    }
    starts = np.append(first.track_starts[:-1], second.track_starts + len(first.keypoints))
    return replace(
        kept, **columns, poses=Poses.joined([first.poses, second.poses]), track_starts=starts
    )
