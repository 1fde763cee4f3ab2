"""The points of a simulated walk, and the keyframes through which each one is tracked."""

from dataclasses import dataclass

import numpy as np
import pycolmap

from vidmap_hloc.geometry.poses import Poses
from vidmap_hloc.synthetic.walk_options import WalkOptions
from vidmap_hloc.synthetic.walk_path import WalkPath

BORDER = 4.0  # pixels
MIN_DEPTH = 0.1  # metres
SEEDING_ROUNDS = 4


@dataclass(frozen=True)
class Tracks:
    points: np.ndarray  # (T, 3)
    # Tracks of the same point, or of its copy in the twin stretch, share a landmark.
    landmarks: np.ndarray  # (T,)
    is_twin: np.ndarray  # (T,)
    starts: np.ndarray  # (T,) first keyframe
    lengths: np.ndarray  # (T,) consecutive keyframes

    def observations(self) -> tuple[np.ndarray, np.ndarray]:
        """The track and the keyframe of each observation, track after track."""
        tracks, ages = expand(self.lengths)
        return tracks, self.starts[tracks] + ages


def expand(counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For groups of these sizes, each member's group and its rank in the group."""
    groups = np.repeat(np.arange(len(counts)), counts)
    return groups, np.arange(len(groups)) - (np.cumsum(counts) - counts)[groups]


def project(camera: pycolmap.Camera, points_in_cam: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Pixels, and which of them the camera really sees."""
    xy = camera.img_from_cam(points_in_cam)
    x, y, z = points_in_cam.T
    visible = (z > MIN_DEPTH) & (np.minimum(xy[:, 0], xy[:, 1]) > BORDER)
    visible &= (xy[:, 0] < camera.width - BORDER) & (xy[:, 1] < camera.height - BORDER)
    # Barrel distortion folds points far outside the view back into the image.
    radial = sum(camera.params[camera.extra_params_idxs()])
    return xy, visible & (z**2 + 3 * radial * (x**2 + y**2) > 0)


def make_tracks(
    options: WalkOptions, path: WalkPath, camera: pycolmap.Camera, rng: np.random.Generator
) -> Tracks:
    """Seed tracks, then top up the images that lost many, as a tracker does in turns."""
    count = options.num_keyframes
    rounds: list[Tracks] = []
    missing = np.full(count, float(options.tracks_per_image))
    lifetime = options.mean_lifetime
    for round_index in range(SEEDING_ROUNDS):
        seeds = np.floor(missing.clip(0) / lifetime + rng.random(count)).astype(int)
        tracks = _seed_tracks(seeds, options, path, camera, rng)
        rounds.append(tracks)
        gained = np.bincount(tracks.observations()[1], minlength=count)
        missing -= gained
        if round_index == 0:
            lifetime = max(gained.sum() / max(seeds.sum(), 1), 1.0)
    return Tracks(
        np.concatenate([tracks.points for tracks in rounds]),
        np.concatenate([SEEDING_ROUNDS * tracks.landmarks + i for i, tracks in enumerate(rounds)]),
        np.concatenate([tracks.is_twin for tracks in rounds]),
        np.concatenate([tracks.starts for tracks in rounds]),
        np.concatenate([tracks.lengths for tracks in rounds]),
    )


def _seed_tracks(
    seeds: np.ndarray,
    options: WalkOptions,
    path: WalkPath,
    camera: pycolmap.Camera,
    rng: np.random.Generator,
) -> Tracks:
    """Tracks that pass through keyframe i, `seeds[i]` of them."""
    anchors, ranks = expand(seeds)
    count = len(anchors)
    rays = camera.cam_from_img(rng.random((count, 2)) * [camera.width, camera.height])
    near, far = options.depth_range
    depths = np.exp(rng.uniform(np.log(near), np.log(far), count))
    points = path.poses[anchors].to_world(np.column_stack([rays, np.ones(count)]) * depths[:, None])

    # A revisit sees the points of the first visit, and the twin stretch sees copies of them.
    is_twin = path.sees_twin(anchors)
    sources = path.places(anchors) - is_twin * path.twin_start
    has_source = (ranks < seeds[sources]) & (path.places(sources) == sources)
    landmarks = np.where(has_source, (np.cumsum(seeds) - seeds)[sources] + ranks, np.arange(count))
    is_twin &= has_source
    points = points[landmarks]
    points[is_twin] = path.to_twin(points[is_twin])

    lifetimes = 1 + rng.geometric(1 / (options.mean_lifetime - 1), count)
    planned_before = rng.integers(lifetimes)
    before = _follow(points, anchors - 1, -1, planned_before, path.poses, camera)
    onward = _follow(points, anchors, 1, lifetimes - before, path.poses, camera)
    kept = (onward > 0) & (before + onward >= 2)
    return Tracks(
        points[kept],
        landmarks[kept],
        is_twin[kept],
        (anchors - before)[kept],
        (before + onward)[kept],
    )


def _follow(
    points: np.ndarray,
    starts: np.ndarray,
    step: int,
    limits: np.ndarray,
    poses: Poses,
    camera: pycolmap.Camera,
) -> np.ndarray:
    """For how many keyframes in a row each point stays in view, up to its limit."""
    counts = np.zeros(len(points), int)
    alive = np.flatnonzero(limits > 0)
    while len(alive):
        keyframes = starts[alive] + step * counts[alive]
        exists = (keyframes >= 0) & (keyframes < len(poses))
        alive, keyframes = alive[exists], keyframes[exists]
        alive = alive[project(camera, poses[keyframes].to_cam(points[alive]))[1]]
        counts[alive] += 1
        alive = alive[counts[alive] < limits[alive]]
    return counts
