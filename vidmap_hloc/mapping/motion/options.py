"""The numbers of this stage. Pixels are nominal ones, and angles are in radians."""

from dataclasses import dataclass


@dataclass(frozen=True)
class MotionOptions:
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
    max_rejected_share: float = 0.25
    # A track moves if this share of its neighbours are suspects that the solved cameras miss.
    misfits_around_suspect: float = 0.3
    misfits_around_other: float = 0.6
    # The vote of a point on what a network takes for a person, a vehicle or an animal.
    prior_credit: float = 0.05
    # The share of tracks at rest that shows a still camera.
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
    # All pairs are judged only if a sample, taken with this stride, shows this share.
    screening_stride: int = 6
    min_screened_share: float = 0.01


MOTION = MotionOptions()
