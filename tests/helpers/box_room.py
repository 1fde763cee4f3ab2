"""A walk through a papered box, seen along any rays. It uses none of the product's cameras."""

import cv2
import numpy as np
from scipy.spatial.transform import Rotation

from clips import texture
from vidmap_hloc.geometry.poses import Poses, Trajectory

HALF_SIDES = np.array([3.0, 1.5, 3.0])
_TEXELS = 512


def walk(count=30, turn=0.7, tilt=0.15):
    t = np.linspace(0, 1, count)
    centers = np.column_stack([1.2 * np.sin(3 * t) - 0.6, 0.2 * np.sin(6 * t), 2 * t - 1])
    angles = np.column_stack([turn * np.sin(3 * t), tilt * np.sin(5 * t), 0.1 * np.sin(4 * t)])
    world_from_cam = Rotation.from_euler("YXZ", angles).as_matrix()
    return Trajectory(np.arange(count) / 30, Poses(world_from_cam.mT, centers))


def wall_points(rays, poses, index):
    """Where rays (..., 3) of one camera meet the box, and on which axis."""
    rays = rays @ poses.cam_from_world[index] + 1e-12
    reach = (np.sign(rays) * HALF_SIDES - poses.centers[index]) / rays
    return poses.centers[index] + rays * reach.min(axis=-1, keepdims=True), reach.argmin(axis=-1)


def render(trajectory, rays_of):
    """`rays_of` gives the rays (H, W, 3) of the frame with an index."""
    size = _TEXELS, 6 * _TEXELS
    paper = cv2.addWeighted(texture(size, 0, 9), 0.6, texture(size, 1, 30), 0.4, 0)
    frames = []
    for index in range(len(trajectory.times)):
        points, axis = wall_points(rays_of(index), trajectory.poses, index)
        normal, u, v = (np.choose((axis + k) % 3, np.moveaxis(points, -1, 0)) for k in range(3))
        u, v = (_TEXELS * (0.5 + side / 6.1) for side in (u, v))
        v += _TEXELS * (2 * axis + (normal > 0))
        frames.append(cv2.remap(paper, np.float32(u), np.float32(v), cv2.INTER_LINEAR))
    return frames


def offsets(width, height):
    """Of the pixels' centres from the middle of the picture."""
    return np.meshgrid(np.arange(width) + 0.5 - width / 2, np.arange(height) + 0.5 - height / 2)


def pinhole_rays(x, y, focal):
    return np.stack([x, y, np.full_like(x, focal)], axis=-1)


def sphere_rays(x, y, width):
    around, down = 2 * np.pi * x / width, 2 * np.pi * y / width
    return np.stack(
        [np.cos(down) * np.sin(around), np.sin(down), np.cos(down) * np.cos(around)], -1
    )


def fisheye_rays(x, y, focal):
    radius = np.hypot(x, y)
    across = np.sin(radius / focal) / radius
    return np.stack([across * x, across * y, np.cos(radius / focal)], axis=-1)
