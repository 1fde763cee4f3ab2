"""The numbers of this stage. Pixels are nominal ones, and angles are in radians."""

from dataclasses import dataclass
from math import radians


@dataclass(frozen=True)
class VerdictOptions:
    # Frames are trusted if their predicted root mean square error, after the best similarity, is
    # within this share of their path and this angle. No single frame may exceed `max_frame_excess`
    # times that.
    max_path_error: float = 0.005
    max_rotation_error: float = radians(2.0)
    max_frame_excess: float = 3.0
    max_soft_excess: float = 0.8  # the same for a run of images without parallax
    # Of the scene's depth. A smaller error moves no point by half a pixel, however short the path.
    harmless_error: float = 0.001
    # Among many stretches of a bad path some look good by chance. So one that is chosen by its
    # error must keep to this share of the limits, and hold so many keyframes.
    stretch_margin: float = 0.6
    min_stretch: int = 4
    # Where most keypoints are not sharp, a part needs this share of its frames trusted, and fewer
    # than this share of its images at jumps.
    min_trusted_if_faint: float = 0.7
    max_jumps_if_faint: float = 0.03
    # The richer lens: the sigma of its log focal from image to image.
    free_zoom_sigma: float = 0.01
    # Any further parameter fits some noise. At this gain in chi-square for each observation, the
    # richer lens counts by half.
    chance_gain: float = 0.015
    # Pixels. Less noise than this shows no more precision, because the biases of tracking
    # stay; and residuals that are smaller do no harm, however alike they are.
    noise_floor: float = 0.13
    # The sources of error overlap, so the predicted error is this share of their sum.
    overlap: float = 0.7
    # Errors that no residual shows: of a whole image, in sigmas of its points and in errors of its
    # shutter's model; drift as a share of the path, of which at most so many times its extent
    # counts; the lens model's; the log focal's.
    shared_error: float = 3.0
    shared_shake: float = 2.0
    unseen_drift: float = 3.5e-4
    max_drifting_extents: float = 10.0
    unseen_angle: float = radians(0.05)
    unseen_focal: float = 0.005
    # The share by which a point's velocity errs, for each radian that the camera turns in a frame.
    sweep_error: float = 3.0
    # Of the residuals of neighbouring points, in the median over so many images: under a model
    # that fits, and where the solve has found no true minimum.
    correlation_window: int = 5
    usual_correlation: float = 0.05
    max_correlation: float = 0.3
    # Share of an image's tracked cells in which outliers may be the majority.
    max_contested: float = 0.5
    max_lasting_contested: float = 0.3  # in the median over so many images
    lasting_window: int = 21
    # A camera that a mover has captured fits well while that fills the picture. So a run of up to
    # so many images amid contested ones is contested too.
    max_island: int = 8
    # A step is a jump if the velocity changes by so many times the speed of the frames around.
    max_speed_change: float = 4.0
    speed_window: int = 15  # frames
    # A jump within the limit on the path is harmless, up to this share of the scene depth.
    max_harmless_jump: float = 0.01
    # The sigmas of a suspect image's observations are multiplied by this, so that it no longer ties
    # the frames on its two sides together.
    suspect_factor: float = 100.0
    # A link is loose if its predicted error is more than that, and this share of its length.
    max_link_error: float = 0.2
    # Or if the share of its tracks that fit is below this, against that of the links around it.
    min_link_agreement: float = 0.65
    # A tracker that follows the frames makes a keyframe before the camera has turned so far.
    max_followed_turn: float = radians(15.0)
    # A zoom differs from an approach to a wall only if the camera also turns by so much.
    min_turn: float = radians(5.0)
    # With less relief than this, a slide differs from a pan only if the focal is known.
    min_relief: float = 0.035
    min_relief_if_guessed: float = 0.06  # a wrong focal makes up some
    # A held camera is only imprecise if freeing it changes its log focal by no more.
    max_calibration_error: float = 0.025
    # Lengths are called metres up to this sigma of their logarithm.
    max_scale_sigma: float = 0.05


VERDICT = VerdictOptions()
