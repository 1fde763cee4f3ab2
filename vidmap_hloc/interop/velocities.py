"""Image velocities from the matches of consecutive images, for the rolling shutter."""

from dataclasses import replace

import numpy as np

from glomap_ext.neighbours import nearest
from vidmap_hloc.interop.provenance import Sequences
from vidmap_hloc.interop.verification import matched_pixels
from vidmap_hloc.scene.correspondences import Correspondences

# Images have no times. A wrong rate only changes the unit of the readout time, and its prior.
_NOMINAL_RATE = 30.0
_NEIGHBOURS = 3
_MAX_ANCHORS = 200


def with_velocities(correspondences: Correspondences, sequences: Sequences) -> Correspondences:
    """A keypoint moves as the nearest matches to the image before and the one after do.

    Images without an order get none, nor do keypoints that bring their own.
    """
    keypoints = correspondences.keypoints
    if keypoints.velocity is not None or not sequences.is_ordered.any():
        return correspondences
    sums, counts = np.zeros(keypoints.xy.shape, np.float32), np.zeros((len(keypoints.xy), 1), int)
    for pair in correspondences.pairs:
        is_step = pair.second == pair.first + 1 and not pair.is_loop
        if not (is_step and sequences.is_ordered[pair.first] and len(pair.matches) >= _NEIGHBOURS):
            continue
        stride = 1 + len(pair.matches) // _MAX_ANCHORS
        ends = [xy[::stride] for xy in matched_pixels(pair, keypoints)]
        for image, anchors in zip((pair.first, pair.second), ends, strict=True):
            own = slice(*keypoints.offsets[image : image + 2])
            rows = nearest(anchors, keypoints.xy[own], _NEIGHBOURS)[1]
            a, b, c = (ends[1] - ends[0])[rows.T]
            sums[own] += np.clip(a, np.minimum(b, c), np.maximum(b, c))  # the median of three
            counts[own] += 1
    velocity = (_NOMINAL_RATE * sums / np.maximum(counts, 1)).astype(np.float32)
    return replace(correspondences, keypoints=replace(keypoints, velocity=velocity))
