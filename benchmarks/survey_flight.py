"""A rendered video of any length in which no picture comes twice: a spiral flight over hills.

Each ring overlaps the one before, as in a drone's survey. Lengths are in pixels of the ground's
texture, which the camera sees at about their own size.
"""

from pathlib import Path

import av
import cv2
import numpy as np
from scipy.spatial.transform import Rotation

from harness import Sequence
from vidmap_hloc.formats.atomic import atomic_path
from vidmap_hloc.formats.trajectory import write_tum
from vidmap_hloc.geometry.poses import Poses, Trajectory

FPS = 10
_SIZE, _FOCAL = (640, 480), 520.0
_ALTITUDE, _RELIEF, _HILL_WIDTH = 520.0, 45.0, 320
# The step of a frame gives about three keyframes a second, as hand-held footage does.
_STEP, _RING_GAP, _FIRST_RADIUS, _MARGIN = 13.0, 330.0, 600.0, 900
# Rays meet the hills on a grid so many pixels apart.
_RAY_GAP, _HILL_GAP = 8, 8


def survey_flight(work: Path, seconds: float) -> Sequence:
    sequence = Sequence(work / "videos" / f"flight_of_{seconds:g}_s")
    if sequence.video.exists():
        return sequence
    trajectory = _spiral(round(seconds * FPS))
    poses, rng = trajectory.poses, np.random.default_rng(0)
    reach = _HILL_GAP * int((np.abs(poses.centers[:, :2]).max() + _MARGIN) / _HILL_GAP)
    ground = _texture(2 * reach, rng)
    knots = rng.normal(0, _RELIEF, (2 * reach // _HILL_WIDTH,) * 2).astype(np.float32)
    hills = cv2.resize(knots, (2 * reach // _HILL_GAP,) * 2, interpolation=cv2.INTER_CUBIC)
    write_tum(sequence.groundtruth, trajectory)
    with atomic_path(sequence.video) as path, av.open(str(path), "w") as container:
        stream = container.add_stream("libx264", FPS, {"crf": "20", "preset": "ultrafast"})
        assert isinstance(stream, av.VideoStream)
        (stream.width, stream.height), stream.pix_fmt = _SIZE, "yuv420p"
        centers = poses.centers + np.array([reach, reach, 0])
        for cam_from_world, center in zip(poses.cam_from_world, centers, strict=True):
            picture = _render(ground, hills, cam_from_world, center)
            container.mux(stream.encode(av.VideoFrame.from_ndarray(picture, format="gray")))
        container.mux(stream.encode())
    return sequence


def _spiral(count: int) -> Trajectory:
    """z points down, and the camera rocks about it."""
    times = np.arange(count) / FPS
    radii = np.sqrt(_FIRST_RADIUS**2 + np.arange(count) * _STEP * _RING_GAP / np.pi)
    angles = 2 * np.pi * (radii - _FIRST_RADIUS) / _RING_GAP
    height = _ALTITUDE * (1 + 0.06 * np.sin(0.31 * times))
    centers = np.column_stack([radii * np.cos(angles), radii * np.sin(angles), -height])
    turns = np.column_stack([angles, 0.16 * np.sin(0.47 * times), 0.2 * np.sin(0.37 * times)])
    world_from_cam = Rotation.from_euler("ZYX", turns).as_matrix()
    return Trajectory(times, Poses(world_from_cam.transpose(0, 2, 1), centers))


def _texture(side: int, rng: np.random.Generator) -> np.ndarray:
    texture: np.ndarray = np.full((1, 1), 128, np.uint8)
    for grain in 32, 16, 8, 4, 1:
        size = side // grain, side // grain
        texture = cv2.resize(texture, size, interpolation=cv2.INTER_CUBIC)
        if grain > 1:
            texture = cv2.addWeighted(texture, 1, rng.integers(0, 256, size, np.uint8), 0.3, -38)
    return texture


def _render(
    ground: np.ndarray, hills: np.ndarray, cam_from_world: np.ndarray, center: np.ndarray
) -> np.ndarray:
    # One more ray on each side, so that enlarging the grid needs no border.
    x, y = (((np.arange(-1, side // _RAY_GAP + 1) + 0.5) * _RAY_GAP - side / 2) for side in _SIZE)
    rays = np.dstack(np.broadcast_arrays(x, y[:, None], _FOCAL)) @ cam_from_world
    slopes = (rays[..., :2] / rays[..., 2:]).astype(np.float32)
    below = center[:2].astype(np.float32)
    depths = np.full(slopes.shape[:2], -center[2], np.float32)
    for _ in range(8):
        xy = (below + slopes * depths[..., None]) / _HILL_GAP
        depths = cv2.remap(hills, xy, None, cv2.INTER_LINEAR) - np.float32(center[2])  # type: ignore[call-overload]
    xy = cv2.resize(below + slopes * depths[..., None], None, fx=_RAY_GAP, fy=_RAY_GAP)
    inside = np.ascontiguousarray(xy[_RAY_GAP:-_RAY_GAP, _RAY_GAP:-_RAY_GAP])
    return cv2.remap(ground, inside, None, cv2.INTER_LINEAR)  # type: ignore[call-overload]
