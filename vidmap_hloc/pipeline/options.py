"""All options of a run."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from vidmap_hloc.mapping.options import MapperOptions
from vidmap_hloc.models.options import DENSE_MATCHERS, ModelOptions
from vidmap_hloc.support.errors import InputError
from vidmap_hloc.support.settings import apply_settings
from vidmap_hloc.tracking.options import LoopOptions, TrackingOptions
from vidmap_hloc.video.options import VideoOptions


@dataclass(frozen=True)
class Options:
    video: VideoOptions = field(default_factory=VideoOptions)
    models: ModelOptions = field(default_factory=ModelOptions)
    tracking: TrackingOptions = field(default_factory=TrackingOptions)
    loops: LoopOptions = field(default_factory=LoopOptions)
    mapper: MapperOptions = field(default_factory=MapperOptions)


# Which models to use.
PRESETS: dict[str, dict[str, object]] = {
    "cpu": {},
    "paper": {
        "models.matcher": "romav2",
        "models.depth": "da3",
        "models.retrieval": "megaloc",
        "models.focal": "geocalib",
        "models.seeds": "aliked",
        "tracking.max_tracks": 1200,
        # 0.12 focal lengths, for a lens of 64 degrees on a 4:3 frame.
        "tracking.max_motion": 0.077,
        "tracking.max_changed": 0.6,
        # Only motion and loss make a keyframe.
        "tracking.max_interval": 300,
        "tracking.hops": (2, 4, 6, 8),
        "tracking.min_certainty": 0.05,
        # 4 pixels of 1200x900.
        "tracking.max_epipolar_error": 0.0027,
        "loops.candidates": 10,
        "loops.max_pairs": 10,
        "loops.max_matches": 1200,
    },
}

# A dense matcher also follows blank surfaces, and says that it is less sure of them.
_WITH_DENSE_MATCHER: dict[str, object] = {"tracking.max_sigma": 8.0}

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
    chosen = {**PRESETS[preset], **QUALITIES[quality], **(settings or {})}
    options = apply_settings(Options(), chosen)
    if options.models.matcher in DENSE_MATCHERS:
        return apply_settings(Options(), _WITH_DENSE_MATCHER | chosen)
    return options
