"""Trajectory files: TUM, KITTI, EuRoC and COLMAP models."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pycolmap

from vidmap_hloc.formats.atomic import write_text
from vidmap_hloc.formats.run_folder import RunFolder, image_folder
from vidmap_hloc.formats.text import read_lines, split_fields
from vidmap_hloc.geometry.poses import Poses, Trajectory
from vidmap_hloc.geometry.quaternions import from_matrices, to_matrices
from vidmap_hloc.support.errors import InputError, ReconstructionError
from vidmap_hloc.support.listing import list_some

POSE_COLUMNS = 8
KITTI_COLUMNS = 12
EUROC_COLUMNS = 17  # the pose, then velocity and biases
MIN_NANOSECONDS = 1e14  # no time in seconds is this large, and no time since the epoch smaller
MAX_MAGNITUDE = 1e30  # leaves room to square
ROTATION_TOLERANCE = 0.02  # admits values rounded to two decimals
TUM_ORDER, EUROC_ORDER = "xyzw", "wxyz"
LAYOUTS = "Give TUM (time x y z qx qy qz qw), KITTI (12 numbers a row) or EuRoC CSV."


@dataclass(frozen=True)
class UntimedTrajectory(Trajectory):
    """From a source with no clock: `times` holds frame indices."""


def write_tum(path: Path | str, trajectory: Trajectory, remark: str = "") -> None:
    """One line `time x y z qx qy qz qw` for each pose, world-from-camera."""
    times, poses = trajectory.times, trajectory.poses
    finite = np.isfinite(np.column_stack([times, poses.centers])).all(axis=1)
    finite &= np.isfinite(poses.cam_from_world).all(axis=(1, 2))
    if not finite.all():
        raise ReconstructionError(
            f"Pose {np.argmin(finite)} is not finite, so {path} was not written."
        )
    quaternions = from_matrices(poses.world_from_cam)
    rows = np.column_stack([times, poses.centers, quaternions]).tolist()
    line = "{:z.6f}" + " {:z.9f}" * 7 + "\n"
    write_text(path, (remark and f"# {remark}\n") + "".join(line.format(*row) for row in rows))


def read_trajectory(path: Path | str, *, input: str | None = None) -> Trajectory:
    """Read a TUM, KITTI or EuRoC file, a COLMAP model, or an output folder of `vidmap run`.

    KITTI files and COLMAP models give an `UntimedTrajectory`. `input` chooses among the inputs of a
    run, or the image folders of a model.
    """
    path = Path(path)
    if not path.is_dir():
        if input is not None:
            raise InputError(
                f"{path} is one trajectory. Give the run's folder, or leave out --input."
            )
        return _read_table(path)
    run = RunFolder(path)
    if input is not None and run.trajectory.exists():
        return _read_table(_input_trajectory(run, input))
    if run.trajectory.exists():
        return _read_table(run.trajectory)
    for folder in (path, path / "0", run.sparse, run.model(0)):
        if (folder / "images.bin").exists() or (folder / "images.txt").exists():
            return _read_model(folder, input)
    raise InputError(
        f"The folder {path} holds neither trajectory.txt nor a COLMAP model. "
        "Give the path of the trajectory file."
    )


def _input_trajectory(run: RunFolder, name: str) -> Path:
    known = {
        path.stem: path for path in sorted(run.of_input("*").trajectory().parent.glob("*.txt"))
    }
    if name not in known:
        remedy = f"Choose from {', '.join(known)}." if known else "It has one: leave out --input."
        raise InputError(f"{run.path} has no trajectory of an input {name!r}. {remedy}")
    return known[name]


def _read_table(path: Path) -> Trajectory:
    header, line_numbers, table = _read_numbers(path)
    if table.shape[1] == KITTI_COLUMNS:
        matrices = table.reshape(-1, 3, 4)
        rotations = matrices[:, :, :3]
        skew = np.abs(rotations @ rotations.transpose(0, 2, 1) - np.eye(3)).max(axis=(1, 2))
        is_bad = (skew > ROTATION_TOLERANCE) | (np.linalg.det(rotations) < 0)
        _refuse(path, line_numbers[is_bad], f"holds no rotation matrix. {LAYOUTS}")
        poses = Poses(to_matrices(from_matrices(rotations)).transpose(0, 2, 1), matrices[:, :, 3])
        return UntimedTrajectory(np.arange(len(table), dtype=float), poses)

    in_nanoseconds = table.shape[1] == EUROC_COLUMNS or table[0, 0] > MIN_NANOSECONDS
    order = _quaternion_order(header, path) or (EUROC_ORDER if in_nanoseconds else TUM_ORDER)
    quaternions = table[:, [4 + order.index(axis) for axis in TUM_ORDER]]
    is_bad = np.abs(np.linalg.norm(quaternions, axis=1) - 1) > ROTATION_TOLERANCE
    _refuse(path, line_numbers[is_bad], f"holds no unit quaternion. {LAYOUTS}")

    # Recorders sometimes write a sample twice.
    _, rows = np.unique(table, axis=0, return_index=True)
    times = table[rows, 0] / (1e9 if in_nanoseconds else 1)
    is_repeat = np.diff(times, prepend=-np.inf) == 0
    if is_repeat.mean() > 0.01:
        problem = "repeats the time of another pose. Write the times with all their digits."
        _refuse(path, line_numbers[rows[is_repeat]], problem)
    rows = rows[~is_repeat]
    cam_from_world = to_matrices(quaternions[rows]).transpose(0, 2, 1)
    return Trajectory(times[~is_repeat], Poses(cam_from_world, table[rows, 1:4]))


def _read_numbers(path: Path) -> tuple[list[str], np.ndarray, np.ndarray]:
    """The column names if there are any, each row's line number, and the rows."""
    header: list[str] = []
    rows: dict[int, list[float]] = {}
    width = 0
    for number, line in read_lines(path, "trajectory"):
        try:
            fields = split_fields(line)
        except InputError as error:
            raise InputError(f"Line {number} of {path}: {error}") from None
        try:
            rows[number] = [float(field) for field in fields]
        except ValueError:
            words = [field for field in fields if not _is_number(field)]
            if rows or 2 * len(words) < len(fields):
                raise InputError(
                    f"Line {number} of {path} has {words[0][:40]!r} in place of a number. {LAYOUTS}"
                ) from None
            header = fields
            continue
        width = width or len(fields)
        if len(fields) != width or width not in (POSE_COLUMNS, KITTI_COLUMNS, EUROC_COLUMNS):
            unlike = f", unlike the {width} of earlier lines" if len(fields) != width else ""
            raise InputError(
                f"Line {number} of {path} has {len(fields)} numbers{unlike}. {LAYOUTS}"
            )
    if not rows:
        raise InputError(f"{path} holds no poses. {LAYOUTS}")
    line_numbers, table = np.array(list(rows)), np.array(list(rows.values()))
    is_bad = ~(np.abs(table) < MAX_MAGNITUDE).all(axis=1)
    _refuse(path, line_numbers[is_bad], "is not finite. Leave out the frames that have no pose.")
    return header, line_numbers, table


