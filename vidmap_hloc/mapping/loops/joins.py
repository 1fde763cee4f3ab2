"""Whether two parts show one place. There is no chain to test their loops against.

Several pairs must agree, and neither map may stand where the other saw empty space. Where tracking
was only lost, the camera must not cross the building meanwhile. Unless that holds the join in
place, its matches must cover what both images should see, which those on a poster that hangs in
two rooms do not.
"""

import logging
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from glomap_ext.neighbours import nearest
from vidmap_hloc.geometry import quaternions
from vidmap_hloc.geometry.lenses import Lens
from vidmap_hloc.mapping.core.cells import Cells
from vidmap_hloc.mapping.core.context import Context
from vidmap_hloc.mapping.core.estimate import Estimate
from vidmap_hloc.mapping.core.parallax import PARALLAX
from vidmap_hloc.mapping.core.structure import scene_depths, triangulation_angles
from vidmap_hloc.mapping.core.thresholds import MANY_POINTS, sampling
from vidmap_hloc.mapping.loops.poses import LoopPose
from vidmap_hloc.mapping.priors.motion import is_weak

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class JoinOptions:
    # Two parts are joined by pairs among at least so many images of each.
    min_images: int = 2
    # Of the points that those pairs should both see, this share lies where some pair has matches.
    # Around a poster that hangs in two rooms, none does.
    min_confirmed: float = 0.7
    # This share is enough where the camera stays near. Elsewhere it is asked of the points off the
    # plane that most matches lie on: further from it than this share of their distance.
    least_confirmed: float = 0.35
    plane_tolerance: float = 0.05
    # Where the matches offer rival joins, places look alike, and one may pass by chance. This share
    # is then asked of both kinds of points.
    min_confirmed_if_disputed: float = 0.85
    # While it is lost, a camera goes at most so many times as fast as it otherwise does, and this
    # many scene depths further. Within `max_near` of them there is no second such place.
    max_speed_factor: float = 2.0
    slack: float = 0.3
    max_near: float = 1.5
    turn_slack: float = 1.0  # radians, beyond what the usual rate of turn gives
    # So many images of each side look at the other's points.
    sampled_images: int = 30
    # A point contradicts an image that sees through it: if the image's own points around it are
    # all farther by this factor. Those count that lie within this share of the diagonal.
    depth_ratio: float = 1.35
    neighbours: int = 4
    max_neighbour_distance: float = 0.06
    # Of the points that are not hidden. Thin things and drift give some.
    max_contradicted: float = 0.15


JOINS = JoinOptions()


def join_holds(
    ties: Sequence[LoopPose],
    roots: np.ndarray,
    joined: Estimate,
    is_disputed: bool,
    context: Context,
) -> bool:
    """`roots` are those before the join, and `joined` has both sides in one frame."""
    ends = np.array([(tie.source, tie.target) for tie in ties])
    sides = np.unique(roots[ends])
    images = min(len(np.unique(ends[roots[ends] == side])) for side in sides)
    if images < JOINS.min_images:
        _log.debug("join of %s: only %d pairs of %d images", sides, len(ties), images)
        return False
    is_near, is_too_far = across_gaps(np.where(np.isin(roots, sides), roots, -1), joined, context)
    views = _Views(joined, context)
    confirmed, off_plane = views.confirmed_shares(ties)
    contradicted = max(
        views.contradicted_share(roots == a, roots == b) for a, b in (sides, sides[::-1])
    )
    _log.debug(
        "join of %s: %.2f confirmed, %.2f off the plane, %.2f contradicted, %s",
        *(sides, confirmed, off_plane, contradicted),
        {"near": is_near, "too far": is_too_far, "disputed": bool(is_disputed)},
    )
    if contradicted > JOINS.max_contradicted:
        return False
    if is_near:
        return confirmed >= JOINS.least_confirmed
    if is_too_far or (is_disputed and min(confirmed, off_plane) < JOINS.min_confirmed_if_disputed):
        return False
    return confirmed >= JOINS.min_confirmed and off_plane >= JOINS.least_confirmed


def across_gaps(sides: np.ndarray, joined: Estimate, context: Context) -> tuple[bool, bool]:
    """Where the sides follow each other in a video: whether the camera stays near across a gap,
    and whether it goes further than it can."""
    times, centers, measurements = context.times, joined.state.centers, context.measurements
    images = np.flatnonzero((sides >= 0) & ~is_weak(joined, context))
    first, second = images[:-1], images[1:]
    in_order = context.videos[first] == context.videos[second]
    is_step = in_order & (sides[first] == sides[second])
    if times is None or not is_step.any():
        return False, False
    distances = np.linalg.norm(centers[second] - centers[first], axis=1)
    durations = np.maximum(times[second] - times[first], 1e-9)
    speed = JOINS.max_speed_factor * np.quantile((distances / durations)[is_step], 0.9)
    depth = np.median(scene_depths(joined.state, joined.tracks, measurements)[images])
    # Between two neighbours with much to see lies an edit, after which the camera may be anywhere.
    counts = np.bincount(measurements.images[joined.tracks.keypoints], minlength=len(sides))
    is_rich = counts > np.median(counts[images]) / 4
    is_edit = (second == first + 1) & is_rich[first] & is_rich[second]
    reach = np.where(is_edit, JOINS.max_near, speed * durations / depth + JOINS.slack)
    is_gap, is_within = in_order & ~is_step, distances <= reach * depth
    # The walls of a room look alike from one spot, so a near place must also face the right way.
    rotations = joined.state.cam_from_world
    turns = quaternions.angles(rotations[second] @ rotations[first].mT)
    usual_turns = np.quantile((turns / durations)[is_step], 0.9) * durations
    is_near = is_gap & is_within & (reach <= JOINS.max_near)
    is_near &= turns <= usual_turns + JOINS.turn_slack
    return bool(is_near.any()), bool((is_gap & ~is_within & ~is_edit).any())


