"""The inputs of a run, laid end to end, so that every frame has a number and a time of its own."""

from dataclasses import dataclass, replace

import numpy as np

from vidmap_hloc.scene.sparse_map import FramePoses
from vidmap_hloc.support.listing import list_frames


@dataclass(frozen=True)
class InputTimeline:
    names: tuple[str, ...] = ("",)  # a single input has none
    first_frames: tuple[int, ...] = (0,)  # what is added to each input's frame indices
    first_times: tuple[float, ...] = (0.0,)  # and to its times

    @property
    def is_single(self) -> bool:
        return len(self.names) == 1

    def own_indices(self, indices: np.ndarray, video: int) -> np.ndarray:
        """Those of one input, as it counts them."""
        videos = np.searchsorted(self.first_frames, indices, side="right") - 1
        return indices[videos == video] - self.first_frames[video]

    def own_frames(self, frames: FramePoses, video: int) -> FramePoses:
        own = frames[frames.videos == video]
        return replace(
            own,
            indices=own.indices - self.first_frames[video],
            times=own.times - self.first_times[video],
        )

    def list_frames(self, indices: np.ndarray) -> str:
        if self.is_single:
            return list_frames(indices)
        each = (self.own_indices(indices, video) for video in range(len(self.names)))
        named = zip(each, self.names, strict=True)
        return "; ".join(f"{list_frames(own)} of {name}" for own, name in named if len(own))
