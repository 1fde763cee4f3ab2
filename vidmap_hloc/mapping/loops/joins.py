"""Whether two videos show one place. There is no chain to test their loops against.

Several pairs must agree. Their matches must cover what both images should see, which those on a
poster that hangs in two rooms do not. And neither map may stand where the other saw empty space.
"""

import logging
from collections.abc import Sequence

import numpy as np

from glomap_ext.neighbours import nearest
from vidmap_hloc.geometry.lenses import Lens
from vidmap_hloc.mapping.cells import Cells
from vidmap_hloc.mapping.context import Context
from vidmap_hloc.mapping.estimate import Estimate
from vidmap_hloc.mapping.loops.poses import LoopPose
from vidmap_hloc.mapping.structure import triangulation_angles

_log = logging.getLogger(__name__)

# Fewer points in both maps' view say nothing against a join.
_MIN_WITNESSES = 50


def join_holds(
    ties: Sequence[LoopPose], roots: np.ndarray, joined: Estimate, context: Context
) -> bool:
    """`roots` are those before the join, and `joined` has both sides in one frame."""
    tuning = context.tuning.joins
    ends = np.array([(tie.source, tie.target) for tie in ties])
    sides = np.unique(roots[ends])
    images = min(len(np.unique(ends[roots[ends] == side])) for side in sides)
    if len(ties) < tuning.min_pairs or images < tuning.min_images:
        _log.debug("join of %s: only %d pairs of %d images", sides, len(ties), images)
        return False
    views = _Views(joined, context)
    confirmed = views.confirmed_share(ties)
    contradicted = max(
        views.contradicted_share(roots == a, roots == b) for a, b in (sides, sides[::-1])
    )
    _log.debug(
        "join of %s: %d pairs, %.2f confirmed, %.2f contradicted",
        *(sides, len(ties), confirmed, contradicted),
    )
    return confirmed >= tuning.min_confirmed and contradicted <= tuning.max_contradicted


class _Views:
    def __init__(self, estimate: Estimate, context: Context) -> None:
        self._state, self._tuning = estimate.state, context.tuning.joins
        self._measurements = measurements = context.measurements
        self._cells = Cells(context).of_keypoint
        self._point_of = estimate.tracks.point_of_keypoint(len(measurements.xy))
        angles = triangulation_angles(
            estimate.state, estimate.tracks, measurements, context.threads
        )
        # One more entry, which the -1 of a keypoint without a track selects.
        self._is_located = np.append(angles > context.tuning.loops.min_angle, False)

    def confirmed_share(self, ties: Sequence[LoopPose]) -> float:
        """Of the points that the other image of some tie should see, those near its matches.

        They count by the area that they stand for, because a poster has many.
        """
        areas, is_confirmed = np.zeros(len(self._is_located)), np.zeros(len(self._is_located), bool)
        for tie in ties:
            rows = self._located_rows(tie.source)
            rows = rows[~self._measurements.is_edge[rows]]
            shown, distances, around = self._look(tie.target, self._point_of[rows])
            rows = rows[shown[distances < self._tuning.depth_ratio * around.max(axis=1)]]
            points, cells = self._point_of[rows], self._cells[rows]
            _, own_cells, counts = np.unique(cells, return_inverse=True, return_counts=True)
            areas[points] = np.maximum(areas[points], 1 / counts[own_cells])
            is_confirmed[points[np.isin(cells, self._cells[tie.fitting])]] = True
        return float(areas[is_confirmed].sum() / areas.sum()) if areas.any() else 1.0

    def contradicted_share(self, looking: np.ndarray, other: np.ndarray) -> float:
        """Of the `other` images' points that the `looking` ones should see, those seen through."""
        tuning, images = self._tuning, np.flatnonzero(looking)
        points = np.unique(self._point_of[other[self._measurements.images]])
        points = points[self._is_located[points]]
        points = points[:: 1 + len(points) // tuning.sampled_points]
        before = visible = 0
        for image in images[:: 1 + len(images) // tuning.sampled_images]:
            _, distances, around = self._look(image, points)
            nearest_own, farthest_own = around.min(axis=1), around.max(axis=1)
            before += int((tuning.depth_ratio * distances < nearest_own).sum())
            visible += int((distances < tuning.depth_ratio * farthest_own).sum())
        return before / max(visible, _MIN_WITNESSES)

    def _located_rows(self, image: int) -> np.ndarray:
        rows = np.arange(*self._measurements.offsets[image : image + 2])
        return rows[self._is_located[self._point_of[rows]]]

    def _look(self, image: int, points: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The rows of the points amid the image's own, their distances, and those of the own."""
        state, tuning, own = self._state, self._tuning, self._located_rows(image)
        if len(own) < tuning.neighbours:
            return own[:0], np.zeros(0), np.zeros((0, tuning.neighbours))
        ours, theirs = (
            (state.points[chosen] - state.centers[image]) @ state.cam_from_world[image].T
            for chosen in (self._point_of[own], points)
        )
        own_distances, distances = (np.linalg.norm(xyz, axis=1) for xyz in (ours, theirs))
        index, size = state.lens_indices[image], self._measurements.sizes[image]
        lens = Lens(state.lenses[index], state.families[index])
        own_xy, xy = lens.pixels(ours), lens.pixels(theirs)
        # Strong distortion folds points from far outside back into the picture.
        is_ahead = theirs[:, 2] >= distances * (ours[:, 2] / own_distances).min()
        shown = np.flatnonzero(is_ahead & ((xy > 0) & (xy < size)).all(axis=1))
        gaps, around = nearest(np.nan_to_num(own_xy), xy[shown], tuning.neighbours)
        is_amid = gaps[:, -1] < tuning.max_neighbour_distance * np.hypot(*size)
        return shown[is_amid], distances[shown[is_amid]], own_distances[around[is_amid]]
