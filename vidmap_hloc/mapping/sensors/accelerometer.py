"""The scale and the direction of gravity that make a path accelerate as its IMU felt.

Three frames give a mean acceleration, so no velocity is an unknown. The forces are also read
with other signs and orders of their axes, and the reading with the least cost stays.
"""

import logging
import math
from dataclasses import dataclass, replace
from itertools import permutations, product

import numpy as np

from vidmap_hloc.geometry import quaternions
from vidmap_hloc.geometry.alignment import nearest_rotation
from vidmap_hloc.geometry.poses import Trajectory
from vidmap_hloc.mapping.sensors.gyroscope import Gyroscope, covers, integrate, orientations
from vidmap_hloc.mapping.sensors.lags import sampled
from vidmap_hloc.mapping.sensors.options import IMU
from vidmap_hloc.mapping.sensors.upright import upside_down, usual_up
from vidmap_hloc.scene.findings import Kind
from vidmap_hloc.scene.sensors import GRAVITY, ImuLog

_log = logging.getLogger(__name__)

_ITERATIONS = 8
_MIN_TRIPLES, _MIN_SPANS = 5, 4
_SCALE, _TILT, _TURN, _BIAS, _LEVER = 0, slice(1, 3), slice(3, 6), slice(6, 9), slice(9, 12)
_UNKNOWNS = 12
# Radians. A mount that is less sure about some axis is tried at several angles about it.
_LOOSE_MOUNT, _STARTS = 0.2, 6
# The 48 ways to order and sign three axes. The stated one and its opposite come first.
_READINGS = np.array(
    sorted(
        (
            np.diag(signs)[list(order)]
            for order in permutations(range(3))
            for signs in product((1.0, -1.0), repeat=3)
        ),
        key=lambda axes: -abs(np.trace(axes)),
    )
)
_NUM_RIVALS, _ROUGH_GAIN, _ROUGH_STARTS = 4, 0.9, 72


@dataclass(frozen=True)
class Inertia:
    gyroscope: Gyroscope  # with the accelerometer's bias taken off too, and its say on the mount
    lever: np.ndarray  # metres: the IMU in the camera's frame
    up: np.ndarray
    up_sigma: float
    metres: float  # in the path's unit
    scale_sigma: float  # of the log of that; infinite if the motion does not show it
    noise: float  # m/s^2
    cost: float = 0.0  # minus twice its log likelihood, but for a constant
    remark: Kind | None = None  # if the log was not read as stated, or might not be


def fit_accelerometer(path: Trajectory, gyroscope: Gyroscope) -> Inertia | None:
    """In the likeliest reading of the log's axes. None if the log covers too little of the path."""
    if not (spans := _spans(path, gyroscope)):
        return None
    readings = [(spans, _READINGS[0])]
    if not gyroscope.log.is_built_in:
        mirrored = _spans(path, gyroscope.rival) if gyroscope.rival else []
        readings += [(spans, _READINGS[1]), *_promising(spans, mirrored)]
    scored = [_fit_reading(path, own, axes) for own, axes in readings]
    least, best = min(scored, key=lambda own: own[0])
    rivals = [fit for cost, fit in scored if cost < least + IMU.sure_lead]
    unsure = _widened(best, rivals)
    if best.up_sigma < IMU.max_up_sigma <= unsure.up_sigma:
        return replace(unsure, remark=Kind.IMU_AMBIGUOUS)
    return unsure if all(fit.remark for fit in rivals) else replace(unsure, remark=None)


