"""The numbers of each stage of the mapper. None is a public option key.

"Pixels" are nominal ones (`geometry.cameras.nominal_pixel`). "Sigmas" are the stated sigmas of the
keypoints, times the noise level that the residuals show. Angles are in radians.
"""

from dataclasses import dataclass
from math import radians


@dataclass(frozen=True)
class MeasurementTuning:
    # Pixels added to each covariance, for what it does not show: slanted patches, the lens model.
    model_sigma: float = 0.2
    # Pixels, for keypoints that come without a covariance.
    default_sigma: float = 0.5
    # Tracks that the early solves keep in each image. More add time and no robustness.
    sampled_tracks: int = 64
    sampled_loop_tracks: int = 16
    # Matches from which a two-view model is fitted.
    sampled_matches: int = 120
    # Pixels. A keypoint is an edge if its two sigmas differ by more, in quadrature.
    max_point_sigma: float = 3.0
    # Pixels. A keypoint with a larger sigma is a large, faint patch. Such patches overlap, and
    # compression may hold them in place.
    sharp_sigma: float = 0.8
    # Two-view models take edges only where fewer matches are points.
    min_sampled_points: int = 20


@dataclass(frozen=True)
class StartTuning:
    # The pairs estimated for each image, by rank from its strongest (0) to its weakest (1): one
    # that is sure, and wider ones that limit drift. More add time and no robustness.
    pair_ranks: tuple[float, ...] = (0.0, 0.354, 1.0)
    # Of the matches of the image's strongest pair. Weaker pairs are not ranked.
    min_relative_matches: float = 0.15
    max_epipolar_error: float = 2.0  # pixels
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
    coarse_loss_scale: float = 2.0  # sigmas
    # Sigmas of the filter on all tracks, once the sample is solved.
    final_filter: float = 8.0
    # If the adjustment scales the rays by more than this share, or bends them by more than so many
    # pixels, the start was made with a wrong lens and is made again.
    max_stretch: float = 0.1
    max_bend: float = 2.0
    max_starts: int = 3


@dataclass(frozen=True)
class PositioningTuning:
    # Pixels added to each bearing's sigma, for the errors of the rotations and the lens.
    bearing_sigma: float = 2.0
    # Cauchy scale and weight of loop observations, which pull less until the map has its shape.
    early_loop_loss: tuple[float, float] = (2.0, 0.4)
    late_loop_loss: tuple[float, float] = (4.0, 1.0)
    flagged_depth_scale: float = 3.0  # of its Cauchy loss, in the depth's sigmas
    # Relative gain at which to stop. Loose, because bundle adjustment follows.
    tolerance: float = 3e-3


@dataclass(frozen=True)
class CalibrationTuning:
    # Sigmas of the priors on a lens. Those of the focal and the aspect are of their logarithms.
    known_focal_sigma: float = 0.05
    guessed_focal_sigma: float = 0.3
    aspect_sigma: float = 0.005
    center_sigma: float = 0.015  # of the image's longer side
    radial_sigmas: tuple[float, float, float] = (0.2, 0.3, 0.5)
    decentring_sigma: float = 0.005  # of the tangential and thin-prism terms
    readout_sigma: float = 0.03  # seconds
    # The same under other optics: the log aspect, the stretch, and each image's shift as a share of
    # the longer side.
    squeeze_sigma: float = 0.3
    stretch_sigmas: tuple[float, float] = (0.2, 0.1)
    shift_sigma: float = 0.01
    # Other optics get a solve of their own if a quick trial cuts the cost by this share.
    min_optics_gain: float = 0.02
    # A richer camera model than the one that is kept is named if it cuts the cost by this share.
    min_model_gain: float = 0.1
    # So many pairs search a fisheye's focal. It must cut the cost of the narrow ones to this share.
    fisheye_pairs: int = 16
    max_narrow_view: float = radians(105)
    wide_cost_share: float = 0.8
    # View-graph calibration asks so many pairs, each with at least so many matches.
    focal_pairs: int = 80
    focal_min_matches: int = 50
    focal_max_error: float = 1.5  # pixels, for the fundamental matrices
    # Of the log focal. Wider than the prior above, because the pairs' votes are robust.
    focal_search_sigma: float = 0.4
    # The relative difference of an essential matrix's two singular values that noise explains.
    singular_value_noise: float = 0.01
    # The focal stays at its prior if the motion alone leaves its logarithm a larger sigma. It would
    # else follow the tracking errors.
    max_focal_sigma: float = 0.12
    # A lens parameter that the data move by fewer of its sigmas returns to its prior.
    min_significance: float = 3.0
    # Testing the lenses takes a solve each; with more, all keep the basic parameters.
    max_tested_lenses: int = 8
    # Barrel distortion this strong may be a fisheye's. That model must cut the cost to this share.
    fisheye_k1: float = -0.15
    fisheye_cost_share: float = 0.97
    # A portrait picture is taken for a crop if reading it by rows cuts the cost to this share.
    crop_cost_share: float = 0.99
    # A zoom must cut the robust cost by this factor, and change the log focal by so much.
    min_zoom_gain: float = 1.12
    min_log_zoom: float = 0.05
    # Of the log focal: from image to image, and about the line between an image's neighbours.
    zoom_step_sigma: float = 0.05
    zoom_bend_sigma: float = 1e-4
    # At the start it is wider, or a zoom that begins suddenly would never be found.
    first_zoom_bend_sigma: float = 5e-3
    # Models with and without translation are compared at this quantile of their errors: a near
    # fifth of the picture proves parallax, and a smaller moving subject does not fake it.
    parallax_quantile: float = 0.8
    # Free depths absorb noise, so a pure rotation may be worse by this factor, plus so many stated
    # sigmas, and still be right.
    max_rotation_penalty: float = 1.6
    negligible_error: float = 0.3
    # A pure rotation is tried only if three quarters of so many wide pairs have this share of
    # their matches within so many pixels of a homography.
    homography_pairs: int = 12
    min_homography_share: float = 0.7
    max_homography_error: float = 2.0


