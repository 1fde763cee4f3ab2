"""The numbers of this stage. Pixels are nominal ones, and angles are in radians."""

from dataclasses import dataclass
from math import radians


@dataclass(frozen=True)
class LoopClosingOptions:
    # Absolute pose of one end of a loop pair against the points of the other.
    min_inliers: int = 15
    min_inlier_share: float = 0.35
    max_error: float = 5.0  # pixels; the points carry their own errors
    # Drift of a link of the chain that no residual shows: a fixed part, and a share of its motion.
    link_rotation: tuple[float, float] = (radians(0.05), 0.01)
    link_position: tuple[float, float] = (0.002, 0.02)  # the fixed part is of the scene's depth
    link_log_scale: float = 0.012
    # The link's own uncertainty is added, up to this many radians, scene depths and log units.
    max_link_sigma: float = 0.5
    # Sigmas of a loop's pose: rotation, position as a share of its points' depth, log scale.
    loop_sigmas: tuple[float, float, float] = (radians(0.7), 0.02, 0.07)
    # Chi-square limits, for seven degrees of freedom and a rough model of drift: a loop's own
    # residual, and the rise of the graph's cost when it is closed.
    max_misfit: float = 25.0
    max_strain: float = 60.0
    # For a loop that few others agree with. Once in, a false one would keep the true ones out.
    max_lone_strain: float = 15.0
    # Between separate parts there is no chain to test against, so the loops must be strong.
    min_inliers_to_join: int = 100
    # So many rival joins of two parts are judged. Each takes a solve for every loop against it.
    max_join_trials: int = 6
    rival_share: float = 0.5  # of a join's inliers, from which another one is its rival
    # So many loops are no longer few. A thin link goes if so many more pass without it.
    min_outvoting: int = 3


LOOPS = LoopClosingOptions()
