"""What moves in the picture, as a mask over the keypoints."""

import numpy as np

from glomap_ext.neighbours import nearest
from vidmap_hloc.mapping.adjustment.sampling import retriangulate
from vidmap_hloc.mapping.core.context import Context
from vidmap_hloc.mapping.core.estimate import Estimate
from vidmap_hloc.mapping.core.structure import fixed_errors
from vidmap_hloc.mapping.core.thresholds import MAX_PIXEL_ERROR
from vidmap_hloc.mapping.core.tracks import Tracks
from vidmap_hloc.mapping.motion.options import MOTION
from vidmap_hloc.mapping.motion.segmentation import suspect_tracks
from vidmap_hloc.scene.correspondences import Correspondences


def suspects(given: Correspondences, tracks: Tracks, context: Context) -> np.ndarray:
    """From pairs of images alone. It errs on the side of leaving out."""
    return _keypoints_of(suspect_tracks(given, tracks, context), tracks, context)


def confirmed(
    suspected: np.ndarray, tracks: Tracks, without: Estimate, context: Context
) -> np.ndarray:
    """The suspects among neighbours that the cameras solved `without` them cannot explain.

    The neighbours decide, because a few points of a mover always fit some depth. Small misfits
    stay in the scene, where they show the verdict a wrong lens.
    """
    estimate = retriangulate(without, tracks, context)
    pixels = fixed_errors(estimate.state, tracks, context.measurements, context.threads)
    misses = tracks.sums(~(pixels < MAX_PIXEL_ERROR * context.measurements.pixel))
    is_suspect = tracks.sums(suspected[tracks.keypoints]) > 0
    misfits = _keypoints_of(is_suspect & (misses > 0), tracks, context)
    around = tracks.sums(_among_neighbours(misfits, tracks, context)[tracks.keypoints])
    share = np.where(is_suspect, MOTION.misfits_around_suspect, MOTION.misfits_around_other)
    moves = around > share * tracks.lengths
    return _keypoints_of(moves, tracks, context)


def are_many(moves: np.ndarray, tracks: Tracks, context: Context) -> bool:
    """Only sharp points count. Edges and faint patches slide."""
    measurements = context.measurements
    rows = tracks.keypoints[~measurements.is_edge[tracks.keypoints]]
    sharp = measurements.is_sharp(rows[moves[rows]])
    return bool(np.count_nonzero(sharp) > MOTION.min_moving_share * len(rows))


def _keypoints_of(chosen: np.ndarray, tracks: Tracks, context: Context) -> np.ndarray:
    mask = np.zeros(len(context.measurements.xy), bool)
    mask[tracks.keypoints] = chosen[tracks.points]
    return mask


def _among_neighbours(marked: np.ndarray, tracks: Tracks, context: Context) -> np.ndarray:
    """For each tracked keypoint, the marked share of itself and the nearest in its image."""
    measurements, rows = context.measurements, np.sort(tracks.keypoints)
    shares = np.zeros(len(marked))
    for own in np.split(rows, np.searchsorted(rows, measurements.offsets[1:-1])):
        if len(own) > MOTION.neighbours:
            xy = measurements.xy[own]
            around = nearest(xy, xy, 1 + MOTION.neighbours)[1]
            shares[own] = marked[own][around].mean(axis=1)
    return shares
