"""Brings an IMU that fits the images into the map: as a ruler at links, and as terms."""

from dataclasses import replace
from math import hypot, log

import numpy as np

from glomap_ext.scene import State
from vidmap_hloc.geometry import quaternions
from vidmap_hloc.geometry.alignment import nearest_rotation
from vidmap_hloc.geometry.poses import Poses, Trajectory
from vidmap_hloc.mapping.adjustment.bundle import bundle_adjust, last_round
from vidmap_hloc.mapping.core.context import Context
from vidmap_hloc.mapping.core.estimate import Estimate
from vidmap_hloc.mapping.core.scale_link import Growth
from vidmap_hloc.mapping.priors.inertial import LOG_METRES, UP, Accelerations, Turns
from vidmap_hloc.mapping.priors.linear import value_priors
from vidmap_hloc.mapping.priors.motion import is_weak
from vidmap_hloc.mapping.sensors.accelerometer import Inertia, fit_accelerometer, mean_acceleration
from vidmap_hloc.mapping.sensors.gyroscope import covers, fit_gyroscope, integrate, orientations
from vidmap_hloc.mapping.sensors.lags import sampled
from vidmap_hloc.mapping.sensors.options import IMU
from vidmap_hloc.scene.findings import Kind

# The median length of a three-dimensional standard normal vector.
_MAXWELL_MEDIAN = 1.538


def imu_ruler(
    state: State, before: np.ndarray, after: np.ndarray, context: Context
) -> list[Growth]:
    """By the metres that each of the two sides of a link has for itself."""
    one = _inertia(state, before, context)
    other = one and _inertia(state, after, context)
    if not (one and other and np.isfinite(sigma := hypot(one.scale_sigma, other.scale_sigma))):
        return []
    return [Growth(log(one.metres / other.metres), sigma)]


def adjust_to_imu(estimate: Estimate, context: Context) -> tuple[Estimate, Context]:
    """The largest part of one video, unless GPS holds it."""
    if not any(own.imu for own in context.sensors) or context.gps_priors or np.ptp(context.videos):
        return estimate, context
    state, roots = estimate.state, estimate.roots
    images = np.flatnonzero(roots == np.bincount(roots).argmax())
    inertia = _inertia(state, images[~is_weak(estimate, context)[images]], context)
    if not inertia or inertia.gyroscope.is_stabilised or inertia.scale_sigma > IMU.max_useful_sigma:
        return estimate, context
    extras = np.zeros((2, 8))
    extras[1, LOG_METRES], extras[1, UP] = np.log(inertia.metres), inertia.up
    state = replace(state, extras=extras)
    nodes, weight = state.first_extra_node + np.arange(2).repeat(3), context.overconfidence**2
    sigmas = np.repeat([IMU.rate_bias_sigma, IMU.force_bias_sigma], 3)
    biases = value_priors(nodes, np.arange(6) % 3, 0.0, sigmas, weights=weight)
    # Only the direction of up counts, so this merely keeps its length.
    length = value_priors(nodes[3:], UP.start + np.arange(3), inertia.up, 1.0)
    factors = *preintegrate(state, images, inertia, context), biases, length
    estimate, context = estimate.with_state(state), replace(context, factors=factors)
    adjusted = bundle_adjust(estimate, context, last_round(estimate, context))
    return replace(adjusted, converged=estimate.converged), context


def _inertia(state: State, images: np.ndarray, context: Context) -> Inertia | None:
    if not context.sensors or context.times is None or len(images) < IMU.min_frames:
        return None
    if (imu := context.sensors[context.videos[images[0]]].imu) is None:
        return None
    path = Trajectory(context.times[images], Poses(state.cam_from_world, state.centers)[images])
    gyroscope = fit_gyroscope(path, imu)
    inertia = None if isinstance(gyroscope, Kind) else fit_accelerometer(path, gyroscope)
    return inertia if inertia and inertia.noise < IMU.max_noise and inertia.metres > 0 else None


def preintegrate(
    state: State, images: np.ndarray, inertia: Inertia, context: Context
) -> tuple[Turns, Accelerations]:
    """Their sigmas are what the state leaves of them, with the errors of the gains."""
    assert context.times is not None
    imu, times, weight = inertia.gyroscope.log, context.times[images], context.overconfidence**2
    turned, extra = orientations(imu), np.full(len(images), state.first_extra_node)
    start_from_cam = (
        nearest_rotation(sampled(turned, imu.times, times)) @ inertia.gyroscope.imu_from_cam
    )

    felt, durations = start_from_cam[:-1].mT @ start_from_cam[1:], np.diff(times)
    has = covers(imu, times[:-1], times[1:])
    nodes, ones = np.column_stack([images[:-1], images[1:], extra[1:]])[has], np.ones(has.sum())
    turns = Turns(nodes, felt[has], durations[has], ones, weight * ones / IMU.correlation)
    noise = max(_noise(turns, state), IMU.min_angle)
    turns = replace(turns, sigmas=np.hypot(noise, IMU.gain_sigma * quaternions.angles(felt[has])))

    before = np.searchsorted(times, times - IMU.term_span, "right") - 1
    triples = np.column_stack(
        [before, np.arange(len(times)), np.searchsorted(times, times + IMU.term_span)]
    )
    triples = triples[(before >= 0) & (triples[:, 2] < len(times))]
    triples = triples[covers(imu, times[triples[:, 0]], times[triples[:, 2]])]
    shares = mean_acceleration(times[triples])

    def mean(values: np.ndarray) -> np.ndarray:
        """Of values at the images: their second derivative, in each middle camera's frame."""
        return np.einsum(
            "fji,ft,ftj...->fi...", start_from_cam[triples[:, 1]], shares, values[triples]
        )

    def twice(values: np.ndarray) -> np.ndarray:
        return sampled(integrate(imu.times, integrate(imu.times, values)), imu.times, times)

    forces = mean(
        twice(np.einsum("tij,tj->ti", turned, imu.forces)) - start_from_cam @ inertia.lever
    )
    # Triples overlap, so each counts by the time that is its own.
    own = np.minimum(1, (times[triples[:, 1] + 1] - times[triples[:, 1]]) / IMU.term_span)
    nodes, ones = np.column_stack([images[triples], extra[triples[:, 0]] + 1]), np.ones(len(own))
    accelerations = Accelerations(nodes, shares, forces, mean(twice(turned)), ones, weight * own)
    noise = hypot(_noise(accelerations, state), IMU.drifting_force)
    return turns, replace(accelerations, sigmas=noise * ones)


def _noise(terms: Turns | Accelerations, state: State) -> float:
    lengths = np.linalg.norm(terms.evaluate(state)[0], axis=1)
    return float(np.median(lengths)) / _MAXWELL_MEDIAN if len(lengths) else 0.0
