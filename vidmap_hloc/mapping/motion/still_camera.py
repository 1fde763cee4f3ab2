"""A camera that stands still, and a turntable before it. Neither needs a solve to be seen."""

import numpy as np

from glomap_ext.limits import MIN_PAIR_INLIERS
from vidmap_hloc.geometry.epipolar import epipolar_inliers
from vidmap_hloc.mapping.core.cells import Cells
from vidmap_hloc.mapping.core.context import Context
from vidmap_hloc.mapping.core.inputs import chain_tracks, sort_pairs
from vidmap_hloc.mapping.core.measurements import MEASUREMENTS
from vidmap_hloc.mapping.core.thresholds import MAX_PIXEL_ERROR
from vidmap_hloc.mapping.core.tracks import Tracks
from vidmap_hloc.mapping.motion.options import MOTION
from vidmap_hloc.scene.correspondences import Correspondences


def before_a_still_camera(given: Correspondences, context: Context) -> tuple[np.ndarray, bool]:
    """The keypoints that are not the scene's, and whether they seem to be on a turntable."""
    options, measurements = context.options, context.measurements
    is_resting, moves = np.zeros((2, len(measurements.xy)), bool)
    if not (options.turntable or options.find_movers):
        return moves, False
    tracks = chain_tracks(sort_pairs(given.pairs, options), context)
    xy = measurements.xy[tracks.keypoints]
    distances = np.linalg.norm(xy - xy[tracks.starts[tracks.points]], axis=1)
    rests = (tracks.sums(distances > MEASUREMENTS.max_rest * measurements.pixel) == 0)[
        tracks.points
    ]
    is_resting[tracks.keypoints] = rests
    if options.turntable:
        return is_resting, False
    if MOTION.min_moving_share < rests.mean() < 1 - MOTION.min_moving_share:
        moves[tracks.keypoints] = ~rests & _stands_still(is_resting, tracks, context)
    return moves, _shows_turntable(given, is_resting, context)


def _stands_still(is_resting: np.ndarray, tracks: Tracks, context: Context) -> bool:
    """Throughout, most of the picture has sharp tracks that rest for long.

    A rigid thing that passes would else be a near scene, and the rest infinitely far.
    """
    cells = Cells(context)
    least = min(MOTION.min_still_views, context.measurements.num_images / 2)
    stays = is_resting[tracks.keypoints] & (tracks.lengths >= least)[tracks.points]
    stays &= context.measurements.sigmas(tracks.keypoints) < context.measurements.sharp_sigma
    still, tracked = (
        np.count_nonzero(cells.sums(rows), axis=1)
        for rows in (tracks.keypoints[stays], tracks.keypoints)
    )
    return bool(np.mean(2 * still > tracked) > MOTION.min_still_images)


def _shows_turntable(given: Correspondences, is_resting: np.ndarray, context: Context) -> bool:
    """Amid resting keypoints, the others move rigidly, and yet their region stays in place."""
    keypoints = given.keypoints
    if is_resting.mean() < MOTION.min_resting_share:
        return False
    tolerance = MAX_PIXEL_ERROR * context.measurements.pixel
    shares, moving, flows = [], [], []
    for pair in given.pairs:
        rows = pair.matches + keypoints.offsets[[pair.first, pair.second]]
        first, second = keypoints.xy[rows[~is_resting[rows[:, 0]]].T]
        if pair.second == pair.first + 1 and len(first) >= MIN_PAIR_INLIERS:
            shares.append(epipolar_inliers(first, second, tolerance).mean())
            moving.append(first)
            flows.append(np.median(second - first, axis=0))
    if not shares or np.median(shares) < MOTION.min_rigid_share:
        return False
    shift = np.median(moving[-1], axis=0) - np.median(moving[0], axis=0)
    slip = np.linalg.norm(sum(flows[:-1]) - shift)
    is_amid = (keypoints.xy[is_resting].std(axis=0) > np.concatenate(moving).std(axis=0)).all()
    return bool(is_amid and slip > MOTION.min_slip * sum(map(np.linalg.norm, flows[:-1])))