class _Views:
    def __init__(self, estimate: Estimate, context: Context) -> None:
        self._state = estimate.state
        self._measurements = measurements = context.measurements
        self._cells = Cells(context).of_keypoint
        self._point_of = estimate.tracks.point_of_keypoint(len(measurements.xy))
        angles = triangulation_angles(
            estimate.state, estimate.tracks, measurements, context.threads
        )
        # One more entry, which the -1 of a keypoint without a track selects.
        self._is_located = np.append(angles > PARALLAX.min_angle, False)

    def confirmed_shares(self, ties: Sequence[LoopPose]) -> tuple[float, float]:
        """Of the points that the other image of some tie should see, those near its matches.

        They count by the area that they stand for, because a poster has many. The second share is
        of those off the matches' plane, which tell two rooms apart however large the poster is.
        """
        areas, is_confirmed = np.zeros(len(self._is_located)), np.zeros(len(self._is_located), bool)
        # Two views from far apart match little even of one place, so the nearer pairs set the bar.
        apart = [np.linalg.norm(tie.target_center_in_source) / (tie.depth + 1e-300) for tie in ties]
        for tie, is_near in zip(ties, apart <= np.median(apart), strict=True):
            rows = self._located_rows(tie.source)
            rows = rows[~self._measurements.is_edge[rows]]
            shown, distances, around = self._look(tie.target, self._point_of[rows])
            rows = rows[shown[distances < JOINS.depth_ratio * around.max(axis=1)]]
            points, cells = self._point_of[rows], self._cells[rows]
            _, own_cells, counts = np.unique(cells, return_inverse=True, return_counts=True)
            areas[points] = np.maximum(areas[points], is_near / counts[own_cells])
            is_confirmed[points[np.isin(cells, self._cells[tie.fitting])]] = True
        is_confirmed &= areas > 0
        if not is_confirmed.any():
            return (float(not areas.any()),) * 2
        points = np.flatnonzero(areas)
        xyz, areas, is_confirmed = self._state.points[points], areas[points], is_confirmed[points]
        distance = np.median(np.linalg.norm(xyz - self._state.centers[ties[0].source], axis=1))
        off_plane = areas * (_from_plane(xyz, is_confirmed) > JOINS.plane_tolerance * distance)
        # So small an area says nothing.
        benefit = JOINS.plane_tolerance * areas.sum() * JOINS.least_confirmed
        return (
            float(areas[is_confirmed].sum() / areas.sum()),
            float((off_plane[is_confirmed].sum() + benefit) / (off_plane.sum() + benefit)),
        )

    def contradicted_share(self, looking: np.ndarray, other: np.ndarray) -> float:
        """Of the `other` images' points that the `looking` ones should see, those seen through."""
        images = np.flatnonzero(looking)
        points = np.unique(self._point_of[other[self._measurements.images]])
        points = points[self._is_located[points]]
        points = points[sampling(len(points))]
        before = visible = 0
        for image in images[sampling(len(images), JOINS.sampled_images)]:
            _, distances, around = self._look(image, points)
            nearest_own, farthest_own = around.min(axis=1), around.max(axis=1)
            before += int((JOINS.depth_ratio * distances < nearest_own).sum())
            visible += int((distances < JOINS.depth_ratio * farthest_own).sum())
        return before / max(visible, MANY_POINTS)

    def _located_rows(self, image: int) -> np.ndarray:
        rows = np.arange(*self._measurements.offsets[image : image + 2])
        return rows[self._is_located[self._point_of[rows]]]

    def _look(self, image: int, points: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The rows of the points amid the image's own, their distances, and those of the own."""
        state, own = self._state, self._located_rows(image)
        if len(own) < JOINS.neighbours:
            return own[:0], np.zeros(0), np.zeros((0, JOINS.neighbours))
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
        gaps, around = nearest(np.nan_to_num(own_xy), xy[shown], JOINS.neighbours)
        is_amid = gaps[:, -1] < JOINS.max_neighbour_distance * np.hypot(*size)
        return shown[is_amid], distances[shown[is_amid]], own_distances[around[is_amid]]


def _from_plane(points: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    """The distances from the plane through the better half of the `chosen` points."""
    fitted = chosen
    for _ in range(4):
        offsets = points - points[fitted].mean(axis=0)
        distances = np.abs(offsets @ np.linalg.eigh(offsets[fitted].T @ offsets[fitted])[1][:, 0])
        fitted = chosen & (distances <= np.median(distances[chosen]))
    return distances
