"""A small rendered clip that `vidmap run` solves in a second or two."""

import functools
from dataclasses import replace

from clips import write_clip
from vidmap_hloc.evaluation.scenes import demo_room
from vidmap_hloc.geometry.poses import Trajectory

ROOM_FRAMES = 24


@functools.cache
def _frames():
    scene = demo_room(frames=90, size=(240, 180))
    times, poses = scene.trajectory.times, scene.trajectory.poses
    scene = replace(scene, trajectory=Trajectory(times[:ROOM_FRAMES], poses[:ROOM_FRAMES]))
    return [scene.render(index)[0] for index in range(ROOM_FRAMES)]


def write_room_clip(path, fps=30):
    path.parent.mkdir(parents=True, exist_ok=True)
    return write_clip(path, _frames(), fps=fps)
