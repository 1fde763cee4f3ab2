"""Finding what is fixed to the picture rather than to the scene."""

import numpy as np

NUM_SAMPLES = 32
SAMPLE_PIXELS = 160_000


def find_fixed_regions(samples: list[np.ndarray]) -> dict[str, np.ndarray]:
    return {}