def _promising(
    stated: list["_Accelerations"], mirrored: list["_Accelerations"]
) -> list[tuple[list["_Accelerations"], np.ndarray]]:
    """The few readings that a rough fit finds better than the stated axes with either sign."""
    both = [spans for spans in (stated, mirrored) if spans]
    misfits = np.concatenate(
        [np.mean([np.log(own.rough_misfits()) for own in spans], axis=0) for spans in both]
    )
    best = np.argsort(misfits, kind="stable")[:_NUM_RIVALS]
    best = best[misfits[best] < misfits[:2].min() + np.log(_ROUGH_GAIN)]
    return [(both[own // len(_READINGS)], _READINGS[own % len(_READINGS)]) for own in best]


def _fit_reading(
    path: Trajectory, spans: list["_Accelerations"], axes: np.ndarray
) -> tuple[float, Inertia]:
    """Its cost in chi-square, and its fit over the span that fixes the scale best.

    A short span has noise, and a long one few samples.
    """
    fits = [own.read_as(axes).best() for own in spans]
    best = min(fits, key=lambda fit: fit.scale_sigma)
    if best.scale_sigma > IMU.max_useful_sigma:
        best = min(fits, key=lambda fit: fit.up_sigma)
    gyroscope, sign = best.gyroscope, np.trace(axes) / 3
    has_other_axes = gyroscope.is_mirrored or abs(sign) < 1
    cost = np.mean([fit.cost for fit in fits]) + IMU.sign_cost * (sign < 1)
    cost += IMU.axes_cost * (has_other_axes + gyroscope.defies_mount)
    cost += IMU.upside_down_cost * upside_down(usual_up(path.poses), best.up)
    _log.debug("forces as %s: cost %.1f, %s", axes.tolist(), cost, list(vars(best).values())[1:])
    remark = Kind.IMU_OTHER_AXES if has_other_axes else Kind.IMU_OTHER_SIGN if sign < 0 else None
    return float(cost), replace(best, remark=remark)


def _widened(best: Inertia, rivals: list[Inertia]) -> Inertia:
    """Another fit that is as good may have another up, or another scale."""
    apart = max(float(np.linalg.norm(fit.up - best.up)) for fit in rivals)
    other = max(abs(fit.metres - best.metres) for fit in rivals) / (abs(best.metres) or 1)
    return replace(
        best, up_sigma=max(best.up_sigma, apart), scale_sigma=max(best.scale_sigma, other)
    )


def _spans(path: Trajectory, gyroscope: Gyroscope) -> list["_Accelerations"]:
    log, rotations = gyroscope.log, _world_from_imu(path, gyroscope)

    def twice(values: np.ndarray) -> np.ndarray:
        return sampled(integrate(log.times, integrate(log.times, values)), log.times, path.times)

    by_axis = [twice(rotations * force[:, None, None]) for force in log.forces.T]
    columns = path.poses.centers, path.poses.world_from_cam, twice(rotations), np.stack(by_axis, -1)
    spans = []
    for span in IMU.spans:
        triples = _triples(path.times, span, log)
        if len(triples) >= _MIN_TRIPLES and np.ptp(path.times[triples]) >= _MIN_SPANS * span:
            steps, shares = np.diff(path.times[triples]), mean_acceleration(path.times[triples])
            centers, lever, bias, forces = [
                np.einsum("kt,kt...->k...", shares, own[triples]) for own in columns
            ]
            independent = min(len(triples), 1 + np.ptp(path.times[triples[:, 1]]) / steps.mean())
            spans.append(_Accelerations(centers, lever, bias, forces, independent, gyroscope))
    return spans


def mean_acceleration(times: np.ndarray) -> np.ndarray:
    """The factors (K, 3) that give it from the positions at each three times."""
    steps = np.diff(times, axis=1)
    shares = np.column_stack([steps[:, 1], -steps.sum(axis=1), steps[:, 0]])
    return 2 * shares / (steps.prod(axis=1) * steps.sum(axis=1))[:, None]


def _world_from_imu(path: Trajectory, gyroscope: Gyroscope) -> np.ndarray:
    """(T, 3, 3) the gyroscope's quick turns on the camera's slow ones."""
    log, times = gyroscope.log, path.times
    felt = orientations(log)
    offsets = (
        path.poses.world_from_cam @ (sampled(felt, log.times, times) @ gyroscope.imu_from_cam).mT
    )
    reach = IMU.slow_span if gyroscope.is_stabilised else IMU.quick_span
    sums = np.concatenate([np.zeros((1, 3, 3)), np.cumsum(offsets, axis=0)])
    smooth = (
        sums[np.searchsorted(times, times + reach)] - sums[np.searchsorted(times, times - reach)]
    )
    return sampled(nearest_rotation(smooth), times, log.times) @ felt


def _triples(times: np.ndarray, span: float, log: ImuLog) -> np.ndarray:
    rows = np.rint(np.interp(times[:, None] + [-span, 0, span], times, np.arange(len(times))))
    steps = np.diff(times[(triples := rows.astype(int))], axis=1)
    is_even = ((steps > 0.7 * span) & (steps < 1.5 * span)).all(axis=1)
    return triples[is_even & covers(log, times[triples[:, 0]], times[triples[:, 2]])]


@dataclass(frozen=True)
class _Accelerations:
    """Mean second derivatives in the world's frame, for each of K triples."""

    of_centers: np.ndarray  # (K, 3)
    of_lever: np.ndarray  # (K, 3, 3) by the IMU's place on the camera
    of_bias: np.ndarray  # (K, 3, 3)
    of_forces: np.ndarray  # (K, 3, 3, 3) by the entries of a further turn of the mount
    independent: float  # so many of the triples
    gyroscope: Gyroscope

    def read_as(self, axes: np.ndarray) -> "_Accelerations":
        """With `axes @ force` for each logged force."""
        log = replace(self.gyroscope.log, forces=self.gyroscope.log.forces @ axes.T)
        gyroscope = replace(self.gyroscope, log=log)
        return replace(self, of_forces=self.of_forces @ axes.T, gyroscope=gyroscope)

    def rough_misfits(self) -> np.ndarray:
        """Of each reading, after a linear fit of gravity and a scale that is not negative."""
        turned = quaternions.from_vectors(self._starts(_ROUGH_STARTS))[:, None] @ _READINGS
        forces = (self.of_forces - self.of_forces.mean(axis=0)).reshape(-1, 9)
        seen = (self.of_centers - self.of_centers.mean(axis=0)).ravel()
        entries = turned.reshape(len(turned), -1, 9)
        along = np.maximum(entries @ (seen @ forces), 0) / (np.linalg.norm(seen) or 1)
        squares = (entries @ (forces.T @ forces) * entries).sum(axis=2) - along**2
        return np.maximum(squares.min(axis=0) / len(seen), IMU.min_noise**2)

    def best(self) -> Inertia:
        fits = [self._solve(turn) for turn in self._starts(_STARTS)]
        forwards = [fit for fit in fits if fit.metres > 0] or fits
        best = min(forwards, key=lambda fit: fit.noise)
        rivals = [fit for fit in forwards if fit.noise < IMU.rival_noise * best.noise]
        return _widened(best, rivals)

    def _starts(self, if_loose: int) -> np.ndarray:
        """(S, 3) turns of the mount."""
        values, vectors = np.linalg.eigh(self.gyroscope.information)
        count = if_loose if values[0] < _LOOSE_MOUNT**-2 else 1
        return np.outer((np.arange(count) / count + 0.5) % 1 * 2 * np.pi - np.pi, vectors[:, 0])

    def _solve(self, turn: np.ndarray) -> Inertia:
        gyroscope, count = self.gyroscope, len(self.of_centers)
        size = float(np.sqrt(np.mean(self.of_centers**2))) or 1.0
        lever, lever_sigma = np.zeros(3), IMU.lever_sigma
        if (mount := gyroscope.log.mount) is not None and not gyroscope.defies_mount:
            lever, lever_sigma = mount.translations[0], IMU.known_lever_sigma
        prior = np.diag(
            np.repeat([1e-6, 1, 0, IMU.force_bias_sigma**-2, lever_sigma**-2], [1, 2, 3, 3, 3])
        )
        prior[_TURN, _TURN] = gyroscope.information
        rotation, unknowns = quaternions.from_vectors(turn[None])[0], np.zeros(_UNKNOWNS)
        up = np.einsum("kijl,jl->i", self.of_forces, rotation)
        up /= np.linalg.norm(up)
        freedom = max(3 * self.independent - IMU.fitted_unknowns, 1) / (3 * self.independent)
        for _ in range(_ITERATIONS):
            across = np.linalg.svd(up[None])[2][1:]
            unknowns[_TILT], unknowns[_TURN] = 0, quaternions.to_vectors(rotation[None])[0]
            felt = (
                np.einsum("kijl,jl->ki", self.of_forces, rotation) - self.of_bias @ unknowns[_BIAS]
            )
            seen = unknowns[_SCALE] * self.of_centers / size + self.of_lever @ (
                lever + unknowns[_LEVER]
            )
            residuals = seen + GRAVITY * up - felt
            turns = np.cross(np.eye(3)[:, None], rotation.T).mT
            jacobian = np.concatenate(
                [
                    self.of_centers[..., None] / size,
                    np.broadcast_to(GRAVITY * across.T, (count, 3, 2)),
                    -np.einsum("kijl,ajl->kia", self.of_forces, turns),
                    self.of_bias,
                    self.of_lever,
                ],
                axis=2,
            )
            lengths = np.linalg.norm(residuals, axis=1)
            typical = max(float(np.median(lengths)) / 1.5, 1e-9)
            noise = float(np.hypot(typical / np.sqrt(freedom), IMU.min_noise))
            weights = self.independent / count / (noise**2 + (lengths / 4) ** 2)
            covariance = np.linalg.inv(
                np.einsum("kia,k,kib->ab", jacobian, weights, jacobian) + prior
            )
            step = -covariance @ (
                np.einsum("kia,k,ki->a", jacobian, weights, residuals) + prior @ unknowns
            )
            unknowns += step
            up += step[_TILT] @ across
            up /= np.linalg.norm(up)
            rotation = quaternions.from_vectors(step[None, _TURN])[0] @ rotation
        scale, sigma = unknowns[_SCALE], np.inf
        # No scale is negative, so the best that such a fit may have is the worse one at zero.
        samples = 3 * self.independent * freedom
        backwards = min(scale, 0) ** 2 / covariance[0, 0] / samples
        cost = samples * np.log(noise**2 * (1 + backwards)) + unknowns @ prior @ unknowns
        if scale > 1e-6:
            # Noise in the path shrinks the scale by up to twice this; noise in the IMU does not.
            shrinkage = np.log1p(3 * (typical / scale) ** 2 / max(1e-9, self._signal(size))) / 2
            scale *= np.exp(min(shrinkage, 1))
            sigma = math.hypot(np.sqrt(covariance[0, 0]) / scale, shrinkage, IMU.gain_sigma)
        log = replace(gyroscope.log, forces=gyroscope.log.forces - unknowns[_BIAS] @ rotation)
        return Inertia(
            replace(gyroscope, log=log, imu_from_cam=rotation.T @ gyroscope.imu_from_cam),
            lever + unknowns[_LEVER],
            up,
            float(np.sqrt(np.trace(covariance[_TILT, _TILT]))),
            float(scale / size),
            float(sigma),
            noise,
            float(cost),
        )

    def _signal(self, size: float) -> float:
        """The variance of the path's acceleration, in the unit of the scale's unknown."""
        return float(np.var(self.of_centers / size, axis=0).sum())
