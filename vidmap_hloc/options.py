"""All options of a run."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from vidmap_hloc.errors import InputError
from vidmap_hloc.mapping.options import MapperOptions
from vidmap_hloc.settings import apply_settings
from vidmap_hloc.tracking.options import LoopOptions, TrackingOptions
from vidmap_hloc.video.options import VideoOptions


@dataclass(frozen=True)
class Options:
    video: VideoOptions = field(default_factory=VideoOptions)
    tracking: TrackingOptions = field(default_factory=TrackingOptions)
    loops: LoopOptions = field(default_factory=LoopOptions)
    mapper: MapperOptions = field(default_factory=MapperOptions)


# Which models to use.
PRESETS: dict[str, dict[str, object]] = {"cpu": {}}

# The trade of speed against accuracy.
QUALITIES: dict[str, dict[str, object]] = {
    "fast": {"tracking.max_tracks": 400, "video.max_pixels": 500_000},
    "balanced": {},
    "best": {"tracking.max_tracks": 2000, "video.max_pixels": 2_100_000},
}


def make_options(
    preset: str = "cpu", quality: str = "balanced", settings: Mapping[str, object] | None = None
) -> Options:
    """`settings` win over the quality, which wins over the preset."""
    for kind, name, table in (("preset", preset, PRESETS), ("quality", quality, QUALITIES)):
        if name not in table:
            raise InputError(f"There is no {kind} {name!r}. Choose from {', '.join(table)}.")
    return apply_settings(Options(), {**PRESETS[preset], **QUALITIES[quality], **(settings or {})})
