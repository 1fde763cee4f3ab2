"""Vibration under a rolling shutter: each row of an image has a small motion of its own.

The lens's readout time explains a steady motion, by each point's velocity. What is left is fitted
here as waves down each image, and taken off its keypoints. How strong each wave may be is learnt
from all images together, so only those that the vibration has stay free.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from glomap_ext.cameras import LensParameter
from glomap_ext.scene import State, residuals
from vidmap_hloc.geometry.waves import FIELDS, HALF_WAVES, Waves
from vidmap_hloc.mapping.adjustment.bundle import (
    Round,
    bundle_adjust,
    measure_noise,
    noise_among,
    refine_points,
)
from vidmap_hloc.mapping.adjustment.lens_model import basic_parameters
from vidmap_hloc.mapping.adjustment.sampling import retriangulate, within_parts
from vidmap_hloc.mapping.core.context import Context
from vidmap_hloc.mapping.core.estimate import Estimate
from vidmap_hloc.mapping.core.inputs import chain_tracks, sort_pairs
from vidmap_hloc.mapping.core.mapped import Mapped
from vidmap_hloc.mapping.core.measurements import Measurements
from vidmap_hloc.mapping.core.thresholds import LOOSE_LOSS, MANY_POINTS, sampling
from vidmap_hloc.mapping.core.tracks import Tracks
from vidmap_hloc.scene.correspondences import Pair


@dataclass(frozen=True)
class WobbleOptions:
    # Waves must explain this share more of the held-out errors than waves across the other side do,
    # in the median of so many images.
    min_gain: float = 0.1
    tested_images: int = 16
    # The waves and the map are fitted in turn. Points take up much of a wave and give it back
    # slowly, so each round goes further by this share of its step.
    rounds: int = 15
    momentum: float = 0.8
    frame_rounds: int = 5  # against a fixed map
    # Neighbouring points err alike, so this many count as one.
    correlated_points: float = 3.0
    # The posterior knows nothing of the waves, the longest of which pass for a change of pose.
    overconfidence: float = 2.0
    # Nor of the patches that they bend, whose errors grow with the square of the shear over this.
    harmless_shear: float = 0.045


WOBBLE = WobbleOptions()


class WaveFit:
    """For `axis` and `turns`, see `Waves`."""

    def __init__(self, measurements: Measurements, state: State, axis: int, turns: bool) -> None:
        self._raw, self._kind = measurements, (axis, turns)
        self._focals = np.exp(state.lenses[state.lens_indices, LensParameter.LOG_FOCAL])
        self._amplitudes = np.zeros((measurements.num_images, FIELDS * HALF_WAVES))
        self._fitted = self._amplitudes.copy()  # without the momentum
        self._variances = np.full(self._amplitudes.shape[1], measurements.pixel**2)
        self.steadied = measurements

    def fit(self, state: State, tracks: Tracks, threads: int, momentum: float = 0) -> None:
        """To what `state` leaves over of `steadied`, which then follows."""
        count = len(self._variances)
        normals = np.zeros((len(self._amplitudes), count, count + 1), np.float32)
        for image, rows, weights, errors in _errors(self.steadied, state, tracks, threads):
            design = weights @ self.waves(image).basis(self._raw.xy[rows])
            normals[image] = _normals(design, errors + design @ self._amplitudes[image])
        is_seen, before = normals.any(axis=(1, 2)), self._fitted
        for _ in range(2 * is_seen.any()):
            covariances = np.linalg.inv(normals[..., :-1] + np.diag(1 / self._variances))
            self._amplitudes[:] = (covariances @ normals[..., -1:])[..., 0]
            squares = self._amplitudes**2 + np.diagonal(covariances, axis1=1, axis2=2)
            self._variances = squares[is_seen].mean(axis=0)
        self._fitted = self._amplitudes.copy()
        self._amplitudes += momentum * (self._fitted - before)
        self.steadied = replace(self._raw, xy=self.steady_xy(from_middle=False))

    def waves(self, image: int) -> Waves:
        size, focal = self._raw.sizes[image], self._focals[image]
        return Waves(self._amplitudes[image], *self._kind, size, focal)

    @property
    def overconfidence(self) -> float:
        """A factor on that of the map."""
        rates = np.pi * (1 + np.arange(HALF_WAVES)) / self._raw.sizes[0, self._kind[0]]
        shifts = self._amplitudes.reshape(-1, FIELDS, HALF_WAVES)[:, :2]
        square_shear = np.median(((shifts * rates) ** 2).sum(axis=(1, 2))) / 2
        return float(np.hypot(WOBBLE.overconfidence, square_shear / WOBBLE.harmless_shear**2))

    def steady_xy(self, from_middle: bool = True) -> np.ndarray:
        """The keypoints without their `Waves.shifts`."""
        each = enumerate(np.split(self._raw.xy, self._raw.offsets[1:-1]))
        return np.concatenate([xy - self.waves(k).shifts(xy, from_middle) for k, xy in each])


def _held_out_gains(estimate: Estimate, context: Context) -> np.ndarray:
    """By axis, the share of an image's errors that waves fitted to its other points explain.

    What a smooth field explains as well does not count: a wrong lens leaves such.
    """
    own, state = context.measurements, estimate.state
    fits = [WaveFit(own, state, axis, turns=False) for axis in (0, 1)]
    gains = [np.zeros(2)]
    for image, rows, weights, errors in _errors(
        own, state, estimate.tracks, context.threads, WOBBLE.tested_images
    ):
        if len(rows) >= 2 * MANY_POINTS:
            x, y = (2 * own.xy[rows] / own.sizes[image] - 1).T
            terms = np.column_stack([x**0, x, y, x * x, x * y, y * y])
            smooth = weights @ np.kron(np.eye(2), terms[:, None])
            waves = (weights @ fit.waves(image).basis(own.xy[rows]) for fit in fits)
            left = [_left_over(np.dstack([smooth, each]), errors, own.pixel) for each in waves]
            saved = _left_over(smooth, errors, own.pixel) - np.array(left)
            gains.append(saved / ((errors[1::2] ** 2).sum() + 1e-12))
    return np.median(gains, axis=0)


def _left_over(design: np.ndarray, errors: np.ndarray, pixel: float) -> float:
    """Of every second point, after a fit to the others."""
    normals = _normals(design[::2], errors[::2])
    fitted = np.linalg.solve(normals[:, :-1] + np.eye(len(normals)) / pixel**2, normals[:, -1])
    return float(((errors[1::2] - design[1::2] @ fitted) ** 2).sum())


def _errors(
    own: Measurements, state: State, tracks: Tracks, threads: int, most: int | None = None
) -> Iterator[tuple[int, np.ndarray, np.ndarray, np.ndarray]]:
    """Each image with its keypoints, their weights (M, 2, 2) and weighted errors (M, 2)."""
    count = own.num_images
    errors = -residuals(state, own.pixels(tracks), threads=threads)[:, :2]
    lengths = np.linalg.norm(errors, axis=1)
    noise = noise_among(lengths, tracks, own)
    weights = 1 / (noise * np.hypot(1, lengths / (LOOSE_LOSS * noise)))
    order = np.argsort(tracks.keypoints)
    ends = np.searchsorted(tracks.keypoints[order], own.offsets)
    for image in range(count)[sampling(count, most) if most else slice(None)]:
        chosen = order[ends[image] : ends[image + 1]]
        rows, weight = tracks.keypoints[chosen], weights[chosen, None]
        a, b, c = (weight * own.whitening[rows]).T
        matrices = np.column_stack([a, b, 0 * a, c]).reshape(-1, 2, 2)
        yield image, rows, matrices, weight * errors[chosen]


def _normals(design: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """(P, P + 1) with the right side last."""
    flat = design.reshape(-1, design.shape[-1])
    return flat.T @ np.column_stack([flat, errors.ravel()]) / WOBBLE.correlated_points


def fit_waves(mapped: Mapped, pairs: list[Pair]) -> WaveFit | None:
    """None unless they show along one side alone. Whatever else a map leaves shows along both."""
    estimate, tracks, context = mapped.estimate, mapped.linked, mapped.context
    if context.times is None or LensParameter.READOUT not in context.allowed_parameters():
        return None
    if len(mapped.sparse_map.left_out):  # rows that wobble may have passed for movers
        tracks = chain_tracks(sort_pairs(pairs, context.options), context)
        tracks = within_parts(tracks, estimate.roots, context)
        estimate = refine_points(retriangulate(estimate, tracks, context), context)
    gains = _held_out_gains(estimate, context)
    # Only a turned sensor is read by columns.
    axis = int(gains[1] > gains[0] or context.cameras[0].width >= context.cameras[0].height)
    if gains[axis] - max(0, gains[1 - axis]) < WOBBLE.min_gain:
        return None
    estimate = retriangulate(estimate, within_parts(tracks, estimate.roots, context), context)
    fits = [_fitted(estimate, axis, turns, context) for turns in (False, True)]
    return min(fits, key=lambda own: own[1])[0]


def _fitted(estimate: Estimate, axis: int, turns: bool, context: Context) -> tuple[WaveFit, float]:
    """With the noise that is left."""
    waves = WaveFit(context.measurements, estimate.state, axis, turns)
    for left in range(WOBBLE.rounds)[::-1]:
        estimate = bundle_adjust(estimate, context, Round(basic_parameters(context)))
        momentum = WOBBLE.momentum if 0 < left < WOBBLE.rounds - 1 else 0
        waves.fit(estimate.state, estimate.tracks, context.threads, momentum)
        context = replace(context, measurements=waves.steadied)
    return waves, measure_noise(estimate, context)
