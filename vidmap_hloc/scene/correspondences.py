"""What the mapper is given, whoever made it: keypoints and labelled matches."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
import pycolmap

from vidmap_hloc.scene.rigs import Rigs
from vidmap_hloc.scene.sensors import Sensors

# The fields of `Keypoints` that have a row for each.
KEYPOINT_COLUMNS = "xy", "covariance", "velocity", "depth", "depth_sigma", "may_move"


@dataclass(frozen=True)
class Keypoints:
    """The keypoints of all images, image after image."""

    offsets: np.ndarray  # (N + 1,) image i owns the rows offsets[i]:offsets[i + 1]
    xy: np.ndarray  # (K, 2) pixels as in COLMAP: the first pixel's centre is (0.5, 0.5)
    covariance: np.ndarray | None = None  # (K, 2, 2) square pixels
    depth: np.ndarray | None = None  # (K,) metres along z; 0 where unknown
    depth_sigma: np.ndarray | None = None  # (K,) metres; given whenever `depth` is
    velocity: np.ndarray | None = None  # (K, 2) pixels per second
    # Set if `depth` grows in proportion to the focal, and is in metres at this one (pixels).
    depth_focal: float | None = None
    may_move: np.ndarray | None = None  # (K,) bool: on a person, a vehicle or an animal

    def of(self, image: int) -> dict[str, np.ndarray]:
        """Its rows of the columns that there are."""
        rows, columns = slice(*self.offsets[image : image + 2]), vars(self)
        return {name: columns[name][rows] for name in KEYPOINT_COLUMNS if columns[name] is not None}

    def image_indices(self) -> np.ndarray:
        """The image of each keypoint."""
        return np.repeat(np.arange(len(self.offsets) - 1, dtype=np.int32), np.diff(self.offsets))


@dataclass(frozen=True)
class Pair:
    """The matches between two images, with their provenance."""

    first: int  # always the smaller image index
    second: int
    matches: np.ndarray  # (M, 2) keypoint indices within the first and the second image
    is_loop: bool  # False: sequential


@dataclass(frozen=True)
class Correspondences:
    """Images in capture order, video after video, and how they match."""

    names: list[str]
    # A camera with `has_prior_focal_length` skips view-graph calibration; the focal of any other
    # is only a weak prior.
    cameras: list[pycolmap.Camera]
    camera_indices: np.ndarray  # (N,) into `cameras`
    keypoints: Keypoints
    pairs: list[Pair]
    times: np.ndarray | None = None  # (N,) seconds; each video's come after the last one's
    videos: np.ndarray | None = None  # (N,) rising from 0; None for a single one
    rigs: Rigs | None = None
    # Of each video, or none. Without `times`, those of fixes are the indices of their images.
    sensors: tuple[Sensors, ...] = ()

    def video_indices(self) -> np.ndarray:
        return np.zeros(len(self.names), int) if self.videos is None else self.videos


@dataclass(frozen=True)
class FollowingFrames:
    """Where a keyframe's keypoints are seen in the frames before the next keyframe."""

    indices: np.ndarray  # (F,) frame indices in the video
    times: np.ndarray  # (F,) seconds
    offsets: np.ndarray  # (F + 1,) frame f owns the rows offsets[f]:offsets[f + 1]; maybe none
    keypoints: np.ndarray  # (M,) indices among the keyframe's keypoints
    xy: np.ndarray  # (M, 2) in the keyframe's pixel convention
    covariance: np.ndarray  # (M, 2, 2) relative to the keypoint
    velocity: np.ndarray  # (M, 2) pixels per second


@dataclass(frozen=True)
class Instants:
    """For every frame of a timeline."""

    labels: np.ndarray  # (F,) alike for the frames that one rig took at once
    videos: np.ndarray  # (F,)
    times: np.ndarray  # (F,)


@dataclass(frozen=True)
class Timeline:
    """The frames of the input, among which the images are the keyframes.

    Several videos lie end to end, in their frames' indices and in their times.
    """

    frames: np.ndarray  # (F,) the indices of all of them
    keyframes: np.ndarray  # (N,) the frame index of each image
    # Reads the images with the frames that follow them.
    following: Callable[[], Iterable[tuple[int, FollowingFrames]]] = tuple
    # If not, an image has a pose only in a model, and none is interpolated.
    is_video: bool = True
    instants: Instants | None = None  # if the videos are a rig's

    @staticmethod
    def of_images(count: int) -> "Timeline":
        """Each image is a frame, and there are no others."""
        return Timeline(np.arange(count), np.arange(count), is_video=False)
