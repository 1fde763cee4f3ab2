"""What the mapper returns."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pycolmap

from vidmap_hloc.geometry.lenses import STRETCH, Lens
from vidmap_hloc.geometry.poses import Poses
from vidmap_hloc.scene.sensors import Ground


@dataclass(frozen=True)
class Part:
    """Images that are tied together, with their points. Each part has its own frame and scale."""

    images: np.ndarray  # (I,) ascending indices into the correspondences' images
    poses: Poses  # (I,)
    points: np.ndarray  # (P, 3); none without parallax
    track_starts: np.ndarray  # (P + 1,) point p owns the observations starts[p]:starts[p + 1]
    keypoints: np.ndarray  # (M,) of each observation: a row of the correspondences' keypoints
    errors: np.ndarray  # (M,) reprojection errors in pixels
    is_loop: np.ndarray  # (M,) joined to its point by loop closure
    has_parallax: bool  # if not, only the rotations are measured and the centres are zero
    metric: bool  # lengths are in metres
    # (L,) of the correspondences' cameras on their rigs, in the part's unit; NaN where unknown.
    mounts: Poses | None = None
    plays: np.ndarray | None = None  # (L,) radians by which they turn there, which `poses` omit
    ground: Ground = field(default_factory=Ground)


@dataclass(frozen=True)
class LensFacts:
    """What no COLMAP camera says of the lens of a video."""

    readout: float = 0.0  # seconds from the first row to the last; 0 for a global shutter
    is_crop: bool = False  # see `shutter_phase`
    focal_is_guess: bool = False  # the motion does not constrain the focal
    zooming: bool = False
    squeezed: bool = False
    sliding: bool = False  # the picture is a crop that slides
    stretch: tuple[float, float] = (0.0, 0.0)  # of the picture's sides; see `LensParameter`


@dataclass(frozen=True)
class SparseMap:
    parts: list[Part]  # the largest first
    cameras: list[pycolmap.Camera]
    camera_indices: np.ndarray  # (N,) a zoom or a sliding crop gives each image its own camera
    # (K, 2) all keypoints as COLMAP's cameras assume them: by a global shutter, unstretched, and
    # on a stiff rig.
    xy: np.ndarray
    videos: np.ndarray  # (N,)
    facts: list[LensFacts]  # of each video
    depth_scales: np.ndarray | None  # (N,) the factor that each image's depth prior needed
    loops: np.ndarray  # (L, 2) the images of each loop pair
    loop_accepted: np.ndarray  # (L,)
    is_weak: np.ndarray  # (N,) seen by so few points that a motion prior holds it
    # Images where a piece starts that only loop closure ties to the rest of its part.
    joins: tuple[int, ...] = ()
    # The keypoints that were left out, because they do not move as the scene does.
    left_out: np.ndarray = field(default_factory=lambda: np.zeros(0, int))

    def pieces(self) -> list[tuple[int, np.ndarray]]:
        """For each video of each part, the number of the part and the video's images in it."""
        return [
            (number, part.images[self.videos[part.images] == video])
            for number, part in enumerate(self.parts)
            for video in np.unique(self.videos[part.images])
        ]

    def camera(self, image: int) -> pycolmap.Camera:
        return self.cameras[self.camera_indices[image]]

    def lens(self, image: int) -> Lens:
        """Between rays and the pixels of the footage."""
        stretch = np.array(self.facts[self.videos[image]].stretch)
        return Lens.of(self.camera(image)).with_values(STRETCH, stretch)


@dataclass(frozen=True)
class FramePoses:
    """Every frame of one part, video after video."""

    indices: np.ndarray  # (F,) in the video
    times: np.ndarray  # (F,)
    poses: Poses
    focals: np.ndarray  # (F,) pixels
    is_weak: np.ndarray  # (F,) held by the motion prior, or interpolated
    # (F, 2) of the position and the rotation (radians) against the map; zero for keyframes.
    own_sigmas: np.ndarray
    shifts: np.ndarray  # (F, 2) pixels by which the principal point has moved from the lens's
    videos: np.ndarray  # (F,)

    def __getitem__(self, selection: np.ndarray) -> "FramePoses":
        return FramePoses(*(column[selection] for column in vars(self).values()))

    @staticmethod
    def joined(pieces: Sequence["FramePoses"]) -> "FramePoses":
        """In time order."""
        columns: dict[str, Any] = {
            name: (Poses.joined if name == "poses" else np.concatenate)(
                [getattr(piece, name) for piece in pieces]
            )
            for name in vars(pieces[0])
        }
        return FramePoses(**columns)[np.argsort(columns["times"], kind="stable")]
