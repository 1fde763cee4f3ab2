"""The numbers of this stage. Pixels are nominal ones, and angles are in radians."""

from dataclasses import dataclass
from math import radians


@dataclass(frozen=True)
class StartOptions:
    # The pairs estimated for each image, by rank from its strongest (0) to its weakest (1): one
    # that is sure, and wider ones that limit drift. More add time and no robustness.
    pair_ranks: tuple[float, ...] = (0.0, 0.354, 1.0)
    # Of the matches of the image's strongest pair. Weaker pairs are not ranked.
    min_relative_matches: float = 0.15
    # Random matches reach about this share under some relative pose.
    min_inlier_share: float = 0.3
    # Of a relative rotation from `typical_inliers` matches; it shrinks with their square root.
    rotation_sigma: float = radians(0.3)
    typical_inliers: int = 200
    # The Cauchy scale of loop pairs in rotation averaging.
    loop_rotation_scale: float = 0.05
    # A depth that misses the next image's by this factor is flagged, as in the paper.
    max_depth_ratio: float = 1.3
    # Sigmas of the filters before the two coarse adjustments. Loose, as the lens may be wrong.
    coarse_filters: tuple[float, float] = (30.0, 15.0)
    # If the adjustment scales the rays by more than this share, or bends them visibly, the
    # start was made with a wrong lens and is made again.
    max_scaling: float = 0.05
    max_starts: int = 3


START = StartOptions()
