"""The noise level that the verdict reckons with."""

from dataclasses import dataclass

import numpy as np

from glomap_ext.scene import residuals
from vidmap_hloc.geometry import quaternions
from vidmap_hloc.mapping.adjustment.bundle import RAYLEIGH_MEDIAN, measure_noise
from vidmap_hloc.mapping.core.cells import Cells
from vidmap_hloc.mapping.core.context import Context
from vidmap_hloc.mapping.core.estimate import Estimate
from vidmap_hloc.mapping.core.structure import errors, group_medians
from vidmap_hloc.mapping.trust.options import VERDICT
from vidmap_hloc.scene.sparse_map import FramePoses

# Sigmas at which a residual is clipped, so that a few large ones do not decide.
_MAX_RESIDUAL = 2.0
# Seconds in which a hand's shake turns back.
_SHAKE_TIME = 1 / 15
# How far a turn about each axis moves the usual point. A roll leaves the middle in place.
_LEVERS = 1.0, 1.0, 0.4


@dataclass(frozen=True)
class Noise:
    """Factors on the keypoints' stated sigmas."""

    measured: float
    assumed: float  # no less than the floor
    of_images: np.ndarray  # (N,) further ones, for images that are worse than their sigmas say
    vagueness: np.ndarray  # (N,) the median sigma of each image's points, over that of sharp ones
    pixels: np.ndarray  # (N,) the measured sigma of each image's usual point
    correlations: np.ndarray  # (N,) of the residuals of neighbouring points
    shutter: np.ndarray | float = 0.0  # (N,) pixels by which a rolling shutter's model errs
    jitter: np.ndarray | float = np.inf  # (N,) see `jitters`

    @property
    def of_shutter(self) -> np.ndarray:
        """(N,) further factors still."""
        return np.hypot(1, self.shutter / np.maximum(self.pixels, VERDICT.noise_floor))


def noise_of(estimate: Estimate, context: Context) -> Noise:
    measurements, tracks = context.measurements, estimate.tracks
    is_point = ~measurements.is_edge[tracks.keypoints]
    is_point |= not is_point.any()
    rows, count = tracks.keypoints[is_point], measurements.num_images
    images, sigmas = measurements.images[rows], measurements.sigmas(rows)
    measured = measure_noise(estimate, context)
    assumed = max(measured, VERDICT.noise_floor / float(np.median(sigmas)))
    whitened, _ = errors(estimate.state, tracks, measurements, context.threads)
    noises = group_medians(images, whitened[is_point], count, 0) / RAYLEIGH_MEDIAN
    usual = group_medians(images, sigmas, count, 0)
    vagueness = usual / measurements.sharp_sigma
    # Residuals below the floor do no harm, however alike they are.
    correlations = _residual_correlations(estimate, measured, context) * (measured / assumed) ** 2
    correlations = running_quantile(correlations, VERDICT.correlation_window, 0.5)
    # The more the points err together, the fewer they are worth. Large patches overlap, so they do.
    shared = np.maximum(vagueness, np.sqrt(np.maximum(1, correlations / VERDICT.usual_correlation)))
    # A blurred or dark stretch is noisier than the rest.
    of_images = np.maximum(1, noises / assumed) * shared
    pixels = noises * usual * measurements.image_pixels
    return Noise(measured, assumed, of_images, vagueness, pixels, correlations)


def shutter_errors(frames: FramePoses) -> np.ndarray:
    """(F,) pixels for a readout of one second.

    A row's pose comes from one velocity, the mean of those before and after the frame. It errs as
    far as they differ, unless the frames are close enough to show the shake. In a fast sweep it
    also errs because points speed up towards the picture's edges.
    """
    rotations, durations = frames.poses.cam_from_world, np.maximum(np.diff(frames.times), 1e-9)
    rates = quaternions.to_vectors(rotations[1:] @ rotations[:-1].mT) / durations[:, None] * _LEVERS
    speeds = np.linalg.norm(rates[1:] + rates[:-1], axis=1) / 2
    changes = np.zeros(len(rotations))
    sweeps = VERDICT.sweep_error * speeds**2 * _SHAKE_TIME
    changes[1:-1] = np.hypot(np.linalg.norm(np.diff(rates, axis=0), axis=1), sweeps)
    changes[1:-1] *= np.minimum(1, durations[1:] / _SHAKE_TIME)
    changes[1:-1] *= frames.videos[:-2] == frames.videos[2:]
    return frames.focals * changes / np.sqrt(12)  # the rows' delays are spread evenly


def jitters(frames: FramePoses) -> np.ndarray:
    """(F,) the most by which a position can err independently of its neighbours'.

    Such an error shows in the path: it takes a frame off the line between them.
    """
    centers, times = frames.poses.centers, frames.times
    if len(times) <= VERDICT.speed_window:
        return np.full(len(times), np.inf)
    after = (np.diff(times)[:-1] / np.maximum(times[2:] - times[:-2], 1e-9)).clip(0, 1)[:, None]
    offsets = centers[1:-1] - (1 - after) * centers[:-2] - after * centers[2:]
    variances = (offsets**2 / (1 + after**2 + (1 - after) ** 2)).sum(axis=1)
    padded = np.pad(variances, 1 + VERDICT.speed_window // 2, "reflect")
    return np.sqrt(
        np.convolve(padded, np.ones(VERDICT.speed_window), "valid") / VERDICT.speed_window
    )


def _residual_correlations(estimate: Estimate, noise: float, context: Context) -> np.ndarray:
    """For each image, the mean correlation of residuals within a cell and between touching cells.

    The first alone would blame patches that overlap for the noise that they share.
    """
    cells = Cells(context)
    rows, observations = estimate.tracks.keypoints, context.measurements.pixels(estimate.tracks)
    x, y = residuals(estimate.state, observations, threads=context.threads)[:, :2].T / noise
    # Edges slide along themselves together, which is no misfit.
    is_point = ~context.measurements.is_edge[rows]
    rows, x, y = rows[is_point], x[is_point], y[is_point]
    shrink = _MAX_RESIDUAL / np.maximum(np.hypot(x, y), _MAX_RESIDUAL)
    x, y = x * shrink, y * shrink
    counts, squares = cells.sums(rows), cells.sums(rows, x * x + y * y)
    of_x, of_y = cells.sums(rows, x), cells.sums(rows, y)

    def correlation(products: np.ndarray, partners: np.ndarray) -> np.ndarray:
        shared = (products / np.maximum(partners, 1)).sum(axis=1)
        return shared / np.maximum(np.where(partners > 0, squares, 0).sum(axis=1), 1e-12)

    within = correlation(of_x**2 + of_y**2 - squares, counts - 1)
    between = correlation(
        of_x * cells.around(of_x) + of_y * cells.around(of_y), cells.around(counts)
    )
    return (within + between) / 2


def running_quantile(values: np.ndarray, window: int, quantile: float) -> np.ndarray:
    padded = np.pad(values, window // 2, mode="reflect")
    return np.quantile(np.lib.stride_tricks.sliding_window_view(padded, window), quantile, axis=1)
