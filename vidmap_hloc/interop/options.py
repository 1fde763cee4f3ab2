"""How matches from another program are prepared for the mapper."""

from dataclasses import dataclass, field

from vidmap_hloc.mapping.options import MapperOptions
from vidmap_hloc.support.settings import option


@dataclass(frozen=True)
class MatchOptions:
    sequential_window: int = option(
        10, "Pairs at most this far apart in a video are sequential.", minimum=1
    )
    min_inliers: int = option(15, "Pairs with fewer verified matches are dropped.", minimum=0)
    max_error: float = option(
        4.0, "Epipolar error, in pixels, for matches that are not verified yet.", minimum=0.01
    )
    share_cameras: bool = option(
        True, "Solve one lens for a video whose frames each have a copy of the same camera."
    )
    hold_cameras: bool = option(False, "Keep the given intrinsics exactly.")
    trust_focals: bool = option(False, "Start from the given focals, without calibration.")
    depth_scale: float | None = option(
        None, "Units a metre in 16-bit depth maps; 1000 if not set.", minimum=1e-3
    )


@dataclass(frozen=True)
class MatchMapperOptions:
    matches: MatchOptions = field(default_factory=MatchOptions)
    mapper: MapperOptions = field(default_factory=MapperOptions)
