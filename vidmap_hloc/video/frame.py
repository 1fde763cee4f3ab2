"""One frame of the input, and what a reader of frames provides."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from vidmap_hloc.geometry.sizes import Size
from vidmap_hloc.scene.sensors import Sensors
from vidmap_hloc.video.lens_tags import LensTags


class IrregularError(Exception):
    """A frame is damaged, missing or misshapen. Only a pass from the start can deal with that."""


@dataclass(frozen=True, eq=False)
class Frame:
    """An upright frame with square pixels."""

    index: int  # in the whole input, as depth files and masks are numbered
    time: float  # seconds from the first frame of the whole input
    gray: np.ndarray  # C-contiguous uint8 at the working size
    rgb: Callable[[], np.ndarray]  # converts on each call: (H, W, 3) uint8 at full size
    mask: np.ndarray | None = None  # bool at the working size, True = usable; shared, read-only
    file_name: str | None = None  # in a folder of frames
    is_panorama: bool = False


class FrameReader(Protocol):
    """A video file or a folder of frames, limited to the chosen time range."""

    size: Size
    tags: LensTags
    expected_frames: int
    indices: list[int]  # of the frames, if reading can start at any of them; else empty
    file_names: list[str]  # empty for a video
    has_times: bool  # that the input or the user states, and that are not assumed
    warnings: list[str]  # about the latest pass of `frames`

    def frames(self, size: Size) -> Iterator[Frame]:
        """Every frame in order, with `gray` at `size` and no mask."""

    def clean_frames(self, size: Size, first: int, threads: int) -> Iterator[Frame]:
        """The same from the index `first` on, or IrregularError. Several passes may run at once."""

    def telemetry(self) -> tuple[Sensors, list[str]]:
        """What it carries, and warnings."""

    def sample(self, count: int, size: Size) -> list[np.ndarray]:
        """Up to `count` grey images in time order, at a cost that length does not raise."""
