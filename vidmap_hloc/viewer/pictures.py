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
        camera = sparse_map.camera(image)
        size = camera.width, camera.height
        offsets = observations.offsets
        rows = np.arange(offsets[image], offsets[image + 1])
        rows = rows[observations.previous[rows] >= 0]
        if len(rows) == 0:
            # Without points, as in a pan, the keypoints still show what was tracked.
            rows = np.arange(offsets[image], offsets[image + 1])
        rows = rows[spread(len(rows), max_tracks)]
        previous = observations.previous[rows]
        # A tail across a gap or a loop would not be motion.
        before = image - int(image > 0 and sparse_map.videos[image - 1] == sparse_map.videos[image])
        previous = np.where(previous >= offsets[before], previous, rows)
        ends = np.hstack([xy[rows] / size, xy[previous] / size]).clip(0, 1)
        tracks = (ends * 65535).round().astype(np.uint16)
        jpeg = thumbnails.jpeg(image)
        return Picture(
            image, jpeg, tracks, observations.is_loop[rows], image in thumbnails.with_tint
        )

    return list(parallel_map(make, thumbnails.images, threads))
