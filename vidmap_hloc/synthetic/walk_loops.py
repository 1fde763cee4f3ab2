"""The true and false loop pairs of a simulated walk."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pycolmap

from vidmap_hloc.scene.correspondences import Pair
from vidmap_hloc.support.errors import InputError
from vidmap_hloc.synthetic.walk_options import WalkOptions
from vidmap_hloc.synthetic.walk_path import WalkPath
from vidmap_hloc.synthetic.walk_tracks import Tracks, project

MIN_MATCHES = 15
MAX_SHIFT = 3  # keyframes between the places of a loop's two images
MAX_TWIN_LAPS = 4  # keeps the number of candidates linear


@dataclass(frozen=True)
class Sightings:
    """Keypoints before any noise."""

    images: np.ndarray  # (K,)
    tracks: np.ndarray  # (K,) -1 for a copy of a point that a false loop found
    points_in_cam: np.ndarray  # (K, 3)


class LoopMatcher:
    """Makes loop pairs, and collects the keypoints that they append to the images."""

    def __init__(
        self,
        options: WalkOptions,
        path: WalkPath,
        camera: pycolmap.Camera,
        tracks: Tracks,
        tracks_by_image: list[np.ndarray],
    ) -> None:
        self._options = options
        self._path = path
        self._camera = camera
        self._tracks = tracks
        self._tracks_by_image = tracks_by_image
        self._num_keypoints = [len(seen) for seen in tracks_by_image]
        self._appended: list[Sightings] = []

    def true_pairs(self, rng: np.random.Generator) -> list[Pair]:
        path = self._path
        revisits = np.flatnonzero(path.laps(np.arange(len(path.poses))) > 0)
        seconds = np.repeat(revisits, self._options.loops_per_image)
        firsts = path.lap_starts[rng.integers(path.laps(seconds))] + path.places(seconds)
        firsts += rng.integers(-MAX_SHIFT, MAX_SHIFT + 1, len(firsts))
        pairs = (self._match(i, j, False, rng) for i, j in self._distinct(firsts, seconds))
        return [pair for pair in pairs if pair is not None]

    def false_pairs(self, true_pairs: list[Pair], rng: np.random.Generator) -> list[Pair]:
        path, share = self._path, self._options.false_loop_share
        if share == 0:
            return []
        wanted = round(len(true_pairs) * share / (1 - share))
        if not true_pairs:
            wanted = self._options.loops_per_image * path.twin_length
        twins, lap_starts, shifts = np.meshgrid(
            np.flatnonzero(path.sees_twin(np.arange(len(path.poses)))),
            path.lap_starts[:MAX_TWIN_LAPS],
            np.arange(-MAX_SHIFT, MAX_SHIFT + 1),
        )
        originals = lap_starts + path.places(twins) - path.twin_start + shifts
        taken = {(pair.first, pair.second) for pair in true_pairs}
        pairs: dict[tuple[int, int], Pair] = {}
        for original, twin in rng.permutation(self._distinct(originals, twins)).tolist():
            images = (min(original, twin), max(original, twin))
            if len(pairs) == wanted:
                break
            if images not in taken and (pair := self._match(original, twin, True, rng)):
                pairs[images] = pair
                taken.add(images)
        if len(pairs) < wanted:
            raise InputError(
                f"The twin stretches give only {len(pairs)} of {wanted} false loop pairs. "
                "Use more keyframes or tracks, or a smaller false_loop_share."
            )
        return [pairs[images] for images in sorted(pairs)]

    def take_appended(self) -> list[Sightings]:
        """The keypoints appended since the last call."""
        appended, self._appended = self._appended, []
        return appended

    def _distinct(self, sources: np.ndarray, targets: np.ndarray) -> list[list[int]]:
        """The distinct pairs of existing images that are too far apart to be sequential."""
        valid = (sources >= 0) & (sources < len(self._path.poses))
        valid &= np.abs(targets - sources) > max(self._options.hops)
        return np.unique(np.column_stack([sources[valid], targets[valid]]), axis=0).tolist()

    def _match(
        self, source: int, target: int, is_false: bool, rng: np.random.Generator
    ) -> Pair | None:
        """If `is_false`, the target sees the twin of what the source sees."""
        if self._options.loop_matches == "existing":
            matches = self._match_existing(source, target, is_false, rng)
        else:
            matches = self._match_by_appending(source, target, is_false, rng)
        if len(matches) < MIN_MATCHES:
            return None
        if source > target:
            return Pair(target, source, matches[:, ::-1].astype(np.int32), is_loop=True)
        return Pair(source, target, matches.astype(np.int32), is_loop=True)

    def _match_existing(
        self, source: int, target: int, is_false: bool, rng: np.random.Generator
    ) -> np.ndarray:
        in_source, in_target = self._tracks_by_image[source], self._tracks_by_image[target]
        landmarks, is_twin = self._tracks.landmarks, self._tracks.is_twin
        _, left, right = np.intersect1d(
            landmarks[in_source], landmarks[in_target], return_indices=True
        )
        twin_left, twin_right = is_twin[in_source[left]], is_twin[in_target[right]]
        kept = ~twin_left & twin_right if is_false else twin_left == twin_right
        kept &= in_source[left] != in_target[right]
        matches = np.column_stack([left, right])[kept]
        return rng.permutation(matches)[: self._options.matches_per_loop]

    def _match_by_appending(
        self, source: int, target: int, is_false: bool, rng: np.random.Generator
    ) -> np.ndarray:
        path = self._path
        forward, in_target = self._find(source, target, path.to_twin if is_false else None, rng)
        backward, in_source = self._find(target, source, path.from_twin if is_false else None, rng)
        if len(forward) + len(backward) < MIN_MATCHES:
            return np.empty((0, 2), int)
        return np.concatenate(
            [
                np.column_stack([forward, self._append(target, in_target)]),
                np.column_stack([self._append(source, in_source), backward]),
            ]
        )

    def _find(
        self,
        source: int,
        target: int,
        to_copy: Callable[[np.ndarray], np.ndarray] | None,
        rng: np.random.Generator,
    ) -> tuple[np.ndarray, Sightings]:
        """Some keypoints of the source that the target sees, and how it sees them."""
        tracks = self._tracks_by_image[source]
        points = self._tracks.points[tracks]
        if to_copy is not None:
            points, tracks = to_copy(points), np.full(len(tracks), -1)
        in_cam = self._path.poses[target : target + 1].to_cam(points)
        visible = np.flatnonzero(project(self._camera, in_cam)[1])
        found = rng.permutation(visible)[: self._options.matches_per_loop // 2]
        return found, Sightings(np.full(len(found), target), tracks[found], in_cam[found])

    def _append(self, image: int, sightings: Sightings) -> np.ndarray:
        indices = self._num_keypoints[image] + np.arange(len(sightings.images))
        self._num_keypoints[image] += len(indices)
        self._appended.append(sightings)
        return indices
