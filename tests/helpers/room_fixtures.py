"""A short rendered take, as a video and as a folder of images."""

from dataclasses import replace

import cv2
import pytest

from vidmap_hloc.evaluation.rendering import write_sequence
from vidmap_hloc.evaluation.scenes import demo_room
from vidmap_hloc.geometry.poses import Trajectory


@pytest.fixture(scope="session")
def room_scene():
    scene = demo_room(frames=70, size=(320, 240))
    path = scene.trajectory
    return replace(scene, trajectory=Trajectory(path.times[:10], path.poses[:10]))


@pytest.fixture(scope="session")
def room_folder(room_scene, tmp_path_factory):
    """video.mp4, groundtruth.txt, camera.txt, and take/N.png in images/ and depth/."""
    folder = tmp_path_factory.mktemp("room")
    write_sequence(room_scene, folder, depth=True)
    for kind in ("images", "depth"):
        (folder / kind / "take").mkdir(parents=True)
    for index in range(len(room_scene)):
        bgr = room_scene.render(index)[0][..., ::-1]
        name = f"take/{index + 5}.png"
        cv2.imwrite(str(folder / "images" / name), bgr)
        (folder / f"depth/{index:06d}.png").rename(folder / "depth" / name)
    return folder


@pytest.fixture(scope="session")
def room_names(room_scene):
    return [f"take/{index + 5}.png" for index in range(len(room_scene))]
