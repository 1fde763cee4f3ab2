"""Gives each part the scale, the up and the place on which its sensors agree."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from vidmap_hloc.geometry.alignment import Sim3
from vidmap_hloc.geometry.levelling import estimate_up
from vidmap_hloc.geometry.poses import Trajectory
from vidmap_hloc.mapping.core.gps_priors import GpsPriors
from vidmap_hloc.mapping.core.mapped import Mapped
from vidmap_hloc.mapping.findings import main_part
from vidmap_hloc.mapping.sensors.accelerometer import Inertia, fit_accelerometer
from vidmap_hloc.mapping.sensors.bridging import Felt, bridge
from vidmap_hloc.mapping.sensors.gyroscope import fit_gyroscope, other_rate
from vidmap_hloc.mapping.sensors.options import GPS, IMU
from vidmap_hloc.mapping.sensors.placement import Placement, place
from vidmap_hloc.mapping.unit import PosedPart
from vidmap_hloc.scene.correspondences import Timeline
from vidmap_hloc.scene.findings import Finding, Kind
from vidmap_hloc.scene.sensors import Ground, Sensors


def ground_parts(
    parts: Sequence[PosedPart], mapped: Mapped, timeline: Timeline
) -> tuple[list[PosedPart], list[Finding]]:
    """Each comes back in the frame of its first image. The IMU may join some."""
    sensors, findings = mapped.context.sensors, list(mapped.findings)
    if not any(own.fixes or own.imu for own in sensors):
        return list(parts), findings
    grounded, frames = [], [own.frames for own in parts]
    for number, posed in enumerate(parts):
        found: list[Finding] = []
        grounded.append(_Grounder(posed, mapped, found).ground(sensors))
        findings += [own for own in found if main_part(own.video or 0, frames) == number]
    joined, carried = bridge(grounded, timeline)
    findings += [Finding(Kind.CARRIED, carried)] * bool(len(carried))
    if any(own.fixes for own in sensors) and not parts[0].part.has_parallax:
        findings.append(Finding(Kind.GPS_TOO_SHORT))
    return [_from_first_image(own) for own in joined], findings


def _from_first_image(posed: PosedPart) -> PosedPart:
    first = posed.part.poses[:1]
    if not first.centers.any() and np.array_equal(first.cam_from_world[0], np.eye(3)):
        return posed
    return posed.moved(Sim3(np.asarray(1.0), first.cam_from_world[0], first.translations[0]))


@dataclass(frozen=True)
class _Grounder:
    posed: PosedPart
    mapped: Mapped
    findings: list[Finding]

    def ground(self, sensors: Sequence[Sensors]) -> Felt:
        part = self.posed.part
        root = self.mapped.estimate.roots[part.images[0]]
        gps = next((own for own in self.mapped.context.gps_priors if own.root == root), None)
        placed = gps and self._place(gps, None)
        if placed and placed.scale_sigma > GPS.max_placing_sigma:
            placed = None
        # A rig's videos may each carry an IMU; the one that knows most speaks for all.
        felt = min(self._inertias(sensors), key=lambda own: own[1].up_sigma, default=None)
        video, inertia = felt or (0, None)
        if gps and placed and inertia:
            if self._disagree(gps, placed, inertia):
                self.findings.append(Finding(Kind.IMU_DEFIES_GPS, video=video))
                inertia = None
            else:
                placed = self._place(gps, inertia)
        scales = [(float(placed.local_from_world.scale), placed.scale_sigma)] if placed else []
        scales += [(inertia.metres, inertia.scale_sigma)] if inertia else []
        metres, sigma = _mean_scale(scales)
        ups = [(inertia.up, inertia.up_sigma)] if inertia else []
        if gps and placed and gps.knots.has_heights.all():
            ups.append((placed.up, placed.up_sigma))
        up, up_sigma = min(ups, key=lambda own: own[1], default=(None, np.inf))
        is_level, is_known = up_sigma < IMU.max_up_sigma, sigma < IMU.max_scale_sigma
        has_unit = part.metric or self.mapped.estimate.has_baseline[part.images].any()
        if (
            has_unit
            and is_known
            and abs(np.log(metres)) > IMU.max_sigmas * sigma + IMU.max_scale_sigma
        ):
            self.findings.append(Finding(Kind.OTHER_SCALE, values=(metres,)))
        if not (is_known or has_unit):
            if gps and gps.step > GPS.usual_sigma:
                self.findings.append(Finding(Kind.GPS_TOO_COARSE, values=(gps.step,)))
            elif gps:
                self.findings.append(Finding(Kind.GPS_TOO_SHORT))
            self.findings.extend([Finding(Kind.IMU_NO_SCALE, video=video)] * bool(inertia))
        is_ambiguous = inertia and inertia.remark == Kind.IMU_AMBIGUOUS
        if inertia and inertia.remark:
            self.findings.append(Finding(inertia.remark, video=video))
        if inertia and not (is_level or is_ambiguous):
            self.findings.append(Finding(Kind.IMU_NO_UP, video=video))
        rescales = is_known and not has_unit
        ground = Ground(
            ("gps",) * bool(placed) + ("imu",) * bool(inertia and (is_level or is_known)),
            up if is_level else part.ground.up,
            up_sigma if is_level else part.ground.up_sigma,
            sigma if rescales else None,
            placed.local_from_world if placed else None,
        )
        posed = self.posed._replace(
            part=replace(part, ground=ground, metric=part.metric or rescales)
        )
        posed = posed.scaled(metres) if rescales else posed
        is_alone = part.mounts is None and not np.ptp(posed.frames.videos)
        can_carry = is_alone and posed.part.metric and not is_ambiguous
        if inertia and can_carry and not inertia.gyroscope.is_stabilised:
            own_sigma = sigma if rescales else IMU.gain_sigma
            return Felt(posed, replace(inertia, metres=1.0, scale_sigma=own_sigma))
        return Felt(posed, None)

    def _place(self, gps: GpsPriors, inertia: Inertia | None) -> Placement:
        part = self.posed.part
        poses = part.poses[np.searchsorted(part.images, gps.knots.images)]
        if inertia and inertia.up_sigma < GPS.held_up_sigma:
            return place(poses.centers, gps.knots, inertia.up, inertia.up_sigma)
        return place(poses.centers, gps.knots, estimate_up(poses), GPS.held_up_sigma)

    def _disagree(self, gps: GpsPriors, placed: Placement, inertia: Inertia) -> bool:
        limit = IMU.max_sigmas
        tilt = np.linalg.norm(placed.up - inertia.up) * gps.knots.has_heights.all()
        if tilt > limit * np.hypot(placed.up_sigma, inertia.up_sigma):
            return True
        other = abs(inertia.metres / placed.local_from_world.scale - 1)
        return bool(other > limit * np.hypot(placed.scale_sigma, inertia.scale_sigma))

    def _inertias(self, sensors: Sequence[Sensors]) -> Iterator[tuple[int, Inertia]]:
        (_, frames, trust) = self.posed
        for video in np.unique(frames.videos).tolist():
            if (log := sensors[video].imu) is None:
                continue
            is_sound = (frames.videos == video) & ~frames.is_weak
            is_trusted = is_sound & ~trust.is_doubtful
            # A doubtful path may still be right enough, and the fit shows if it is not.
            own = frames[is_trusted if 2 * is_trusted.sum() > is_sound.sum() else is_sound]
            path = Trajectory(own.times, own.poses)
            if len(own.times) < IMU.min_frames:
                self.findings.append(Finding(Kind.IMU_CLOCK, video=video))
                continue
            gyroscope = fit_gyroscope(path, log)
            if isinstance(gyroscope, Kind):
                rate = other_rate(path, log) if gyroscope == Kind.IMU_OTHER_RATE else None
                self.findings.append(
                    Finding(gyroscope, values=(rate,) if rate else (), video=video)
                )
                continue
            inertia = fit_accelerometer(path, gyroscope)
            gyroscope = inertia.gyroscope if inertia else gyroscope
            self.findings.extend([Finding(Kind.STABILISED, video=video)] * gyroscope.is_stabilised)
            self.findings.extend([Finding(Kind.OTHER_MOUNT, video=video)] * gyroscope.defies_mount)
            if inertia and inertia.noise < IMU.max_noise:
                yield video, inertia
            else:
                kind = Kind.IMU_FORCES_CONTRADICT if inertia else Kind.IMU_CLOCK
                self.findings.append(Finding(kind, video=video))


def _mean_scale(scales: list[tuple[float, float]]) -> tuple[float, float]:
    """Of scales with the sigmas of their logarithms."""
    if not (known := [own for own in scales if np.isfinite(own[1])]):
        return 1.0, np.inf
    values, sigmas = np.transpose(known)
    return float(np.exp(np.average(np.log(values), weights=sigmas**-2))), float(
        (sigmas**-2).sum() ** -0.5
    )
