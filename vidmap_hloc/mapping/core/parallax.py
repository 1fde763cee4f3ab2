"""How well points hand the scale on. A log depth's sigma is that of a ray over the parallax."""

from dataclasses import dataclass
from math import radians

import numpy as np

from glomap_ext.cameras import LensParameter
from vidmap_hloc.mapping.core.context import Context
from vidmap_hloc.mapping.core.estimate import Estimate
from vidmap_hloc.mapping.core.thresholds import MIN_POINTS
from vidmap_hloc.mapping.core.tracks import Tracks


@dataclass(frozen=True)
class ParallaxOptions:
    # Of the log scale, by the residuals' noise alone. Measured steps of the scale start here.
    max_scale_sigma: float = 0.01
    # Less parallax than this many sigmas is none. Free depths fit the tracker's biases.
    min_significance: float = 10.0
    # A point seen under a smaller angle steadies the rotations, but has no usable depth.
    min_angle: float = radians(1.0)


PARALLAX = ParallaxOptions()


class Rays:
    """From the cameras to the points, for the observations of `tracks` that `estimate` has."""

    def __init__(
        self, estimate: Estimate, tracks: Tracks, noise: np.ndarray | float, context: Context
    ) -> None:
        state, measurements = estimate.state, context.measurements
        point_of = estimate.tracks.point_of_keypoint(len(measurements.xy))
        # An edge slides along itself, which passes for parallax.
        self.tracks = tracks.where(((point_of >= 0) & ~measurements.is_edge)[tracks.keypoints])
        rows, self._count = self.tracks.keypoints, measurements.num_images
        self.images = measurements.images[rows]
        self.points = point_of[rows]  # of the estimate
        self._rays = state.points.take(self.points, axis=0)
        self._rays -= state.centers.take(self.images, axis=0)
        self._rays /= np.sqrt(_squares(self._rays))[:, None] + 1e-300
        a, _, c = measurements.whitening.take(rows, axis=0).T
        focals = np.exp(state.lenses[state.lens_indices, LensParameter.LOG_FOCAL])
        self._precisions = a * c * (focals / noise)[self.images] ** 2

    def across_images(self) -> np.ndarray:
        """(N,) the information on the log scale between the images before each and those after."""
        tracks = self.tracks

        def towards(ends: np.ndarray) -> np.ndarray:
            parallax = self._rays.take(ends[tracks.points], axis=0)
            parallax -= self._rays
            return self._precisions * _squares(parallax)

        before, after = towards(tracks.starts[:-1]), towards(tracks.starts[1:] - 1)
        return np.bincount(self.images, handed_on(before, after), self._count)

    def of_depths(self, labels: np.ndarray, chosen: np.ndarray | slice, count: int) -> np.ndarray:
        """For each label, the information on a log depth from the spread of its `chosen` rays."""
        labels, weights = labels[chosen], self._precisions[chosen]
        total = np.bincount(labels, weights, count)
        sums = [np.bincount(labels, weights * axis[chosen], count) for axis in self._rays.T]
        return total - np.square(sums).sum(axis=0) / np.maximum(total, 1e-300)


def _squares(vectors: np.ndarray) -> np.ndarray:
    return np.einsum("ni,ni->n", vectors, vectors)


def handed_on(one: np.ndarray, other: np.ndarray | float) -> np.ndarray:
    """What a point says of the scale between two sides, from what each knows of its depth."""
    least = np.minimum(one, other)
    most = PARALLAX.max_scale_sigma**-2 / MIN_POINTS
    return np.minimum(least, most) * (least > PARALLAX.min_significance**2)
