"""The inputs of the benchmark of takes and rigs: cut from the sequences, or rendered."""

import itertools
import json
from pathlib import Path

import av
import cv2
import numpy as np
from scipy.spatial.transform import Rotation

from harness import Sequence
from vidmap_hloc.evaluation.rendering import ENCODER_OPTIONS, Scene, write_sequence
from vidmap_hloc.formats.atomic import atomic_path
from vidmap_hloc.formats.trajectory import read_trajectory, write_tum
from vidmap_hloc.geometry.poses import Poses, Trajectory
from vidmap_hloc.geometry.quaternions import to_colmap


def take(
    source: Sequence, work: Path, frames: range, crop: float = 1.0, gamma: float = 1.0
) -> Sequence:
    """These frames, backwards if they fall. The middle `crop` of each is enlarged to its size."""
    name = f"{source.name}_{frames.start}_{frames.stop}_{crop}_{gamma}"
    made = Sequence(work / "takes" / name)
    if made.video.exists():
        return made
    with av.open(str(source.video)) as original:
        rate = original.streams.video[0].average_rate
        decoded = itertools.islice(original.decode(video=0), min(frames), max(frames) + 1)
        pictures = [frame.to_ndarray(format="rgb24") for frame in decoded][:: frames.step]
    assert rate is not None
    height, width = pictures[0].shape[:2]
    top, left = round(height * (1 - crop) / 2), round(width * (1 - crop) / 2)
    tones = np.rint(255 * np.linspace(0, 1, 256) ** gamma).astype(np.uint8)
    truth = read_trajectory(source.groundtruth)
    rows = np.abs(truth.times[:, None] - np.array(frames) / float(rate)).argmin(axis=0)
    write_tum(made.groundtruth, Trajectory(np.arange(len(frames)) / float(rate), truth.poses[rows]))
    with atomic_path(made.video) as path, av.open(str(path), "w") as container:
        stream = container.add_stream("libx264", rate, ENCODER_OPTIONS)
        assert isinstance(stream, av.VideoStream)
        stream.width, stream.height, stream.pix_fmt = width, height, "yuv420p"
        for picture in pictures:
            shown = cv2.LUT(picture[top : height - top, left : width - left], tones)
            container.mux(
                stream.encode(av.VideoFrame.from_ndarray(shown.astype(np.uint8), format="rgb24"))
            )
        container.mux(stream.encode())
    return made


def rendered(scene: Scene, work: Path, name: str) -> Sequence:
    made = Sequence(work / "rendered" / name)
    if not made.video.exists():
        write_sequence(scene, made.folder)
    return made


def four_ways(seed: int) -> Poses:
    """Front, right, back and left, each 10 cm out and a few degrees askew."""
    askew = np.random.default_rng(seed).normal(0, 3, (4, 3)) * (np.arange(4) > 0)[:, None]
    turns = Rotation.from_euler("YXZ", askew + np.outer(np.arange(4), [90, 0, 0]), degrees=True)
    return Poses(turns.inv().as_matrix(), turns.apply([0, 0, 0.1]) - [0, 0, 0.1])


def stereo_mounts(sequence: Sequence) -> Poses:
    matrix = np.loadtxt(sequence.folder / "left_from_right.txt")
    return Poses.joined([Poses.identity(1), Poses(matrix[None, :3, :3].mT, matrix[None, :3, 3])])


def write_rig(path: Path, mounts: Poses, are_given: bool) -> Path:
    """The first camera is the reference."""
    cameras: list[dict[str, object]] = [{"image_prefix": f"{k}/"} for k in range(len(mounts))]
    cameras[0]["ref_sensor"] = True
    for k in range(1, len(mounts)) if are_given else ():
        cameras[k]["cam_from_rig_rotation"] = to_colmap(mounts.cam_from_world)[k].tolist()
        cameras[k]["cam_from_rig_translation"] = mounts.translations[k].tolist()
    path.write_text(json.dumps([{"cameras": cameras}]))
    return path
