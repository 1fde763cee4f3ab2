"""What a run has in hand before it writes its results."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from vidmap_hloc.formats.georeference import Georeference
from vidmap_hloc.pipeline.front_end.schedule import Tracked
from vidmap_hloc.pipeline.solve import Solved
from vidmap_hloc.scene.correspondences import Correspondences
from vidmap_hloc.scene.input_timeline import InputTimeline
from vidmap_hloc.video.options import VideoOptions


@dataclass(frozen=True)
class SolvedInput:
    path: Path
    options: VideoOptions
    tracked: Tracked
    warnings: Sequence[str] = ()  # about its telemetry


@dataclass(frozen=True)
class SolvedRun:
    inputs: list[SolvedInput]
    input_timeline: InputTimeline
    correspondences: Correspondences
    keyframes: np.ndarray  # the index on the timeline of each image
    solved: Solved
    georeference: Georeference | None = None

    def source(self, image: int) -> tuple[int, int]:
        """The input of an image, and its position among that input's keyframes."""
        videos = self.solved.sparse_map.videos
        return int(videos[image]), image - int(np.searchsorted(videos, videos[image]))

    def rgb(self, image: int, min_pixels: float = math.inf) -> np.ndarray:
        video, position = self.source(image)
        return self.inputs[video].tracked.store.pictures()[position].rgb(min_pixels)
