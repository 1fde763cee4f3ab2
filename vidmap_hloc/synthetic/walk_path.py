"""The camera path of a simulated walk, and where it sees the same structure twice."""

from dataclasses import dataclass

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.ndimage import gaussian_filter1d
from scipy.spatial.transform import Rotation

from vidmap_hloc.geometry.poses import Poses
from vidmap_hloc.synthetic.walk_options import WalkOptions

# As shares of a lap. A closed path is a stadium, so that both twins fit on one straight.
STRAIGHT_SHARE = 0.3
TWIN_SHARE = 0.08


@dataclass(frozen=True)
class WalkPath:
    poses: Poses
    lap_starts: np.ndarray  # the first keyframe of each lap
    # In each lap, the keyframes from `twin_start` on see a copy of what its first ones see.
    twin_start: int
    twin_length: int
    twin_rotation: np.ndarray
    twin_translation: np.ndarray

    def laps(self, keyframes: np.ndarray) -> np.ndarray:
        return np.searchsorted(self.lap_starts, keyframes, side="right") - 1

    def places(self, keyframes: np.ndarray) -> np.ndarray:
        """The keyframes of the first lap that were taken at the same places."""
        return keyframes - self.lap_starts[self.laps(keyframes)]

    def sees_twin(self, keyframes: np.ndarray) -> np.ndarray:
        into_twin = self.places(keyframes) - self.twin_start
        return (into_twin >= 0) & (into_twin < self.twin_length)

    def to_twin(self, points: np.ndarray) -> np.ndarray:
        return points @ self.twin_rotation.T + self.twin_translation

    def from_twin(self, points: np.ndarray) -> np.ndarray:
        return (points - self.twin_translation) @ self.twin_rotation


def smooth_noise(rng: np.random.Generator, shape: tuple[int, ...], width: float) -> np.ndarray:
    """Noise of unit variance that changes over about `width` rows."""
    margin = int(4 * width) + 1
    white = rng.normal(size=(shape[0] + 2 * margin, *shape[1:]))
    return gaussian_filter1d(white, width, axis=0)[margin:-margin] * (4 * np.pi * width**2) ** 0.25


def make_path(options: WalkOptions, rng: np.random.Generator) -> WalkPath:
    count = options.num_keyframes
    num_laps = {"circuit": 1.15, "laps": options.num_laps}.get(options.shape, 1)
    keyframes_per_lap = (count - 1) / num_laps
    phases = np.arange(count) / keyframes_per_lap
    centers, headings = _centerline(options, phases)
    centers *= options.length / num_laps

    twin_phase = 0.5 if num_laps == 1 or options.twin_turned else STRAIGHT_SHARE - TWIN_SHARE
    twin_start = round(twin_phase * keyframes_per_lap)
    twin_rotation = _yaw(headings[[twin_start]] - headings[0]).as_matrix()[0]
    twin_translation = centers[twin_start] - twin_rotation @ centers[0]

    if num_laps > 1:
        # Nobody retraces their steps exactly, and a loop pair needs a baseline.
        centers += _yaw(headings).apply([0.2, 0, 0]) * np.cos(0.9 * np.pi * phases)[:, None]
    centers += 0.04 * options.wobble * smooth_noise(rng, (count, 3), 1.5)
    shake = Rotation.from_rotvec(np.radians(3) * options.wobble * smooth_noise(rng, (count, 3), 3))
    world_from_cam = _yaw(headings + np.radians(options.view_angle)) * shake
    return WalkPath(
        poses=Poses(world_from_cam.inv().as_matrix(), centers),
        lap_starts=np.round(np.arange(np.ceil(num_laps)) * keyframes_per_lap).astype(int),
        twin_start=twin_start,
        twin_length=min(twin_start, max(2, round(TWIN_SHARE * keyframes_per_lap))),
        twin_rotation=twin_rotation,
        twin_translation=twin_translation,
    )


def _yaw(angles: np.ndarray) -> Rotation:
    return Rotation.from_rotvec(np.outer(angles, [0, 1, 0]))


def _centerline(options: WalkOptions, phases: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Positions and headings, for laps of length 1 in the plane y = 0."""
    fine = np.linspace(0, phases[-1], 16 * (len(phases) - 1) + 1)
    if options.shape == "straight":
        headings = np.zeros_like(fine)
    elif options.shape == "winding":
        # An even number of bends makes the second half congruent to the first.
        num_bends = 2 * max(1, round(options.num_keyframes / 160))
        headings = min(0.6, 0.01 * options.num_keyframes) * np.sin(2 * np.pi * num_bends * fine)
    else:
        half_laps, rest = np.divmod(fine, 0.5)
        headings = -np.pi * (half_laps + np.interp(rest, [STRAIGHT_SHARE, 0.5], [0, 1]))
    directions = np.column_stack([np.sin(headings), np.zeros_like(fine), np.cos(headings)])
    return cumulative_trapezoid(directions, fine, axis=0, initial=0)[::16], headings[::16]
