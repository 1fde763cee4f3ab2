"""Scenes with exact ground truth, rendered to frames and to sequence folders."""

import copy
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from pathlib import Path

import av
import cv2
import numpy as np
import pycolmap
from scipy.interpolate import CubicSpline
from scipy.spatial.transform import Rotation, RotationSpline

from vidmap_hloc.formats.atomic import atomic_path, write_text
from vidmap_hloc.formats.trajectory import write_tum
from vidmap_hloc.geometry.poses import Poses, Trajectory
from vidmap_hloc.support.errors import InputError
from vidmap_hloc.synthetic.quads import Quad
from vidmap_hloc.synthetic.rasterizer import PixelRays, Rasterizer

# One encoder thread makes the file the same on every machine.
# With AVX-512, x264 otherwise writes different bytes from run to run.
ENCODER_OPTIONS = {
    "crf": "16",
    "preset": "veryfast",
    "threads": "1",
    "x264-params": "cpu-independent=1",
}


@dataclass(frozen=True)
class Scene:
    """Geometry, a camera and its true path. Vary one with `dataclasses.replace`."""

    quads: list[Quad]
    camera: pycolmap.Camera
    trajectory: Trajectory  # at a constant frame rate
    # Rolling shutter, as a share of the frame interval. A frame's pose is its middle row's.
    readout: float = 0.0
    focals: np.ndarray | None = None  # (N,) pixels; for a zoom
    gains: np.ndarray | None = None  # (N,) factors of brightness
    noise: float = 0.0  # standard deviation in grey levels
    sky: tuple[int, int, int] = (176, 204, 232)

    def __post_init__(self) -> None:
        if len(self) < 2 or min(self.camera.width, self.camera.height) < 2:
            raise InputError("A scene needs at least 2 frames of at least 2x2 pixels.")
        for name, values in [("focals", self.focals), ("gains", self.gains)]:
            if values is not None and len(values) != len(self):
                raise InputError(f"The scene has {len(self)} frames, so give as many {name}.")

    def __len__(self) -> int:
        return len(self.trajectory.times)

    @property
    def frame_interval(self) -> float:
        return float(np.ptp(self.trajectory.times)) / (len(self) - 1)

    def camera_at(self, index: int) -> pycolmap.Camera:
        if self.focals is None:
            return self.camera
        camera, params = copy.copy(self.camera), self.camera.params.copy()
        params[camera.focal_length_idxs()] *= self.focals[index] / camera.mean_focal_length()
        camera.params = params
        return camera

    def render(self, index: int) -> tuple[np.ndarray, np.ndarray]:
        """RGB (H, W, 3) uint8, and z depth (H, W) in metres at pixel centres; 0 is the sky."""
        index = range(len(self))[index]
        rays = self._rays if self.focals is None else PixelRays(self.camera_at(index))
        rgb, depth = self._rasterizer.draw(rays, *self._exposure(index))
        if self.gains is not None or self.noise:
            values = rgb * np.float32(1 if self.gains is None else self.gains[index])
            if self.noise:
                rng = np.random.default_rng(index)
                values += self.noise * rng.standard_normal((*depth.shape, 1), np.float32)
            rgb = (values + 0.5).clip(0, 255).astype(np.uint8)
        return rgb, depth

    def _exposure(self, index: int) -> tuple[Poses, np.ndarray]:
        """The pose and the time of the frame, or of each row under a rolling shutter."""
        times, poses = self.trajectory.times, self.trajectory.poses
        if not self.readout:
            return poses[index : index + 1], times[index : index + 1]
        from_middle = (np.arange(self.camera.height) + 0.5) / self.camera.height - 0.5
        row_times = times[index] + self.readout * self.frame_interval * from_middle
        rotation_at, center_at = self._motion
        return Poses(rotation_at(row_times).as_matrix(), center_at(row_times)), row_times

    @cached_property
    def _motion(self) -> tuple[RotationSpline, CubicSpline]:
        times, poses = self.trajectory.times, self.trajectory.poses
        rotations = Rotation.from_matrix(poses.cam_from_world)
        return RotationSpline(times, rotations), CubicSpline(times, poses.centers)

    @cached_property
    def _rays(self) -> PixelRays:
        return PixelRays(self.camera)

    @cached_property
    def _rasterizer(self) -> Rasterizer:
        return Rasterizer(self.quads, self.sky)


def write_sequence(scene: Scene, folder: Path | str, depth: bool = False) -> None:
    """Write video.mp4, groundtruth.txt, camera.txt (of the first frame) and, if asked, depth/."""
    folder = Path(folder)
    camera = scene.camera_at(0)
    params = " ".join(f"{value:.12g}" for value in camera.params)
    camera_line = f"1 {camera.model_name} {camera.width} {camera.height} {params}\n"
    write_text(folder / "camera.txt", camera_line)
    write_tum(folder / "groundtruth.txt", scene.trajectory)
    with atomic_path(folder / "video.mp4") as path, av.open(str(path), "w") as container:
        rate = Fraction(1 / scene.frame_interval).limit_denominator(1001)
        stream = container.add_stream("libx264", rate=rate, options=ENCODER_OPTIONS)
        assert isinstance(stream, av.VideoStream)
        stream.width, stream.height = camera.width, camera.height
        # Subsampled colour needs even sizes.
        stream.pix_fmt = "yuv444p" if camera.width % 2 or camera.height % 2 else "yuv420p"
        for index in range(len(scene)):
            rgb, metres = scene.render(index)
            container.mux(stream.encode(av.VideoFrame.from_ndarray(rgb, format="rgb24")))
            if depth:
                _write_depth(folder / "depth" / f"{index:06d}.png", metres)
        container.mux(stream.encode())


def _write_depth(path: Path, metres: np.ndarray) -> None:
    millimetres = np.round(1000 * metres)
    millimetres[millimetres > np.iinfo(np.uint16).max] = 0  # too far to store, so unknown
    with atomic_path(path) as temporary:
        temporary.write_bytes(cv2.imencode(".png", millimetres.astype(np.uint16))[1].tobytes())
