"""The mapper's current answer."""

from dataclasses import dataclass, replace

import numpy as np

from glomap_ext.scene import State
from vidmap_hloc.mapping.core.tracks import Tracks


@dataclass(frozen=True)
class MountFreedom:
    """What may move on the rigs of `State.mounts`."""

    masks: np.ndarray  # (L,)
    is_known: np.ndarray  # (L,) if not, the camera goes by itself
    reach: float  # the sigma of a camera's distance from the others, before any is measured
    play: float = 0.0  # radians: the sigma about each axis by which a camera turns on its mount


@dataclass(frozen=True)
class Estimate:
    state: State
    tracks: Tracks  # one for each of `state.points`
    # For each image, the first image of its part. Each part has its own world frame and scale.
    roots: np.ndarray
    # For each keypoint, whether its depth prior disagrees with a neighbouring image's.
    suspect_depth: np.ndarray
    has_parallax: np.ndarray  # for each image; without it the centre and the points are nominal
    converged: bool = True  # the last bundle adjustment did
    mounting: MountFreedom | None = None  # given whenever `state.mounts` is

    @property
    def is_root(self) -> np.ndarray:
        return self.roots == np.arange(len(self.roots))

    @property
    def has_baseline(self) -> np.ndarray:
        """For each image, whether a held mount sets it apart from its rig: a length in metres."""
        if self.mounting is None or self.state.mounts is None:
            return np.zeros(len(self.roots), bool)
        is_apart = (self.mounting.masks == 0) & self.state.mounts.centers.any(axis=1)
        return is_apart[self.state.lens_indices] & self.has_parallax

    @property
    def plays(self) -> np.ndarray:
        """For each lens, the root mean square angle by which it has turned on its mount."""
        lenses, count = self.state.lens_indices, len(self.state.lenses)
        if (mounts := self.state.mounts) is None:
            return np.zeros(count)
        may_turn = np.bincount(lenses, mounts.frames != np.arange(len(lenses)), count)
        return np.sqrt(
            np.bincount(lenses, (mounts.plays**2).sum(axis=1), count) / np.maximum(may_turn, 1)
        )

    def with_state(self, state: State) -> "Estimate":
        return replace(self, state=state)

    def with_tracks(self, tracks: Tracks) -> "Estimate":
        return replace(self, tracks=tracks)

    def subset(self, chosen: np.ndarray) -> "Estimate":
        """Only the tracks of a mask."""
        state = replace(self.state, points=self.state.points[chosen])
        return replace(self, state=state, tracks=self.tracks.subset(chosen))