@dataclass(frozen=True)
class LoopTuning:
    # Absolute pose of one end of a loop pair against the points of the other.
    min_inliers: int = 15
    min_inlier_share: float = 0.35
    sampled_matches: int = 100
    max_error: float = 5.0  # pixels; the points carry their own errors
    # A point seen under a smaller angle has no usable depth.
    min_angle: float = radians(1.0)
    # Drift of a link of the chain that no residual shows: a fixed part, and a share of its motion.
    link_rotation: tuple[float, float] = (radians(0.05), 0.01)
    link_position: tuple[float, float] = (0.002, 0.02)  # the fixed part is of the scene's depth
    link_log_scale: float = 0.012
    # The link's own uncertainty is added, from so many samples of the posterior. It counts up to
    # this many radians, scene depths and log units.
    drift_samples: int = 12
    max_link_sigma: float = 0.5
    # Sigmas of a loop's pose: rotation, position as a share of its points' depth, log scale.
    loop_sigmas: tuple[float, float, float] = (radians(0.7), 0.02, 0.07)
    # Chi-square limits, for seven degrees of freedom and a rough model of drift: a loop's own
    # residual, and the rise of the graph's cost when it is closed.
    max_misfit: float = 25.0
    max_strain: float = 60.0
    # Between separate parts there is no chain to test against, so the loops must be strong.
    min_inliers_to_join: int = 100
    # Sigmas within which a loop match joins two tracks. Points predict the far side of a loop less
    # well than their own, so this grows with the loop matches' noise, by up to `max_slack`.
    max_match_error: float = 8.0
    max_slack: float = 3.0
    # Sigmas of the filter on the joined tracks.
    joined_filter: float = 10.0


@dataclass(frozen=True)
class JoinTuning:
    # Two videos are joined by at least so many pairs, among so many images of each.
    min_pairs: int = 3
    min_images: int = 2
    # Of the points that those pairs should both see, this share lies where some pair has matches.
    # Around a poster that hangs in two rooms, none does.
    min_confirmed: float = 0.7
    # So many images of each side look at so many points of the other.
    sampled_images: int = 30
    sampled_points: int = 20_000
    # A point contradicts an image that sees through it: if the image's own points around it are
    # all farther by this factor. Those count that lie within this share of the diagonal.
    depth_ratio: float = 1.35
    neighbours: int = 4
    max_neighbour_distance: float = 0.06
    # Of the points that are not hidden. Thin things and drift give some.
    max_contradicted: float = 0.15


@dataclass(frozen=True)
class RigTuning:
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


