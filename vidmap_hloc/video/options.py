"""Which frames are read, and at what resolution."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from vidmap_hloc.support.errors import InputError
from vidmap_hloc.support.settings import option

ASSUMED_FPS = 30.0
# Seconds; keeps rounding from moving a frame that lies exactly at the start or the end.
_TIME_SLACK = 1e-7


@dataclass(frozen=True)
class VideoOptions:
    start: float = option(0.0, "Skip frames before this time, in seconds.", minimum=0)
    end: float | None = option(None, "Stop before this time, in seconds.", minimum=0)
    fps: float | None = option(
        None,
        "Frames a second of a folder, in place of its own times, or of a raw stream with no rate.",
        minimum=0.001,
        maximum=10_000,
    )
    depth_scale: float | None = option(
        None, "Units a metre in 16-bit depth maps; 1000 if not set. TUM's have 5000.", minimum=1e-3
    )
    max_pixels: int = option(
        1_000_000, "Larger frames are shrunk to this many pixels for tracking.", minimum=10_000
    )
    auto_mask: bool = option(True, "Find and ignore watermarks, timestamps, bonnets and bars.")
    deinterlace: str = option(
        "auto",
        "Keep one field of each frame; auto does so if the video is tagged or found as interlaced.",
        choices=("auto", "always", "never"),
    )
    turn_sideways: bool = option(
        True, "Turn a folder's sideways pictures to lie as the others do; else skip them."
    )
    projection: str = option(
        "auto",
        "auto takes a video for a panorama by its metadata, or if it is 2:1 and its sides join.",
        choices=("auto", "equirectangular", "lens"),
    )

    def __post_init__(self) -> None:
        if self.end is not None and self.end <= self.start:
            raise InputError(
                f"The end ({self.end:g} s) is not after the start ({self.start:g} s). "
                "Give both in seconds from the first frame."
            )

    def includes(self, time: float | np.ndarray) -> np.ndarray:
        return np.greater_equal(time + _TIME_SLACK, self.start) & ~self.is_past_end(time)

    def is_past_end(self, time: float | np.ndarray) -> np.ndarray:
        return np.greater_equal(time + _TIME_SLACK, np.inf if self.end is None else self.end)

    def empty_range_error(self, path: Path, last_time: float) -> InputError:
        end = "its end" if self.end is None else f"{self.end:g} s"
        return InputError(
            f"{path} has no usable frame from {self.start:g} s to {end}. "
            f"Choose a range that includes frames between 0 and {last_time:.2f} s."
        )
