"""The rigs and the frames of a COLMAP model."""

import numpy as np
import pycolmap

from vidmap_hloc.geometry.poses import Poses
from vidmap_hloc.scene.rigs import Rigs
from vidmap_hloc.scene.sparse_map import Part

RIG_FILES = "rigs.bin", "frames.bin"
CAMERA_SENSOR = int(pycolmap.SensorType.CAMERA)


def add_rigs(
    model: pycolmap.Reconstruction,
    part: Part,
    rigs: Rigs,
    cameras: list[pycolmap.Camera],
    lenses: np.ndarray,
    image_ids: np.ndarray,
) -> np.ndarray:
    """Add the cameras, rigs and frames of the part's images, and return each one's frame id.

    `lenses` are the images' indices into `cameras`, and the labels of `rigs` are the ids. A camera
    whose mount is not known becomes a rig of its own.
    """
    count = len(cameras)
    mounts = part.mounts or Poses.identity(count)
    is_alone = np.isnan(mounts.centers[:, 0]) | (rigs.is_shared & (part.mounts is None))
    mounts = Poses(mounts.cam_from_world, np.nan_to_num(mounts.centers))
    rig_ids = np.where(is_alone, rigs.of_cameras.max() + 1 + np.arange(count), rigs.of_cameras)
    own_frames = rigs.frames.max() + 1 + part.images
    frame_ids = np.where(is_alone[lenses], own_frames, rigs.frames[part.images])
    references = np.arange(count)
    for rig_id, members in _groups(rig_ids):
        if np.isin(members, lenses).any():
            members = members[np.argsort(~rigs.is_reference[members], kind="stable")]
            references[members] = members[0]
            _add_rig(model, rig_id, [cameras[member] for member in members], mounts[members])

    poses = as_rigid(mounts[references[lenses]].on(mounts[lenses].inverse().on(part.poses)))
    for frame_id, rows in _groups(frame_ids):
        frame = pycolmap.Frame(frame_id=frame_id, rig_id=rig_ids[lenses[rows[0]]])
        frame.rig_from_world = poses[rows[0]]
        for row in rows:
            frame.add_data_id(pycolmap.data_t(cameras[lenses[row]].sensor_id, image_ids[row]))
        model.add_frame(frame)
    return frame_ids


def as_rigid(poses: Poses) -> list[pycolmap.Rigid3d]:
    """Each `cam_from_world`."""
    return list(map(pycolmap.Rigid3d, np.dstack([poses.cam_from_world, poses.translations])))


def _groups(labels: np.ndarray) -> list[tuple[int, np.ndarray]]:
    order = np.argsort(labels, kind="stable")
    values, starts = np.unique(labels[order], return_index=True)
    return list(zip(values.tolist(), np.split(order, starts[1:]), strict=True))


def _add_rig(
    model: pycolmap.Reconstruction, rig_id: int, cameras: list[pycolmap.Camera], mounts: Poses
) -> None:
    """The reference comes first."""
    rig = pycolmap.Rig(rig_id=rig_id)
    rig.add_ref_sensor(cameras[0].sensor_id)
    for camera, mount in zip(
        cameras[1:], as_rigid(mounts[1:].on(mounts[:1].inverse())), strict=True
    ):
        rig.add_sensor(camera.sensor_id, mount)
    for camera in cameras:
        model.add_camera(camera)
    model.add_rig(rig)
