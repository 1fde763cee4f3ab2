"""Finished runs with a known answer: white markers on black, solved exactly, in a tilted world."""

import copy
from dataclasses import dataclass

import cv2
import numpy as np
import pycolmap
from scipy.spatial.transform import Rotation

from clips import write_clip, write_image
from vidmap_hloc.formats.keyframe_store import KeyframeStore
from vidmap_hloc.formats.run_folder import RunFolder, image_name
from vidmap_hloc.geometry.poses import Poses
from vidmap_hloc.pipeline.front_end.schedule import Tracked
from vidmap_hloc.pipeline.outputs import write_results
from vidmap_hloc.pipeline.report import make_report
from vidmap_hloc.pipeline.solve import Solved
from vidmap_hloc.pipeline.solved_run import SolvedInput, SolvedRun
from vidmap_hloc.scene.correspondences import Correspondences, Keypoints
from vidmap_hloc.scene.findings import Finding, Kind
from vidmap_hloc.scene.input_timeline import InputTimeline
from vidmap_hloc.scene.sparse_map import FramePoses, LensFacts, Part, SparseMap
from vidmap_hloc.scene.trust import Cause, FrameTrust
from vidmap_hloc.video.options import VideoOptions

WIDTH, HEIGHT, FPS, NUM_FRAMES, KEYFRAME_STEP = 240, 180, 10, 13, 4
LENSES = {
    "pinhole": ("SIMPLE_PINHOLE", [200, 120, 90]),
    "zoom": ("SIMPLE_RADIAL", [170, 120, 90, -0.1]),
    "radial": ("RADIAL", [200, 126, 86, -0.25, 0.05]),
    "fisheye": ("OPENCV_FISHEYE", [130, 132, 118, 93, 0.02, 0, 0, 0]),
    "rational": ("FULL_OPENCV", [200, 190, 120, 90, -0.2, 0.02, 0.004, 0, 0.01, 0, 0, 0]),
}
# In the true world, where y points down.
MARKERS = np.array([(x, y, 4 + 0.3 * x * y) for x in (-1.1, 0, 1.1) for y in (-0.3, 0.5, 1.3)])
COLORS = np.random.default_rng(0).integers(0, 256, (len(MARKERS), 3), np.uint8)
_TILT = Rotation.from_rotvec([0.9, -0.4, 2.0]).as_matrix()


@dataclass(frozen=True)
class MarkerRun:
    folder: object
    video: object
    pixels: np.ndarray  # (frames, markers, 2), as COLMAP counts


def true_poses(parallax=True):
    """An arc around the markers, looking a little down."""
    yaws = np.linspace(-25, 25, NUM_FRAMES) * (1 if parallax else 0.3)
    angles = np.column_stack([yaws, np.full(NUM_FRAMES, -7), np.zeros(NUM_FRAMES)])
    sines, cosines = np.sin(np.radians(yaws)), np.cos(np.radians(yaws))
    centers = 4 * np.column_stack([-sines, 0 * sines, 1 - cosines]) * parallax
    return Poses(Rotation.from_euler("YXZ", angles, degrees=True).inv().as_matrix(), centers)