@dataclass(frozen=True)
class AdjustmentTuning:
    # Tracking errors are correlated along a track and across an image, so a solve is this many
    # times less certain than its residuals claim. Priors on the lens are weighted up to match.
    overconfidence: float = 5.0
    leaps: int = 4  # undamped steps that start a solve which must bend the whole path
    # The graduated pass: its filter and its Cauchy scale in sigmas, the Cauchy scale of the depths
    # in theirs, and the relative gain at which it stops. The other solves have `Round`'s defaults.
    tight_filter: float = 5.0
    tight_loss_scale: float = 1.5
    tight_depth_scale: float = 1.0
    tight_tolerance: float = 1e-4
    # What is left of a moving or sliding point fits by chance, so a track needs more inliers.
    min_track_inlier_share: float = 0.5
    # A network's errors are smooth, so an image's depths are worth so many independent ones.
    independent_depths: int = 20
    # Of an image's log depth scale: twice the usual error, because neighbouring images err alike.
    depth_scale_sigma: float = 0.2
    # An image with fewer observations is weak, and gets a motion prior.
    min_observations: int = 25
    # That prior's sigma is this quantile of the other cameras' accelerations.
    acceleration_quantile: float = 0.75


@dataclass(frozen=True)
class MotionTuning:
    # Another explanation is sought if this share of the frames is not trusted, or if outliers are
    # the majority in this share of the picture's cells, at this quantile of the images.
    min_doubtful: float = 0.03
    min_contested: float = 0.25
    contested_quantile: float = 0.9
    # A pair judges its matches if it has so many, and this quantile of them moves so many pixels.
    min_matches: int = 30
    flow_quantile: float = 0.9
    min_flow: float = 8.0
    # Neighbours are in one layer if their flows differ by less than the noise in pixels and this
    # share of their distance.
    neighbours: int = 8
    flow_noise: float = 0.6
    max_flow_gradient: float = 0.05
    # The lens is still unknown, so a match may miss a motion by this share of its flow.
    lens_error: float = 0.03
    max_epipolar_error: float = 0.8  # pixels, when a motion is fitted
    min_fit: float = 0.15  # of 1 / (1 + (error / tolerance)^2)
    # In each round after the first, a track's vote is its share of accepted pairs to this power.
    rounds: int = 3
    credit_power: float = 4.0
    # New tracks share the record of the older ones in their layer.
    pool_credit: bool = False
    max_rejected_share: float = 0.25
    # Pixels by which the solved cameras may miss a point of the scene.
    max_scene_error: float = 2.0
    # A track moves if this share of its neighbours are suspects that miss by more.
    misfits_around_suspect: float = 0.3
    misfits_around_other: float = 0.6
    # The vote of a point on what a network takes for a person, a vehicle or an animal.
    prior_credit: float = 0.05
    # Pixels that a track at rest may wander, and the share of such that shows a still camera.
    max_rest: float = 1.5
    min_resting_share: float = 0.1
    # The camera stands still if, in this share of the images, most cells have a track that rests
    # for so many views.
    min_still_images: float = 0.9
    min_still_views: int = 30
    # On a turntable this share of the other matches fit one motion, and this share of their flow
    # does not carry their region along.
    min_rigid_share: float = 0.8
    min_slip: float = 0.5
    # With fewer moving keypoints than this share, the robust losses are enough.
    min_moving_share: float = 0.03


# Between close images, something that walks past can pass for a near part of the scene. If doubt
# remains, wider pairs judge again, and one objection in ten is enough. That costs the scene more.
WARY_MOTION = MotionTuning(
    flow_quantile=0.5,
    min_flow=16.0,
    min_fit=0.3,
    rounds=5,
    credit_power=12.0,
    pool_credit=True,
    max_rejected_share=0.1,
)


@dataclass(frozen=True)
class FrameTuning:
    # A frame between keyframes with fewer inliers is interpolated.
    min_inliers: int = 8
    inlier_filter: float = 5.0  # sigmas
    # Of the first solve's Huber loss, in stated sigmas: it starts from an interpolated pose.
    first_loss_scale: float = 3.0
    final_loss_scale: float = 1.5  # sigmas
    # Sigma of a weak frame about the line between its keyframes, as a share of that line.
    detour_sigma: float = 0.05


@dataclass(frozen=True)
class TrustTuning:
    # Inlier tracks that two images must share to stay in one part.
    min_shared_tracks: int = 12
    # In a dissolve both scenes are tracked at once. The share of inliers among the tracks across
    # it is then below this share of the video's usual one.
    min_relative_inlier_share: float = 0.45
    # Points at smaller angles steady the rotations, but their place is too vague to hand on.
    min_point_angle: float = radians(1.0)
    max_observation_error: float = 2.5  # pixels
    # A part is dropped if its median error in pixels, or its share of weak images, is higher.
    max_median_error: float = 2.5
    max_weak_share: float = 0.5


