"""Seeds where a detector finds none, for matchers that can follow a blank surface."""

import numpy as np

from vidmap_hloc.models.protocols import Picture, Seeder

# Of the detector's median score: low, so that the grid mostly fills the gaps.
_RELATIVE_SCORE = 0.1


def with_grid(detector: Seeder) -> Seeder:
    """The detector's points, and a jittered grid that takes a third of the count."""

    def seeds(picture: Picture, count: int) -> tuple[np.ndarray, np.ndarray]:
        height, width = picture.gray.shape
        spacing = np.sqrt(3 * width * height / count)
        shape = np.maximum(np.array([width, height]) // spacing, 1).astype(int)
        cells = np.indices(shape).reshape(2, -1).T
        jitter = np.random.default_rng(picture.index).uniform(0.25, 0.75, cells.shape)
        grid = (cells + jitter) * (width, height) / shape - 0.5
        points, scores = detector(picture, count - len(grid))
        low = _RELATIVE_SCORE * np.median(scores) if len(scores) else 1.0
        return (
            np.concatenate([points, grid], dtype=np.float32),
            np.concatenate([scores, np.full(len(grid), low)], dtype=np.float32),
        )

    return seeds
