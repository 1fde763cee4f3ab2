"""Turns stored keyframes and loop matches into full-size keypoints and labelled pairs."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from vidmap_hloc.formats.keyframe_store import KeyframeStore
from vidmap_hloc.geometry.matrices import trace
from vidmap_hloc.scene.correspondences import FollowingFrames, Pair
from vidmap_hloc.scene.keyframe import LoopMatches, TrackSet
from vidmap_hloc.tracking.interpolation import nearby_median

# Working pixels. No match is better than this, whatever its residual says.
_MIN_SIGMA = 0.05


class FullSize:
    """From working pixels to those of the frames."""

    def __init__(self, size: tuple[int, int], working_size: tuple[int, int]) -> None:
        self.scale = np.divide(size, working_size).astype(np.float32)

    def xy(self, xy: np.ndarray) -> np.ndarray:
        return (xy + 0.5) * self.scale - 0.5

    def covariance(self, covariance: np.ndarray) -> np.ndarray:
        floor = _MIN_SIGMA**2 * np.eye(2, dtype=np.float32)
        symmetric = (covariance + covariance.transpose(0, 2, 1)) / 2
        return (symmetric + floor) * np.outer(self.scale, self.scale)


class TrackExport:
    """Keypoints found by loop closure come after an image's tracked ones."""

    def __init__(
        self,
        store: KeyframeStore,
        loops: Sequence[LoopMatches],
        size: tuple[int, int],
        working_size: tuple[int, int],
    ) -> None:
        self._store = store
        self._tracks = store.seen_tracks()
        self.size = size
        self._full_size = FullSize(size, working_size)
        self._loops = loops
        self._loops_into = defaultdict(list)
        # For each pair, its loops with the first keypoint that each adds to its target.
        self._loops_between = defaultdict(list)
        self.counts = [len(tracks) for tracks in self._tracks]
        for number, loop in enumerate(loops):
            self._loops_into[loop.target].append(number)
            ends = min(loop.source, loop.target), max(loop.source, loop.target)
            self._loops_between[ends].append((number, self.counts[loop.target]))
            self.counts[loop.target] += len(loop.keypoints)

    def keypoints(self, position: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Their places, covariances and velocities."""
        tracks, full_size = self._tracks[position], self._full_size
        loops = [self._loops[number] for number in self._loops_into[position]]
        xy = np.concatenate([tracks.xy, *(loop.xy for loop in loops)])
        covariance = [self._covariance(tracks, position), *(loop.covariance for loop in loops)]
        velocity = tracks.velocity
        if loops:
            borrowed = nearby_median(tracks.xy, velocity, xy[len(tracks) :])
            velocity = np.concatenate([velocity, borrowed])
        return (
            full_size.xy(xy),
            full_size.covariance(np.concatenate(covariance)),
            velocity * full_size.scale,
        )

    def following(self, position: int) -> FollowingFrames:
        frames, full_size = self._store.keyframe(position).following, self._full_size
        return replace(
            frames,
            xy=full_size.xy(frames.xy),
            covariance=full_size.covariance(frames.covariance),
            velocity=frames.velocity * full_size.scale,
        )

    def pairs(self, hops: Sequence[int]) -> Iterator[Pair]:
        """Sequential pairs at `hops`, and wherever else a track leaps a gap; then the loops.

        A pair has one label. It is a loop if that adds more matches than it costs, but neighbours
        are never one.
        """
        taken = set()
        for second, tracks in enumerate(self._tracks):
            unlinked = np.ones(len(tracks), bool)
            for hop in range(1, min(second, max([1, *hops])) + 1):
                ends = second - hop, second
                shared = np.stack(self._tracks[ends[0]].shared_with(tracks), axis=1, dtype=np.int32)
                looped, needed = self._looped(ends), np.count_nonzero(unlinked[shared[:, 1]])
                if hop > 1 and len(looped) > needed:
                    continue
                if len(shared) and (hop in hops or needed):
                    unlinked[shared[:, 1]] = False
                    taken.add(ends)
                    yield Pair(
                        *ends, in_file_order([shared, looped]) if hop == 1 else shared, False
                    )
        for ends in sorted(self._loops_between.keys() - taken):
            if len(looped := self._looped(ends)):
                yield Pair(*ends, looped, True)

    def _looped(self, ends: tuple[int, int]) -> np.ndarray:
        return in_file_order(
            [self._loop_matches(*loop) for loop in self._loops_between.get(ends, [])]
        )

    def _loop_matches(self, number: int, first_added: int) -> np.ndarray:
        loop = self._loops[number]
        added = first_added + np.arange(len(loop.keypoints))
        matches = np.stack([loop.keypoints, added], axis=1, dtype=np.int32)
        return matches if loop.source < loop.target else matches[:, ::-1]

    def _covariance(self, tracks: TrackSet, position: int) -> np.ndarray:
        """A seed is exact by definition, but its image is as noisy as those beside it."""
        covariance = tracks.covariance.copy()
        for beside in position + 1, position - 1:
            if 0 <= beside < len(self._tracks):
                other = self._tracks[beside]
                rows, other_rows = tracks.shared_with(other)
                is_seed = trace(covariance[rows]) == 0
                covariance[rows[is_seed]] = other.covariance[other_rows[is_seed]]
        covariance[trace(covariance) == 0] = np.eye(2)
        return covariance


def in_file_order(matches: list[np.ndarray]) -> np.ndarray:
    """Joined, in the order that a matches file gives them back in."""
    joined = np.concatenate([np.zeros((0, 2), np.int32), *matches])
    return joined[np.argsort(joined[:, 0])]
