"""What tracking produces. Coordinates are working pixels, the first centre at (0, 0)."""

from dataclasses import dataclass, replace

import numpy as np

from vidmap_hloc.scene.correspondences import FollowingFrames


@dataclass(frozen=True)
class TrackSet:
    """The tracks that are alive in one keyframe."""

    ids: np.ndarray  # (N,) ascending
    xy: np.ndarray  # (N, 2)
    covariance: np.ndarray  # (N, 2, 2) accumulated since the track began
    affine: np.ndarray  # (N, 2, 2) deformation since the track began
    velocity: np.ndarray  # (N, 2) pixels per second
    # Keyframes since the track was last seen. Unless 0, `xy` is a guess and not a keypoint.
    missed: np.ndarray  # (N,)

    def __len__(self) -> int:
        return len(self.ids)

    def __getitem__(self, selection: np.ndarray) -> "TrackSet":
        rows = np.flatnonzero(selection) if selection.dtype == bool else selection
        return TrackSet(*(column.take(rows, axis=0) for column in vars(self).values()))

    def __add__(self, other: "TrackSet") -> "TrackSet":
        columns = zip(vars(self).values(), vars(other).values(), strict=True)
        return TrackSet(*map(np.concatenate, columns))

    def joined(self, other: "TrackSet") -> "TrackSet":
        """With tracks of other ids, which need not be younger."""
        both = self + other
        return both[np.argsort(both.ids)]

    @property
    def seen(self) -> "TrackSet":
        """The keyframe's keypoints."""
        return self[self.missed == 0]

    def shared_with(self, other: "TrackSet") -> tuple[np.ndarray, np.ndarray]:
        """The rows of the common tracks, here and in `other`."""
        places = np.searchsorted(other.ids, self.ids)
        rows = np.flatnonzero(np.append(other.ids, -1)[places] == self.ids)
        return rows, places[rows]

    def is_in(self, other: "TrackSet") -> np.ndarray:
        """Which tracks are in `other` too."""
        mask = np.zeros(len(self), bool)
        mask[self.shared_with(other)[0]] = True
        return mask


@dataclass(frozen=True)
class Keyframe:
    index: int  # in the video
    time: float
    tracks: TrackSet
    following: FollowingFrames

    def with_tracks(self, seen: TrackSet) -> "Keyframe":
        """`seen` holds at least the tracks that are seen now."""
        rows = np.searchsorted(seen.ids, self.tracks.seen.ids).astype(np.int32)
        following = replace(self.following, keypoints=rows[self.following.keypoints])
        return replace(self, tracks=seen, following=following)


@dataclass(frozen=True)
class LoopMatches:
    """Keypoints of one keyframe, found again in a keyframe that their tracks do not reach."""

    source: int  # positions in the list of keyframes
    target: int
    keypoints: np.ndarray  # (M,) among the source's
    xy: np.ndarray  # (M, 2) in the target
    covariance: np.ndarray  # (M, 2, 2)
