"""Simulated monocular depth: the errors that depth networks make, as a field over each image."""

import numpy as np

from vidmap_hloc.synthetic.walk_path import smooth_noise

RELATIVE_SIGMA = 0.05
SCALE_SIGMA = 0.07  # once as slow drift and once as jitter: 10% together
NUM_WAVES = 3
WRONG_REGION_SHARE = 0.2  # of images; the region is a third of the image wide and high


class DepthErrors:
    def __init__(self, num_images: int, rng: np.random.Generator) -> None:
        drift = smooth_noise(rng, (num_images,), 8)
        log_scales = SCALE_SIGMA * (drift + rng.normal(size=num_images))
        self.scales = np.exp(log_scales - log_scales.mean())
        self._wave_vectors = rng.normal(0, 5, (NUM_WAVES, 2, num_images))
        self._wave_phases = rng.uniform(0, 2 * np.pi, (NUM_WAVES, num_images))
        self._region_centers = rng.uniform(1 / 6, 5 / 6, (num_images, 2))
        has_region = rng.random(num_images) < WRONG_REGION_SHARE
        self._region_log_errors = has_region * rng.uniform(-0.7, 0.7, num_images)

    def factors(self, images: np.ndarray, unit_xy: np.ndarray) -> np.ndarray:
        """Prior over true depth, at positions (K, 2) that run from 0 to 1 across their images."""
        x, y = unit_xy.T
        waves = sum(
            np.cos(along_x[images] * x + along_y[images] * y + phases[images])
            for (along_x, along_y), phases in zip(
                self._wave_vectors, self._wave_phases, strict=True
            )
        )
        in_region = (np.abs(unit_xy - self._region_centers[images]) < 1 / 6).all(axis=1)
        warp = RELATIVE_SIGMA * np.sqrt(2 / NUM_WAVES) * waves
        return self.scales[images] * np.exp(warp + in_region * self._region_log_errors[images])
