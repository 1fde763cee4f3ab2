"""Where the frames of a part lie among its keyframes."""

import numpy as np

from vidmap_hloc.scene.sparse_map import FramePoses


class Spans:
    def __init__(self, keyframes: np.ndarray, frames: FramePoses) -> None:
        self.rows = np.searchsorted(frames.indices, keyframes)
        places = np.interp(np.arange(len(frames.indices)), self.rows, np.arange(len(keyframes)))
        videos = frames.videos[self.rows]
        first, end = (np.searchsorted(videos, frames.videos, side) for side in ("left", "right"))
        self._places = np.clip(places, first, end - 1)
        self.before = np.floor(self._places).astype(int)
        self.after = np.ceil(self._places).astype(int)

    def frames_per_image(self) -> np.ndarray:
        return np.bincount(np.rint(self._places).astype(int), minlength=len(self.rows))

    def from_marks_on(self, marked: np.ndarray) -> np.ndarray:
        """The marked frames, and those after them up to the next keyframe."""
        count = np.cumsum(marked)
        return count > (count - marked)[self.rows][self.before]

    def interpolate(self, values: np.ndarray) -> np.ndarray:
        """From the images' (N, C) to the frames' (F, C)."""
        share = (self._places - self.before)[:, None]
        return (1 - share) * values[self.before] + share * values[self.after]
