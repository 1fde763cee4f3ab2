"""The map's observations, keyframe by keyframe."""

from dataclasses import dataclass

import numpy as np

from vidmap_hloc.scene.sparse_map import SparseMap


@dataclass(frozen=True)
class Observations:
    """One entry for each keypoint of the correspondences."""

    offsets: np.ndarray  # (N + 1,) as in `Keypoints`
    previous: np.ndarray  # the track's keypoint before this one, or itself; -1 if in no track
    errors: np.ndarray  # pixels; 0 if in no track
    is_loop: np.ndarray

    @staticmethod
    def of(sparse_map: SparseMap, offsets: np.ndarray) -> "Observations":
        count = offsets[-1]
        previous = np.full(count, -1)
        errors, is_loop = np.zeros(count, np.float32), np.zeros(count, bool)
        for part in sparse_map.parts:
            rows, firsts = part.keypoints, part.keypoints[part.track_starts[:-1]]
            previous[rows[1:]] = rows[:-1]
            previous[firsts] = firsts
            errors[rows], is_loop[rows] = part.errors, part.is_loop
        return Observations(offsets, previous, errors, is_loop)

    def sums(self, values: np.ndarray) -> np.ndarray:
        """Of each keyframe."""
        running = np.concatenate([[0], np.cumsum(values, dtype=float)])
        return np.diff(running[self.offsets])