def _quaternion_order(header: list[str], path: Path) -> str | None:
    """The order that column names such as `qw` or `q_RS_w []` give, if they do."""
    names = [name.split("[")[0].strip().lower() for name in header]
    names = [name for name in names if name]
    order = "".join(name[-1] for name in names if name.startswith("q"))
    if sorted(order) != sorted(TUM_ORDER):
        return None
    axes = "".join(name[-1] for name in names[1:POSE_COLUMNS])
    if axes != "xyz" + order or names[1].startswith("q"):
        raise InputError(f"The columns of {path} are in an unknown order. {LAYOUTS}")
    return order


def _is_number(field: str) -> bool:
    try:
        float(field)
    except ValueError:
        return False
    return True


def _refuse(path: Path, bad_lines: np.ndarray, problem: str) -> None:
    if len(bad_lines):
        raise InputError(f"Line {bad_lines.min()} of {path} {problem}")


def _read_model(folder: Path, input: str | None) -> Trajectory:
    try:
        model = pycolmap.Reconstruction(folder)
    except (ValueError, RuntimeError, IndexError, MemoryError):
        raise InputError(
            f"Cannot read the COLMAP model in {folder}. "
            "Check that its cameras, images and points3D files are there and whole."
        ) from None
    images = [image for image in model.images.values() if image.has_pose]
    if input is not None:
        folders = {Path(image.name).parent.as_posix() for image in images}
        chosen = input if input in folders else image_folder(input)
        images = [image for image in images if Path(image.name).parent.as_posix() == chosen]
        if folders and not images:
            known = list_some(sorted(folders))
            raise InputError(
                f"The model in {folder} has no images in {input!r}. Choose from {known}."
            )
    if not images:
        raise InputError(f"The COLMAP model in {folder} has no posed image. Give another model.")
    stamps = np.array([_number_in_name(image.name, folder) for image in images])
    stamps, order = np.unique(stamps, return_index=True)
    if len(stamps) < len(images):
        raise InputError(
            f"Several images in {folder} have the same number. Choose one folder with --input."
        )
    rotations = np.array([image.cam_from_world().rotation.matrix() for image in images])
    poses = Poses(rotations, np.array([image.projection_center() for image in images]))[order]
    # EuRoC names its images by nanoseconds, TUM by seconds.
    if stamps[0] > MIN_NANOSECONDS:
        return Trajectory(stamps / 1e9, poses)
    return Trajectory(stamps, poses) if (stamps % 1).any() else UntimedTrajectory(stamps, poses)


def _number_in_name(name: str, folder: Path) -> float:
    match = re.search(r"\d+(\.\d+)?$", Path(name).stem)
    if match is None:
        raise InputError(
            f"The name of the image {name} in {folder} does not end in a frame number. "
            "Name the images by frame index, as in 000042.jpg."
        )
    return float(match[0])
