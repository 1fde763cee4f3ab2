"""A camera at rest takes one picture many times, with the same errors. It counts once."""

import numpy as np

from vidmap_hloc.mapping.core.measurements import Measurements
from vidmap_hloc.mapping.core.tracks import Tracks

# Pixels by which most points may move from one image to its repeat.
_MAX_STEP = 0.5
# Longer runs count as this long, so that each of their images still has a pose of its own.
_MAX_REPEATS = 16


def count_repeats(tracks: Tracks, measurements: Measurements) -> np.ndarray:
    """For each image, the length of its run of like ones."""
    rows, count = tracks.keypoints, measurements.num_images
    images = measurements.images[rows]
    follows = (np.diff(tracks.points) == 0) & (np.diff(images) == 1)
    steps = np.hypot(*(measurements.xy[rows[1:][follows]] - measurements.xy[rows[:-1][follows]]).T)
    later = images[1:][follows]
    stays = np.bincount(later, steps < _MAX_STEP * measurements.pixel, count)
    runs = np.cumsum(2 * stays <= np.bincount(later, minlength=count))
    return np.minimum(np.bincount(runs)[runs], _MAX_REPEATS)
