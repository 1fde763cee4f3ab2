"""The rigs and the frames of a COLMAP model."""

import struct
from pathlib import Path

import numpy as np
import pycolmap

from vidmap_hloc.geometry.poses import Poses
from vidmap_hloc.geometry.quaternions import to_colmap
from vidmap_hloc.scene.rigs import Rigs
from vidmap_hloc.scene.sparse_map import Part

RIG_FILES = "rigs.bin", "frames.bin"
CAMERA_SENSOR = int(pycolmap.SensorType.CAMERA)


def write_rigs(
    folder: Path,
    part: Part,
    rigs: Rigs,
    camera_indices: np.ndarray,
    image_ids: np.ndarray,
    camera_ids: np.ndarray,
) -> np.ndarray:
    """The labels of `rigs` are the ids. Returns the cameras that the files name.

    A camera whose mount is not known becomes a rig of its own.
    """
    count, cameras = len(camera_ids), camera_indices[part.images]
    mounts = part.mounts or Poses.identity(count)
    is_alone = np.isnan(mounts.centers[:, 0]) | (rigs.is_shared & (part.mounts is None))
    mounts = Poses(mounts.cam_from_world, np.nan_to_num(mounts.centers))
    rig_ids = np.where(is_alone, rigs.of_cameras.max() + 1 + np.arange(count), rigs.of_cameras)
    own_frames = rigs.frames.max() + 1 + part.images
    frame_ids = np.where(is_alone[cameras], own_frames, rigs.frames[part.images])
    records, references = [], np.arange(count)
    for rig_id, members in _groups(rig_ids):
        if np.isin(members, cameras).any():
            members = members[np.argsort(~rigs.is_reference[members], kind="stable")]
            references[members] = members[0]
            records.append(_rig_bytes(rig_id, camera_ids[members], mounts[members]))
    (folder / RIG_FILES[0]).write_bytes(struct.pack("<Q", len(records)) + b"".join(records))

    poses = _pose_rows(mounts[references[cameras]].on(mounts[cameras].inverse().on(part.poses)))
    records = []
    for frame_id, rows in _groups(frame_ids):
        head = struct.pack(
            "<II7dI", frame_id, rig_ids[cameras[rows[0]]], *poses[rows[0]], len(rows)
        )
        data = zip(camera_ids[cameras[rows]], image_ids[part.images[rows]], strict=True)
        records.append(head + b"".join(struct.pack("<iIQ", CAMERA_SENSOR, *ids) for ids in data))
    (folder / RIG_FILES[1]).write_bytes(struct.pack("<Q", len(records)) + b"".join(records))
    return np.flatnonzero(np.isin(rig_ids, rig_ids[cameras]))


def _groups(labels: np.ndarray) -> list[tuple[int, np.ndarray]]:
    order = np.argsort(labels, kind="stable")
    values, starts = np.unique(labels[order], return_index=True)
    return list(zip(values.tolist(), np.split(order, starts[1:]), strict=True))


def _pose_rows(poses: Poses) -> np.ndarray:
    return np.column_stack([to_colmap(poses.cam_from_world), poses.translations])


def _rig_bytes(rig_id: int, camera_ids: np.ndarray, mounts: Poses) -> bytes:
    """The reference comes first."""
    rows = _pose_rows(mounts.on(mounts[:1].inverse()))
    others = (
        struct.pack("<iIB7d", CAMERA_SENSOR, camera_id, True, *row)
        for camera_id, row in zip(camera_ids[1:], rows[1:], strict=True)
    )
    return struct.pack("<IIiI", rig_id, len(rows), CAMERA_SENSOR, camera_ids[0]) + b"".join(others)