@dataclass(frozen=True)
class VerdictTuning:
    # Frames are trusted if their predicted root mean square error, after the best similarity, is
    # within this share of their path and this angle. No single frame may exceed `max_frame_excess`
    # times that.
    max_path_error: float = 0.006
    max_rotation_error: float = radians(2.0)
    max_frame_excess: float = 3.0
    # Of the scene's depth. A smaller error moves no point by half a pixel, however short the path.
    harmless_error: float = 0.001
    # Among many stretches of a bad path some look good by chance. So a stretch must keep to this
    # share of the limits, and hold so many keyframes. So must a whole part once movers are left
    # out, or a faint one after a second pass: it is the best of tries on tracks that favour it.
    stretch_margin: float = 0.6
    min_stretch: int = 4
    # So must a part that zooms, if this share of its path runs along the line of sight: the zoom
    # then takes up errors of the speed without a trace.
    min_share_ahead: float = 0.9
    # Where most keypoints are not sharp, a part needs this share of its frames trusted, and fewer
    # than this share of its images at jumps.
    min_trusted_if_faint: float = 0.7
    max_jumps_if_faint: float = 0.03
    samples: int = 24  # of the posterior; they give a sigma to about 15%
    # One step with reweighted residuals goes about this many times less far than a whole solve.
    step_shortfall: float = 2.0
    # The richer lens: the sigma of its log focal from image to image.
    free_zoom_sigma: float = 0.01
    # Any further parameter fits some noise. At this gain in chi-square for each observation, the
    # richer lens counts by half.
    chance_gain: float = 0.015
    # Pixels. Less noise than this shows no more precision, because the biases of tracking
    # stay; and residuals that are smaller do no harm, however alike they are.
    noise_floor: float = 0.13
    # The verdict adds up the sources of error. They overlap, so a sigma is this share of their sum.
    sigma_share: float = 0.6
    # Errors that no residual shows: drift as a share of the path, of which at most so many times
    # its extent counts; the lens model's, in pixels and in degrees; the log focal's.
    unseen_drift: float = 3.5e-4
    max_drifting_extents: float = 10.0
    unseen_pixels: float = 0.1
    unseen_degrees: float = 0.05
    unseen_focal: float = 0.005
    # Local checks work on so many cells of each picture.
    cells: int = 80
    # The correlation of the residuals of neighbours is about 0.05 under a model that fits. Its
    # median over so many images may not exceed the limit.
    max_correlation: float = 0.2
    correlation_window: int = 5
    # Share of an image's tracked cells in which outliers may be the majority.
    max_contested: float = 0.5
    # A camera that a mover has captured fits well while that fills the picture. So a run of up to
    # so many images amid contested ones is contested too.
    max_island: int = 8
    # Images that fit share their lens, or a mover's pull, with the rest. So a whole part fails if
    # its median correlation and its upper quartile of that share, each over its limit, add up to
    # more than 1 in quadrature.
    max_usual_correlation: float = 0.13
    max_usual_contested: float = 0.45
    # A step is a jump if the velocity changes by so many times the speed of the frames around.
    max_speed_change: float = 4.0
    speed_window: int = 15  # frames
    # A jump within the limit on the path is harmless, up to this share of the scene depth.
    max_harmless_jump: float = 0.01
    # The sigmas of a suspect image's observations are multiplied by this, so that it no longer ties
    # the frames on its two sides together.
    suspect_factor: float = 100.0
    # A held camera is only imprecise if freeing it changes its log focal by no more.
    max_calibration_error: float = 0.025
    # Lengths are called metres up to this sigma of their logarithm.
    max_scale_sigma: float = 0.05


@dataclass(frozen=True)
class GpsTuning:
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
    loss_scale: float = 3.0  # sigmas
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
    tolerance: float = 1e-4


@dataclass(frozen=True)
class ImuTuning:
    min_frames: int = 10
    # Seconds: over which turns are compared, without and with a stabiliser; and accelerations.
    quick_span: float = 0.3
    slow_span: float = 2.0
    spans: tuple[float, ...] = (0.25, 0.5, 1.0, 2.0)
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


@dataclass(frozen=True)
class Tuning:
    measurements: MeasurementTuning = MeasurementTuning()
    start: StartTuning = StartTuning()
    positioning: PositioningTuning = PositioningTuning()
    calibration: CalibrationTuning = CalibrationTuning()
    loops: LoopTuning = LoopTuning()
    joins: JoinTuning = JoinTuning()
    rigs: RigTuning = RigTuning()
    gps: GpsTuning = GpsTuning()
    imu: ImuTuning = ImuTuning()
    adjustment: AdjustmentTuning = AdjustmentTuning()
    motion: MotionTuning = MotionTuning()
    frames: FrameTuning = FrameTuning()
    trust: TrustTuning = TrustTuning()
    verdict: VerdictTuning = VerdictTuning()
