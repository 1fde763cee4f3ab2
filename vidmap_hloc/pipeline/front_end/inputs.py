"""The user's input and the chosen models, opened and checked before any work starts."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Protocol

import numpy as np

from vidmap_hloc.models.factory import Models
from vidmap_hloc.models.options import ModelOptions
from vidmap_hloc.pipeline.cache import fingerprint
from vidmap_hloc.pipeline.options import Options
from vidmap_hloc.support.errors import InputError
from vidmap_hloc.tracking.pace import Pace
from vidmap_hloc.video.depth import DepthFolder
from vidmap_hloc.video.frame_times import FrameTimes
from vidmap_hloc.video.source import FrameSource, open_frames

MIN_FRAMES = 3


@dataclass(frozen=True)
class Footage:
    path: Path
    mask: Path | None = None
    depth_dir: Path | None = None
    timestamps: Path | None = None
    times: FrameTimes | None = None  # of a folder's frames, in place of what it would give


class FrameMasks(Protocol):
    key: str  # for caches

    def __call__(self, index: int, size: tuple[int, int]) -> np.ndarray:
        """(H, W) bool, True where the frame is usable."""


@dataclass(frozen=True)
class Inputs:
    """What every stage of the front end is given."""

    footage: Footage
    options: Options
    threads: int
    source: FrameSource
    depth: DepthFolder | None
    # `options.models` less those that would never run, and so need not be installed.
    chosen: ModelOptions
    models: Models
    frames_key: str | None  # of the footage, when it was opened
    movers: FrameMasks | None = None  # what an earlier solve found to move
    pace: Pace | None = None

    @property
    def may_even_light(self) -> bool:
        """Whether that is still open. Networks learn to ignore the light."""
        is_auto = (self.chosen.even_light, self.chosen.matcher) == ("auto", "patch")
        return is_auto and not self.models.even_light

    def check_unchanged(self) -> None:
        """What an earlier pass found must not be applied to other pictures."""
        if _frames_key(self.footage, self.source) != self.frames_key:
            raise InputError("The input changed during the run. Run again once it is complete.")


def _frames_key(footage: Footage, source: FrameSource) -> str | None:
    """A folder may hold more than its frames, such as the run's own output."""
    return fingerprint(footage.path, source.folder_times.names if source.folder_times else None)


def open_inputs(footage: Footage, options: Options, threads: int) -> Inputs:
    times = footage.times or footage.timestamps
    source = open_frames(
        footage.path, options.video, footage.mask, threads, options.mapper.turntable, times
    )
    frames_key = _frames_key(footage, source)
    scale, folder = options.video.depth_scale, footage.depth_dir
    depth = DepthFolder(folder, source.size, scale, source.turns) if folder else None
    chosen = replace(
        options.models,
        # The networks for depth and focal know only pinholes.
        depth="none" if depth is not None or source.is_panorama else options.models.depth,
        focal="none" if source.is_panorama else options.models.focal,
        retrieval=options.models.retrieval if options.loops.enabled else "vlad",
    )
    # The models come last, because they may download.
    models = Models(chosen, threads, source.is_panorama)
    return Inputs(footage, options, threads, source, depth, chosen, models, frames_key)