def write_marker_run(root, lens="pinhole", parallax=True, num_parts=1, doubtful=()):
    """Each part is the same shot, followed by one frame without a pose if there are several."""
    model, params = LENSES[lens]
    zooms = np.linspace(1, 1.3 if lens == "zoom" else 1, NUM_FRAMES)
    cameras = [_camera(model, params, zoom) for zoom in zooms]
    truth = true_poses(parallax)
    pixels = np.array(
        [cameras[i].img_from_cam(truth[i : i + 1].to_cam(MARKERS)) for i in range(NUM_FRAMES)]
    )
    shot = [_draw(xy) for xy in pixels] + [np.zeros((HEIGHT, WIDTH, 3), np.uint8)] * (num_parts > 1)
    root.mkdir(parents=True, exist_ok=True)
    video = write_clip(root / "markers.mp4", shot * num_parts, fps=FPS)

    poses = Poses(truth.cam_from_world @ _TILT.T, truth.centers @ _TILT.T)
    rows = np.arange(0, NUM_FRAMES, KEYFRAME_STEP)
    starts = len(shot) * np.arange(num_parts)
    focals = np.array([camera.mean_focal_length() for camera in cameras])
    frames = [
        FramePoses(
            indices,
            indices / FPS,
            poses,
            focals,
            np.zeros(NUM_FRAMES, bool),
            *np.zeros((2, NUM_FRAMES, 2)),
            np.zeros(NUM_FRAMES, int),
        )
        for indices in starts[:, None] + np.arange(NUM_FRAMES)
    ]
    keyframes = (starts[:, None] + rows).ravel()
    xy = np.tile(pixels[rows].reshape(-1, 2), (num_parts, 1))
    sparse_map = sparse_map_of(
        [_part(number, poses[rows], parallax) for number in range(num_parts)],
        [cameras[row] for row in rows] if lens == "zoom" else cameras[:1],
        np.tile(np.arange(len(rows)) * (lens == "zoom"), num_parts),
        xy,
    )
    keypoints = Keypoints(len(MARKERS) * np.arange(len(keyframes) + 1), xy)
    names = [image_name(index) for index in keyframes]
    images = Correspondences(names, cameras[:1], 0 * keyframes, keypoints, [], keyframes / FPS)
    store = KeyframeStore(root / "store", (WIDTH, HEIGHT))
    store.indices = keyframes.tolist()
    for position, index in enumerate(keyframes):
        write_image(store.image_path(position), shot[index % len(shot)])

    folder = root / "run"
    # Each point gets a colour of its own, so that a mix-up of channels or rows shows.
    findings = [Finding(Kind.DOUBTFUL, np.array(doubtful, int), cause=Cause.JUMP)]
    solved = Solved(sparse_map, frames, findings, [certain(part) for part in frames], [0.0])
    indices = list(range(len(shot) * num_parts))
    tracked = Tracked(store, None, [], False, indices, (), None, [], None, None)
    run = SolvedRun(
        [SolvedInput(video, VideoOptions(), tracked)], InputTimeline(), images, keyframes, solved
    )
    write_results(RunFolder(folder), run, lambda _: _painted(pixels[0]))
    make_report(run, {}).write(folder / "report.json")
    return MarkerRun(folder, video, pixels)


def certain(frames):
    zeros = np.zeros(len(frames.times))
    return FrameTrust(zeros, zeros, zeros.astype(int), zeros.astype(int))


def sparse_map_of(parts, cameras, camera_indices, xy):
    return SparseMap(
        parts=parts,
        cameras=cameras,
        camera_indices=camera_indices,
        xy=xy,
        videos=np.zeros(len(camera_indices), int),
        facts=[LensFacts(zooming=len(cameras) > 1)],
        depth_scales=None,
        loops=np.zeros((0, 2), int),
        loop_accepted=np.zeros(0, bool),
        is_weak=np.zeros(len(camera_indices), bool),
    )


def distances_to_markers(image, xy):
    """From each position to the nearest white blob that the picture really has."""
    gray = image.mean(axis=2)
    count, labels = cv2.connectedComponents((gray > 40).astype(np.uint8))
    rows, columns = np.indices(gray.shape) + 0.5
    sums = [np.bincount(labels.ravel(), (gray * w).ravel(), count)[1:] for w in (columns, rows, 1)]
    blobs = np.column_stack(sums[:2]) / sums[2][:, None]
    return np.linalg.norm(xy[:, None] - blobs, axis=2).min(axis=1)


def _camera(model, params, zoom):
    params = copy.copy(params)
    params[0] *= zoom
    return pycolmap.Camera(model=model, width=WIDTH, height=HEIGHT, params=params)


def _draw(xy):
    grid = np.stack(np.meshgrid(np.arange(WIDTH), np.arange(HEIGHT)), axis=-1) + 0.5
    gray = 255 * np.exp(-((grid[:, :, None] - xy) ** 2).sum(axis=3) / 8).max(axis=2)
    return np.repeat(gray.round().astype(np.uint8)[..., None], 3, axis=2)


def _painted(xy):
    image = np.zeros((HEIGHT, WIDTH, 3), np.uint8)
    image[xy[:, 1].astype(int), xy[:, 0].astype(int)] = COLORS
    return image


def _part(number, poses, parallax):
    images = number * len(poses) + np.arange(len(poses))
    count = len(MARKERS) * parallax
    keypoints = (np.arange(count)[:, None] + len(MARKERS) * images).ravel()
    return Part(
        images=images,
        poses=poses,
        points=(MARKERS[:count] @ _TILT.T),
        track_starts=len(poses) * np.arange(count + 1),
        keypoints=keypoints,
        errors=np.zeros(len(keypoints)),
        is_loop=np.zeros(len(keypoints), bool),
        has_parallax=parallax,
        metric=False,
    )
