"""Small rendered takes and rigs, each rendered once."""

import functools
import json
from dataclasses import replace

import numpy as np
from scipy.spatial.transform import Rotation

from clips import write_clip
from footage import SMALL, frames_of
from vidmap_hloc.evaluation.scenes import on_rig, room_tour, with_wide_lens
from vidmap_hloc.formats.trajectory import read_trajectory
from vidmap_hloc.geometry.alignment import fit_sim3
from vidmap_hloc.geometry.poses import Poses

FRAMES = 36
# Few tracks keep the tests quick.
QUICK = {"tracking.max_tracks": 300, "tracking.max_guides": 100}


def mount(degrees=(0, 0, 0), center=(0, 0, 0)):
    """Yaw, pitch and roll on the rig, and metres from its first camera."""
    turn = Rotation.from_euler("YXZ", [degrees], degrees=True)
    return Poses(turn.inv().as_matrix(), np.array([center], float))


RIGHT = (4, 1, -2), (0.2, 0.01, 0.0)
AROUND = [
    ((93, 2, 1), (0.1, 0, -0.1)),
    ((178, -3, 2), (0, 0.02, -0.2)),
    ((-88, 1, -3), (-0.1, 0, -0.1)),
]


@functools.cache
def _tour():
    return with_wide_lens(room_tour(FRAMES, SMALL))


@functools.cache
def camera_at(degrees=(0, 0, 0), center=(0, 0, 0), focal=None, size=SMALL):
    """A scene and its frames. Do not change them."""
    scene = on_rig(_tour(), mount(degrees, center))
    if focal:
        params = [focal, size[0] / 2, size[1] / 2]
        camera = type(scene.camera)(
            model="SIMPLE_PINHOLE", width=size[0], height=size[1], params=params
        )
        scene = replace(scene, camera=camera)
    return scene, tuple(frames_of(scene))


def clip(path, frames, **keywords):
    path.parent.mkdir(parents=True, exist_ok=True)
    return write_clip(path, [np.ascontiguousarray(frame) for frame in frames], **keywords)


def write_rig(path, *mounts):
    """The reference, and a camera for each mount: a pose, or None to have it estimated."""
    cameras = [{"image_prefix": "0/", "ref_sensor": True}]
    for number, pose in enumerate(mounts, 1):
        cameras.append({"image_prefix": f"{number}/"})
        if pose is not None:
            x, y, z, w = Rotation.from_matrix(pose.cam_from_world[0]).as_quat()
            cameras[-1]["cam_from_rig_rotation"] = [w, x, y, z]
            cameras[-1]["cam_from_rig_translation"] = (
                -pose.cam_from_world[0] @ pose.centers[0]
            ).tolist()
    path.write_text(json.dumps([{"cameras": cameras}]))
    return path


def joint_fit(folder, truths):
    """The largest error in metres after one similarity for all inputs, and metres for each unit.

    `truths` has the true poses of every frame, by the input's name.
    """
    found = np.concatenate([read_trajectory(folder, input=name).poses.centers for name in truths])
    true = np.concatenate([poses.centers for poses in truths.values()])
    assert len(found) == len(true)
    fit = fit_sim3(found, true)
    return fit.errors(found, true).max(), float(fit.scale)


def degrees_between(wxyz, pose):
    found = Rotation.from_quat(np.roll(wxyz, -1))
    return np.degrees((found * Rotation.from_matrix(pose.cam_from_world[0]).inv()).magnitude())
