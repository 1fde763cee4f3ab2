"""Sequences of ETH3D-SLAM, EuRoC and TUM RGB-D, read as their publishers lay them out."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from vidmap_hloc.formats.text import read_lines, split_fields
from vidmap_hloc.formats.trajectory import read_trajectory
from vidmap_hloc.geometry.poses import Poses, Trajectory
from vidmap_hloc.support.errors import InputError
from vidmap_hloc.support.natural_order import natural_key
from vidmap_hloc.video.images import IMAGE_SUFFIXES, list_files

ETH3D, EUROC, TUM = "ETH3D-SLAM", "EuRoC", "TUM RGB-D"
_EUROC_TRUTH = "mav0/state_groundtruth_estimate0/data.csv"
# fx fy cx cy k1 k2 p1 p2 k3, which TUM publishes apart from the sequences.
_TUM_CAMERAS = {
    "freiburg1": [517.3, 516.5, 318.6, 255.3, 0.2624, -0.9531, -0.0054, 0.0026, 1.1633],
    "freiburg2": [520.9, 521.0, 325.1, 249.7, 0.2312, -0.7849, -0.0033, -0.0001, 0.9172],
    "freiburg3": [535.4, 539.2, 320.1, 247.6],
}
_MODEL_OF_COUNT = {4: "PINHOLE", 8: "OPENCV", 9: "FULL_OPENCV"}


@dataclass(frozen=True)
class PublishedSequence:
    name: str
    dataset: str
    frames: Path  # the folder of images
    times: np.ndarray  # of each image in it, in seconds on the ground truth's clock
    truth: Trajectory  # of the camera
    intrinsics: list[float] | None  # in OpenCV's order, with the first pixel's centre at 0

    def camera_line(self, size: tuple[int, int]) -> str:
        """For `vidmap run --camera`."""
        if self.intrinsics is None or len(self.intrinsics) not in _MODEL_OF_COUNT:
            raise InputError(
                f"The calibration of {self.name} is unknown. Keep the published files and folder "
                "name, or leave out --calibrated."
            )
        model = _MODEL_OF_COUNT[len(self.intrinsics)]
        fx, fy, cx, cy, *distortion = self.intrinsics
        rational = [0, 0, 0] if model == "FULL_OPENCV" else []
        return " ".join(
            map(str, [model, *size, fx, fy, cx + 0.5, cy + 0.5, *distortion, *rational])
        )


def find_published_sequences(data: Path) -> list[PublishedSequence]:
    """All that have a ground truth: `data` itself, or up to two folders down."""
    found = []
    for folder in sorted([data, *data.glob("*/"), *data.glob("*/*/")]):
        if (folder / _EUROC_TRUTH).is_file():
            found.append(_read_euroc(folder))
        elif (folder / "rgb.txt").is_file() and (folder / "groundtruth.txt").is_file():
            found.append(_read_tum_layout(folder))
    if not found:
        raise InputError(
            f"{data} holds no sequence with a ground truth. Unpack each into a folder of its own, "
            f"with rgb.txt and groundtruth.txt, or with {_EUROC_TRUTH}."
        )
    return found


def _read_tum_layout(folder: Path) -> PublishedSequence:
    name, calibration = folder.resolve().name, folder / "calibration.txt"
    dataset = TUM
    intrinsics = next((values for key, values in _TUM_CAMERAS.items() if key in name), None)
    if calibration.is_file():
        dataset, intrinsics = ETH3D, _numbers(_text(calibration), calibration)
    times = _frame_times(folder / "rgb.txt", folder / "rgb")
    truth = read_trajectory(folder / "groundtruth.txt")
    return PublishedSequence(name, dataset, folder / "rgb", times, truth, intrinsics)


def _read_euroc(folder: Path) -> PublishedSequence:
    camera = folder / "mav0" / "cam0"
    sensor = camera / "sensor.yaml"

    def listed(key: str, count: int) -> list[float]:
        match = re.search(rf"\b{key}:\s*\[([^]]*)]", _text(sensor))
        if match is None or len(values := _numbers(match[1], sensor)) != count:
            raise InputError(f"{sensor} lacks {count} numbers for {key}. Download it again.")
        return values

    # The ground truth is of the body, and the camera sits 7 cm away.
    body_from_cam = np.reshape(listed("data", 16), (4, 4))
    body = read_trajectory(folder / _EUROC_TRUTH)
    poses = Poses(
        body_from_cam[:3, :3].T @ body.poses.cam_from_world,
        body.poses.to_world(body_from_cam[:3, 3]),
    )
    return PublishedSequence(
        folder.resolve().name,
        EUROC,
        camera / "data",
        _frame_times(camera / "data.csv", camera / "data") / 1e9,
        Trajectory(body.times, poses),
        listed("intrinsics", 4) + listed("distortion_coefficients", 4),
    )


def _frame_times(listing: Path, frames: Path) -> np.ndarray:
    """In the order in which `vidmap run` reads the folder."""
    rows = [split_fields(line) for _, line in read_lines(listing, "list of frames")]
    listed = {Path(row[-1]).name: row[0] for row in rows}
    names = sorted(list_files(frames, IMAGE_SUFFIXES), key=natural_key) if frames.is_dir() else []
    if len(names) < 2:
        raise InputError(f"{frames} lacks the images. Unpack the whole sequence.")
    # All three datasets also name an image by its time.
    return np.array(_numbers(" ".join(listed.get(n, Path(n).stem) for n in names), listing))


def _text(path: Path) -> str:
    return " ".join(line for _, line in read_lines(path, "calibration"))


def _numbers(text: str, path: Path) -> list[float]:
    try:
        return [float(field) for field in text.replace(",", " ").split()]
    except ValueError as error:
        raise InputError(f"Cannot read {path} ({error}). Download the sequence again.") from None
