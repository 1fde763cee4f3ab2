"""The keyframes with their tracks, within a fixed budget."""

import numpy as np

from vidmap_hloc.scene.sparse_map import SparseMap
from vidmap_hloc.support.threads import parallel_map
from vidmap_hloc.viewer.content import Picture, spread
from vidmap_hloc.viewer.observations import Observations
from vidmap_hloc.viewer.thumbnails import Thumbnails

_TOTAL_TRACKS = 320_000


def make_pictures(
    sparse_map: SparseMap,
    observations: Observations,
    xy: np.ndarray,
    thumbnails: Thumbnails,
    threads: int,
) -> list[Picture]:
    max_tracks = _TOTAL_TRACKS // len(thumbnails.images)

    def make(image: int) -> Picture:
        camera = sparse_map.cameras[sparse_map.camera_indices[image]]
        size = camera.width, camera.height
        offsets = observations.offsets
        rows = np.arange(offsets[image], offsets[image + 1])
        rows = rows[observations.previous[rows] >= 0]
        left_out = sparse_map.left_out[
            slice(*np.searchsorted(sparse_map.left_out, offsets[image : image + 2]))
        ]
        if len(rows) == 0:
            # Without points, as in a pan, the keypoints still show what was tracked.
            rows = np.setdiff1d(np.arange(offsets[image], offsets[image + 1]), left_out)
        left_out = left_out[spread(len(left_out), max_tracks)]
        rows = rows[spread(len(rows), max_tracks)]
        previous = observations.previous[rows]
        # A tail across a gap or a loop would not be motion.
        previous = np.where(previous >= offsets[max(image - 1, 0)], previous, rows)
        tracks = _packed(np.hstack([xy[rows] / size, xy[previous] / size]))
        jpeg, is_loop = thumbnails.jpeg(image), observations.is_loop[rows]
        return Picture(image, jpeg, tracks, is_loop, _packed(xy[left_out] / size))

    return list(parallel_map(make, thumbnails.images, threads))


def _packed(shares: np.ndarray) -> np.ndarray:
    return (shares.clip(0, 1) * 65535).round().astype(np.uint16)
