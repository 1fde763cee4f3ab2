"""The settings of a simulated walk."""

from dataclasses import dataclass
from typing import Literal, get_args

from vidmap_hloc.support.errors import InputError

Shape = Literal["straight", "winding", "circuit", "laps"]


@dataclass(frozen=True)
class WalkOptions:
    seed: int = 0
    num_keyframes: int = 100
    length: float = 40.0  # metres, all laps together
    # A circuit is one lap and 15% of the next.
    shape: Shape = "winding"
    num_laps: int = 3  # of the shape "laps"
    # Degrees from the walking direction to the viewing direction: 0 is forward motion.
    view_angle: float = 30.0
    # 1 is hand-held (3 degrees, 4 cm); 0 is on rails.
    wobble: float = 1.0

    tracks_per_image: int = 150
    # In keyframes; a point that leaves the image ends its track earlier.
    mean_lifetime: float = 9.0
    # Metres, log-uniform. Far points and short steps give weak parallax.
    depth_range: tuple[float, float] = (3.0, 15.0)
    hops: tuple[int, ...] = (1, 2, 4, 8)

    # Typical standard deviation in pixels. Each keypoint has its own size and shape of noise.
    pixel_noise: float = 0.5
    # Pixels per keyframe of a random walk along each track, unknown to the covariances.
    track_drift: float = 0.0
    # Share of keypoints that are 10 to 50 pixels off.
    outlier_share: float = 0.02

    loops_per_image: int = 2  # true loop pairs of each keyframe of a revisit
    matches_per_loop: int = 100  # at most
    # "appended": a keypoint is found in the other image and added there, as by our tracker.
    # "existing": keypoints of two sequential tracks are matched, as by SIFT.
    loop_matches: Literal["appended", "existing"] = "appended"
    # Of all loop pairs. On a path with no revisit, any share above 0 gives `loops_per_image`
    # false pairs for each keyframe of the twin stretch.
    false_loop_share: float = 0.0
    # On a closed path: the twin stretch faces the opposite way, so that false loops have a wrong
    # rotation too. Otherwise only their translation is wrong, which is harder to notice.
    twin_turned: bool = False

    depth_priors: bool = False

    width: int = 640
    height: int = 480
    focal: float = 500.0
    radial_distortion: float = 0.0  # k of SIMPLE_RADIAL
    # If not calibrated, the mapper gets no distortion and the focal times `focal_prior_ratio`.
    calibrated: bool = True
    focal_prior_ratio: float = 1.2

    def __post_init__(self) -> None:
        requirements = {
            f"shape must be one of {', '.join(get_args(Shape))}": self.shape in get_args(Shape),
            "loop_matches must be appended or existing": self.loop_matches
            in ("appended", "existing"),
            "num_keyframes must be at least 3": self.num_keyframes >= 3,
            "length must be positive": self.length > 0,
            "num_laps must be at least 2": self.num_laps >= 2,
            "tracks_per_image must be positive": self.tracks_per_image > 0,
            "mean_lifetime must be at least 2": self.mean_lifetime >= 2,
            "depth_range must be (near, far), both positive": 0
            < self.depth_range[0]
            <= self.depth_range[1],
            "hops must be positive": min(self.hops, default=0) > 0,
            "pixel_noise must not be negative": self.pixel_noise >= 0,
            "outlier_share must lie in [0, 1]": 0 <= self.outlier_share <= 1,
            "false_loop_share must lie in [0, 1)": 0 <= self.false_loop_share < 1,
        }
        for requirement, is_met in requirements.items():
            if not is_met:
                raise InputError(f"Cannot simulate this walk: {requirement}.")
