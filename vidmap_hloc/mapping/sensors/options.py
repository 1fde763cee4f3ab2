"""The numbers of this stage. Pixels are nominal ones, and angles are in radians."""

from dataclasses import dataclass
from math import radians


@dataclass(frozen=True)
class GpsOptions:
    # Metres across the ground, where a receiver states none; and the least that one may state.
    usual_sigma: float = 2.5
    min_sigma: float = 0.02
    # Heights are worse by this factor. Where there are none, a path is hardly held to be level.
    height_factor: float = 1.5
    no_height_factor: float = 30.0
    fine_step: float = 0.25  # sigmas; coordinates that are rounded to less count as exact
    # An error forgets itself in one of these times, in seconds. The longest sets how fast an error
    # may drift even where the fit shows none.
    drift_seconds: tuple[float, ...] = (0.5, 2.0, 6.0, 20.0, 60.0)
    max_square: float = 16.0  # of a whitened error, when the drift is fitted
    # Fixes are averaged into about so many knots, each of so few to so many seconds.
    knots: int = 40
    knot_seconds: tuple[float, float] = (0.5, 5.0)
    # A step in the error is a jump beyond so many sigmas and this share of the way travelled. Fixes
    # are then compared with those of so many seconds around.
    jump_sigmas: float = 4.0
    max_speed_error: float = 0.3
    jump_seconds: int = 20
    drift_share: float = 0.03  # of its extent, by which a path from pictures alone may be off
    # Seconds: by which a log on the video's clock may be late, between fixes that give a velocity,
    # and between two lags that are rivals.
    max_latency: float = 2.0
    max_gap: float = 25.0
    lag_reach: float = 10.0
    # A lag is believed if it leaves at most this share of the velocity's square unexplained, and at
    # most this share of what its rival leaves.
    max_misfit: float = 0.2
    lag_gain: float = 0.5
    # Fixes contradict a path if their median error exceeds so many sigmas; before the adjustment,
    # also this share of their spread. On a long drive without loops, the scale may double.
    max_sigmas: float = 3.0
    max_bend: float = 0.3
    max_height_sigmas: float = 8.0  # receivers seldom say how far their heights wander
    # In chi-square: the costs of reading a log with other axes or units; at another rate, which is
    # picked from many; at the one rate that makes it as long as the video; and with the cameras on
    # their heads.
    axes_cost: float = 20.0
    rate_cost: float = 30.0
    length_cost: float = 12.0
    upside_down_cost: float = 35.0
    same_rate: float = 0.03  # a path's drift can pass for so much of a clock's
    held_up_sigma: float = 0.5  # radians, of the up that is judged from how the camera was held
    max_free_roll: float = 0.05  # radians; if up is less sure, the path counts as a line
    # Sigmas of the log scale up to which fixes enter the adjustment, and give a place on the earth.
    max_holding_sigma: float = 0.05
    max_placing_sigma: float = 0.15
    # The path may drift by up to so many times its sigmas, in the shapes of so many samples of its
    # posterior. Each factor of e on them costs this much in chi-square.
    max_slack: float = 30.0
    modes: int = 48
    blame_cost: float = 1.0
    # Of the adjustment. Later iterations only reweigh single observations.
    max_iterations: int = 10


GPS = GpsOptions()


@dataclass(frozen=True)
class ImuOptions:
    min_frames: int = 10
    # Seconds: over which turns are compared, without and with a stabiliser; and accelerations.
    quick_span: float = 0.3
    slow_span: float = 2.0
    spans: tuple[float, ...] = (0.25, 0.5, 1.0, 2.0)
    term_span: float = 0.5  # seconds between the images of a triple in bundle adjustment, at least
    max_gap: float = 0.2  # seconds between two samples
    max_latency: float = 0.5  # seconds; a log that is further off must match very well
    max_lag_misfit: float = 0.5
    lag_gain: float = 0.25  # and leave at most this share of what a lag within that leaves
    # The gyroscope is the camera's if at most this share of the turns, and this angle, is left.
    max_misfit: float = 0.3
    harmless_angle: float = radians(0.1)
    min_angle: float = radians(0.01)  # of noise
    correlation: float = 4.0  # so many neighbouring spans count as one
    # A stabiliser strays from a built-in gyroscope by no more than this. Any other log must match
    # the slow turns of so many spans.
    max_stabilised_angle: float = radians(10.0)
    min_slow_spans: float = 4.0
    # Priors, for a consumer IMU. A given mount is off by what the principal point is.
    given_mount_sigma: float = radians(0.5)
    built_in_mount_sigma: float = radians(1.5)
    rate_bias_sigma: float = 0.1  # rad/s
    force_bias_sigma: float = 0.15  # m/s^2
    gain_sigma: float = 0.01
    lag_sigma: float = 0.03  # seconds, around the coarse lag
    lever_sigma: float = 0.3  # metres
    known_lever_sigma: float = 0.02
    min_noise: float = 0.005  # m/s^2
    fitted_unknowns: int = 7  # of the twelve, about so many are free of their priors
    rival_noise: float = 1.2
    # In chi-square: the costs of reading the force with the other sign, of other axes, and of
    # cameras on their heads; and the lead that makes a reading sure. So the cameras alone confirm
    # the stated sign, but do not overturn it.
    sign_cost: float = 3.0
    axes_cost: float = 15.0
    upside_down_cost: float = 10.0
    sure_lead: float = 9.0
    max_noise: float = 1.5  # m/s^2; forces that leave more are not this camera's
    max_rate_misfit: float = 0.02  # of the turns' variance, at another rate of the clock
    same_rate: float = 0.01  # a clock that is off by less is the video's
    max_useful_sigma: float = 0.1  # of the log scale; beyond it, the span is chosen for up
    # What the sensors give is reported up to these sigmas.
    max_up_sigma: float = radians(3.0)
    max_scale_sigma: float = 0.04
    max_sigmas: float = 4.0  # by which two sensors, or two sides of a gap, may disagree
    # It carries a pose for so many seconds, from the velocity over so many, and is then off by this
    # acceleration in m/s^2.
    max_bridge: float = 3.0
    velocity_span: float = 0.4
    drifting_force: float = 0.05


IMU = ImuOptions()
