"""COLMAP gives each frame without EXIF a camera of its own, though a video has one lens."""

from dataclasses import replace

import numpy as np
import pycolmap

from vidmap_hloc.interop.provenance import Sequences
from vidmap_hloc.scene.correspondences import Correspondences
from vidmap_hloc.scene.match_set import MatchSet
from vidmap_hloc.scene.sparse_map import SparseMap


def share_cameras(correspondences: Correspondences, sequences: Sequences) -> Correspondences:
    """Merge the equal cameras of a video that each serve a single image."""
    uses = np.bincount(correspondences.camera_indices)
    lens_of: dict[object, int] = {}
    cameras: list[pycolmap.Camera] = []
    indices = []
    for image, index in enumerate(correspondences.camera_indices.tolist()):
        camera = correspondences.cameras[index]
        key: object = index
        if uses[index] == 1 and sequences.is_ordered[image]:
            size = camera.width, camera.height
            key = sequences.labels[image], camera.model.name, size, camera.params.tobytes()
        if key not in lens_of:
            lens_of[key] = len(cameras)
            cameras.append(camera)
        indices.append(lens_of[key])
    return replace(correspondences, cameras=cameras, camera_indices=np.array(indices))


def with_given_cameras(sparse_map: SparseMap, given: MatchSet) -> tuple[SparseMap, np.ndarray]:
    """The map with the cameras that its images had in `given`, and their ids.

    A camera that a zoom has split keeps no id; each image's camera then takes the image's.
    """
    indices = given.correspondences.camera_indices
    solved = sparse_map.camera_indices[np.unique(indices, return_index=True)[1]]
    camera_ids = given.camera_ids
    if not np.array_equal(solved[indices], sparse_map.camera_indices):
        solved, camera_ids = sparse_map.camera_indices, given.image_ids
        indices = np.arange(len(indices))
    cameras = [sparse_map.cameras[index] for index in solved]
    return replace(sparse_map, cameras=cameras, camera_indices=indices), camera_ids
