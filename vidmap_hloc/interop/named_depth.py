"""Depth priors from a folder whose files are named after the images."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from vidmap_hloc.scene.correspondences import Correspondences
from vidmap_hloc.support.errors import InputError
from vidmap_hloc.support.threads import parallel_map
from vidmap_hloc.video.depth import DepthFolder, sample_depth_prior


def with_depth(
    correspondences: Correspondences, path: Path, units_per_metre: float | None, threads: int
) -> tuple[Correspondences, list[str]]:
    """The correspondences with depth at their keypoints, and warnings about the folder."""
    folder, keypoints = DepthFolder(path, None, units_per_metre), correspondences.keypoints
    per_image = np.split(keypoints.xy, keypoints.offsets[1:-1])

    def sample(image: int) -> np.ndarray:
        depth_map = folder.read(None, correspondences.names[image])
        if depth_map is None:
            return np.zeros((2, len(per_image[image])), np.float32)
        camera = correspondences.cameras[correspondences.camera_indices[image]]
        size = camera.width, camera.height
        return np.stack(sample_depth_prior(depth_map, per_image[image] - 0.5, size))

    depth, sigma = np.hstack(list(parallel_map(sample, range(len(per_image)), threads)))
    if not depth.any():
        name = correspondences.names[0]
        raise InputError(
            f"{path} has no depth for any image. Name the files after the images, "
            f"as in {name}.png or {Path(name).with_suffix('.png').as_posix()}."
        )
    keypoints = replace(keypoints, depth=depth, depth_sigma=sigma, depth_focal=None)
    return replace(correspondences, keypoints=keypoints), folder.warnings
