"""Trajectory files: TUM, KITTI, EuRoC and COLMAP models."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pycolmap

from vidmap_hloc.formats.atomic import write_text
from vidmap_hloc.formats.pose_table import MIN_NANOSECONDS, read_pose_table
from vidmap_hloc.formats.run_folder import RunFolder, image_folder
from vidmap_hloc.formats.tables.rows import Warn, log_warning
from vidmap_hloc.geometry.poses import Poses, Trajectory
from vidmap_hloc.geometry.quaternions import from_matrices
from vidmap_hloc.support.errors import InputError, ReconstructionError
from vidmap_hloc.support.listing import list_some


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


def read_trajectory(
    path: Path | str, *, input: str | None = None, warn: Warn = log_warning
) -> Trajectory:
    """Read a TUM, KITTI or EuRoC file, a COLMAP model, or an output folder of `vidmap run`.

    KITTI files and COLMAP models give an `UntimedTrajectory`. `input` chooses among the inputs of a
    run, or the image folders of a model. `warn` is told of the rows that are left out.
    """
    path = Path(path)
    if not path.is_dir():
        if input is not None:
            raise InputError(
                f"{path} is one trajectory. Give the run's folder, or leave out --input."
            )
        return _read_table(path, warn)
    run = RunFolder(path)
    if input is not None and run.trajectory.exists():
        return _read_table(_input_trajectory(run, input), warn)
    if run.trajectory.exists():
        return _read_table(run.trajectory, warn)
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


def _read_table(path: Path, warn: Warn) -> Trajectory:
    times, poses, is_timed = read_pose_table(path, warn)
    return Trajectory(times, poses) if is_timed else UntimedTrajectory(times, poses)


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
