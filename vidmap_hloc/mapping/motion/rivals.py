"""The rigid motions that could be the scene's between two images."""

import numpy as np

from glomap_ext.two_view import RayPairs, relative_poses
from vidmap_hloc.geometry.rays import flow_errors
from vidmap_hloc.mapping.core.thresholds import MANY_POINTS, MIN_POINTS
from vidmap_hloc.mapping.core.tracks import starts_of
from vidmap_hloc.mapping.motion.layers import find_layers
from vidmap_hloc.mapping.motion.options import MOTION

_LARGEST_LAYERS = 3
_RANDOM_WEIGHTINGS = 4
# A layer of so many matches moves as a whole if most of them do.
_MIN_VOTING_MATCHES = 5


class Rivals:
    """`first` and `second` are the matches in pixels, and `rays` (2, M, 3) their guessed rays."""

    def __init__(
        self,
        first: np.ndarray,
        second: np.ndarray,
        rays: np.ndarray,
        focal: float,
        pixel: float,
        rng: np.random.Generator,
    ) -> None:
        self._first, self._rays, self._pixel_angle = first, rays, pixel / focal
        self._rng = rng
        self._layers = find_layers(first, second, pixel)
        self._votes = self._layers.votes()
        flow = np.linalg.norm(rays[1] - rays[0], axis=1)
        self._tolerances = MOTION.flow_noise * self._pixel_angle + MOTION.lens_error * flow
        # For each motion, how well each match fits it, and each layer: from 0 to 1.
        self._fits = [np.zeros(len(first))]
        self._layer_fits = [self._layers.sums(self._fits[0])]
        self._add(self._first_weightings())

    def outliers(self, credit: np.ndarray) -> np.ndarray:
        """The matches that move against the best motion; `credit` weighs their votes."""
        layers, sizes = self._layers, np.bincount(self._layers.labels)
        votes = self._votes * credit
        self._add([votes * self._fitting(votes), votes])
        is_outlier = ~self._fitting(votes)
        moves = (sizes >= _MIN_VOTING_MATCHES) & (2 * layers.sums(is_outlier) > sizes)
        return is_outlier | moves[layers.labels]

    def _fitting(self, votes: np.ndarray) -> np.ndarray:
        scores = np.array(self._layer_fits) @ self._layers.sums(votes)
        return self._fits[scores.argmax()] > MOTION.min_fit

    def _first_weightings(self) -> list[np.ndarray]:
        """All matches, each large layer, all without these, halves of the picture, any layers."""
        layers, votes = self._layers, self._votes
        ranked = np.argsort(-layers.sums(layers.areas))
        large = ranked[np.bincount(layers.labels)[ranked] >= MIN_POINTS][:_LARGEST_LAYERS]
        weightings = [votes, layers.areas]
        for rank, label in enumerate(large):
            is_own, is_larger = layers.labels == label, np.isin(layers.labels, large[: rank + 1])
            weightings += [votes * is_own, votes * ~is_own, votes * ~is_larger]
        for is_before in (self._first < np.median(self._first, axis=0)).T:
            weightings += [votes * is_before, votes * ~is_before]
        draws = self._rng.exponential(size=(_RANDOM_WEIGHTINGS, len(ranked))) ** 2
        return [*weightings, *(votes * draws[:, layers.labels])]

    def _add(self, weightings: list[np.ndarray]) -> None:
        samples = [self._sample(weights) for weights in weightings]
        rows = np.concatenate(samples)
        poses = relative_poses(
            RayPairs(
                starts_of(np.array([len(sample) for sample in samples])),
                self._rays[0, rows],
                self._rays[1, rows],
                np.zeros(len(rows)),
                np.full(len(samples), MOTION.max_epipolar_error * self._pixel_angle),
            )
        )
        found, layers = poses.inlier_shares > 0, self._layers
        errors = flow_errors(poses.second_from_first[found], poses.translations[found], *self._rays)
        for fit in 1 / (1 + (errors / self._tolerances) ** 2):
            shares = layers.sums(fit * layers.areas) / layers.sums(layers.areas)
            self._fits.append(fit)
            # A layer is rigid or not, so two half fits are worth less than a whole one.
            self._layer_fits.append(shares**1.5)

    def _sample(self, weights: np.ndarray) -> np.ndarray:
        rows = np.flatnonzero(weights > 0)
        draws = self._rng.exponential(size=len(rows)) / weights[rows]
        return rows[np.argsort(draws)[:MANY_POINTS]]
