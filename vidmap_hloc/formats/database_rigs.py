"""The rigs and the frames of a database of COLMAP 3.12 or later."""

import sqlite3
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pycolmap

from vidmap_hloc.formats.colmap_rigs import CAMERA_SENSOR
from vidmap_hloc.formats.database_file import table_names
from vidmap_hloc.geometry.poses import Poses
from vidmap_hloc.geometry.quaternions import from_colmap
from vidmap_hloc.scene.rigs import Rigs
from vidmap_hloc.support.errors import InputError

_TABLES = {"rigs", "rig_sensors", "frames", "frame_data"}
_POSE_BYTES = 7 * 8


def read_rigs(
    connection: sqlite3.Connection, image_ids: np.ndarray, camera_of: np.ndarray, path: Path
) -> Rigs | None:
    """Labelled by their ids, for the cameras in the order of theirs. None if it has no frames."""
    if not table_names(connection) >= _TABLES:
        return None
    query, of_cameras = connection.execute, (CAMERA_SENSOR,)
    frame_of = dict(
        query("SELECT data_id, frame_id FROM frame_data WHERE sensor_type = ?", of_cameras)
    )
    references = dict(
        query("SELECT ref_sensor_id, rig_id FROM rigs WHERE ref_sensor_type = ?", of_cameras)
    )
    others = {
        camera: (rig, pose)
        for camera, rig, pose in query(
            "SELECT sensor_id, rig_id, sensor_from_rig FROM rig_sensors WHERE sensor_type = ?",
            of_cameras,
        )
    }
    if not frame_of.keys() & set(image_ids.tolist()):
        return None
    camera_ids, camera_indices = np.unique(camera_of, return_inverse=True)
    mounts, is_given, rig_ids = Poses.identity(len(camera_ids)), np.ones(len(camera_ids), bool), []
    for index, camera in enumerate(camera_ids.tolist()):
        rig, pose = others.get(camera, (references.get(camera), None))
        rig_ids.append(rig)
        is_given[index] = pose is not None or camera not in others
        if pose is not None:
            mount = _mount(pose, camera, path)
            mounts.cam_from_world[index], mounts.centers[index] = (
                mount.cam_from_world,
                mount.centers,
            )
    rigs = _with_new_ids(rig_ids, path)
    frames = _with_new_ids([frame_of.get(image) for image in image_ids.tolist()], path)
    in_frames = np.unique(np.column_stack([frames, rigs[camera_indices], camera_of]), axis=0)
    if len(in_frames) < len(frames) or len(np.unique(in_frames[:, :2], axis=0)) > len(
        np.unique(frames)
    ):
        raise InputError(
            f"The database {path} has a frame with two images of one camera, or of two rigs. "
            "Run `colmap rig_configurator` again."
        )
    is_reference = ~np.isin(camera_ids, list(others))
    labels = [f"camera {camera_id}" for camera_id in camera_ids]
    return Rigs(frames, rigs, is_reference, is_given, mounts, labels)


def _mount(blob: object, camera: int, path: Path) -> Poses:
    if isinstance(blob, bytes) and len(blob) == _POSE_BYTES:
        row = np.frombuffer(blob, "<f8")[None]
        if (np.abs(row) < 1e9).all() and np.linalg.norm(row[0, :4]) > 0.5:
            return Poses.of_translations(from_colmap(row[:, :4]), row[:, 4:])
    raise InputError(
        f"The database {path} is damaged: cannot read the sensor_from_rig of camera {camera}. "
        "Run `colmap rig_configurator` again."
    )


def _with_new_ids(ids: list[object], path: Path) -> np.ndarray:
    """For what older tools have added without one."""
    if not all(value is None or (isinstance(value, int) and 0 <= value < 2**30) for value in ids):
        raise InputError(f"The database {path} is damaged: cannot read the id of a rig or a frame.")
    known = np.array([-1 if value is None else value for value in ids])
    return np.where(known < 0, max(0, known.max()) + np.cumsum(known < 0), known)


def add_rigs(path: Path, models: Sequence[pycolmap.Reconstruction]) -> None:
    """Gives a database the rigs and frames of its models. pycolmap brings it to its own schema."""
    rigs = {rig_id: rig for model in models[::-1] for rig_id, rig in model.rigs.items()}
    with pycolmap.Database.open(path) as database, pycolmap.DatabaseTransaction(database):
        rig_of: dict[int, int] = {}
        for rig in sorted(rigs.values(), key=lambda rig: -rig.num_sensors()):
            database.write_rig(rig, use_rig_id=True)
            rig_of |= {sensor.id: rig.rig_id for sensor in rig.sensor_ids()}
        for frame in (frame for model in models for frame in model.frames.values()):
            database.write_frame(frame, use_frame_id=True)
        posed = {image_id for model in models for image_id in model.images}
        for image in database.read_all_images():
            if image.image_id in posed:
                continue
            if image.camera_id not in rig_of:
                rig = pycolmap.Rig()
                rig.add_ref_sensor(image.data_id.sensor_id)
                rig_of[image.camera_id] = database.write_rig(rig)
            frame = pycolmap.Frame(rig_id=rig_of[image.camera_id])
            frame.add_data_id(image.data_id)
            database.write_frame(frame)
