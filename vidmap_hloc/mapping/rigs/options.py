"""The numbers of this stage. Pixels are nominal ones, and angles are in radians."""

from dataclasses import dataclass
from math import radians


@dataclass(frozen=True)
class RigOptions:
    # Two cameras' motions are compared over so many frames.
    hops: tuple[int, ...] = (1, 3, 9)
    min_shared_frames: int = 3
    # In the search for a mount's rotation, the direction of a step counts as a turn of this many
    # radians does, and so does each axis of a pose that matches give. A camera's distance from the
    # others bends the former.
    step_weight: float = 0.03
    axis_weight: float = 0.1
    # Shorter steps, as a share of the scene's depth, have no direction and give no scale.
    min_step: float = 0.02
    # Of the scene's depth: the sigma of a camera's distance from the others on its rig.
    reach: float = 0.1
    # A given rotation is refused if it is off by so much, and fits so many times worse.
    max_rotation_error: float = radians(10)
    max_misfit_ratio: float = 3.0
    # A given position is, if it misses by so many sigmas and this share of the measured one.
    max_position_sigmas: float = 5.0
    max_position_share: float = 0.5
    # Cameras are not on one rig if their turns differ by this share and this angle.
    max_turn_share: float = 0.5
    harmless_turn: float = radians(1.0)
    # Cameras may turn on their mounts if that, under the first sigma, cuts the cost by this share.
    # More than `max_play` is no rig.
    trial_play: float = radians(1.0)
    min_play_gain: float = 0.05
    max_play: float = radians(2.0)
    # Videos are out of step if a shift by at least this share of a frame cuts the disagreement of
    # their rates of turn to this share, and they then correlate so well.
    min_lag: float = 0.6
    max_lag_misfit: float = 0.25
    min_lag_correlation: float = 0.9


RIGS = RigOptions()
