"""What moves in the picture, as a mask over the keypoints."""

from dataclasses import replace

import numpy as np

from glomap_ext.neighbours import nearest
from vidmap_hloc.mapping.adjustment.selection import retriangulate
from vidmap_hloc.mapping.context import Context
from vidmap_hloc.mapping.mapped import Mapped
from vidmap_hloc.mapping.motion.segmentation import suspect_tracks
from vidmap_hloc.mapping.structure import fixed_errors
from vidmap_hloc.mapping.tracks import Tracks
from vidmap_hloc.scene.correspondences import Correspondences


def suspects(given: Correspondences, tracks: Tracks, context: Context) -> np.ndarray:
    """From pairs of images alone. It errs on the side of leaving out."""
    return _keypoints_of(suspect_tracks(given, tracks, context), tracks, context)


def confirmed(suspected: np.ndarray, tracks: Tracks, without: Mapped) -> np.ndarray:
    """The suspects among neighbours that the cameras solved `without` them cannot explain.

    The neighbours decide, because a few points of a mover always fit some depth. Small misfits
    stay in the scene, where they show the verdict a wrong lens.
    """
    context, tuning = without.context, without.context.tuning.motion
    estimate = retriangulate(without.estimate, tracks, context)
    pixels = fixed_errors(estimate.state, tracks, context.measurements, context.threads)
    misses = tracks.sums(~(pixels < tuning.max_scene_error * context.measurements.pixel))
    is_suspect = tracks.sums(suspected[tracks.keypoints]) > 0
    misfits = _keypoints_of(is_suspect & (misses > 0), tracks, context)
    around = tracks.sums(_among_neighbours(misfits, tracks, context)[tracks.keypoints])
    share = np.where(is_suspect, tuning.misfits_around_suspect, tuning.misfits_around_other)
    moves = around > share * tracks.lengths
    return _keypoints_of(moves, tracks, context)


def shown_share(moves: np.ndarray, tracks: Tracks, context: Context) -> float:
    """The share of the tracked points that move and are sharp. Edges and faint patches slide."""
    measurements = context.measurements
    rows = tracks.keypoints[~measurements.is_edge[tracks.keypoints]]
    sharp = measurements.sigmas(rows[moves[rows]]) < context.measurements.sharp_sigma
    return np.count_nonzero(sharp) / max(1, len(rows))


def resting(tracks: Tracks, context: Context) -> np.ndarray:
    """The tracks that never leave their place in the picture."""
    xy = context.measurements.xy[tracks.keypoints]
    distances = np.linalg.norm(xy - xy[tracks.starts[tracks.points]], axis=1)
    leaves = distances > context.tuning.motion.max_rest * context.measurements.pixel
    return _keypoints_of(tracks.sums(leaves) == 0, tracks, context)


def without_keypoints(given: Correspondences, left_out: np.ndarray) -> Correspondences:
    if not left_out.any():
        return given
    offsets, pairs = given.keypoints.offsets, []
    for pair in given.pairs:
        stays = ~left_out[pair.matches + offsets[[pair.first, pair.second]]].any(axis=1)
        if stays.any():
            pairs.append(replace(pair, matches=pair.matches[stays]))
    return replace(given, pairs=pairs)


def _keypoints_of(chosen: np.ndarray, tracks: Tracks, context: Context) -> np.ndarray:
    mask = np.zeros(len(context.measurements.xy), bool)
    mask[tracks.keypoints] = chosen[tracks.points]
    return mask


def _among_neighbours(marked: np.ndarray, tracks: Tracks, context: Context) -> np.ndarray:
    """For each tracked keypoint, the marked share of itself and the nearest in its image."""
    measurements, rows = context.measurements, np.sort(tracks.keypoints)
    shares = np.zeros(len(marked))
    for own in np.split(rows, np.searchsorted(rows, measurements.offsets[1:-1])):
        if len(own) > context.tuning.motion.neighbours:
            xy = measurements.xy[own]
            around = nearest(xy, xy, 1 + context.tuning.motion.neighbours)[1]
            shares[own] = marked[own][around].mean(axis=1)
    return shares
