"""Joins the tracks of two stretches of a video that were tracked apart and share one keyframe.

Both sides seed at corners, so many a track of the earlier side ends beside a seed of the later one.
Their patches are then nearly the same, and the seed's warp carries the small offset along.
"""

from dataclasses import replace

import numpy as np

from glomap_ext.neighbours import nearest
from vidmap_hloc.geometry.matrices import trace
from vidmap_hloc.scene.keyframe import Keyframe, TrackSet
from vidmap_hloc.tracking.acceptance import is_point
from vidmap_hloc.tracking.options import TrackingOptions

# Pixels from a track to the seed that carries it on. A patch's window has a sigma of 4.
_MAX_OFFSET = 3.0
# The error of a patch's affine warp, which an offset multiplies.
_WARP_SIGMA = 0.03
# Tracks that must go on for a keyframe to be a seam.
_MIN_LINKS = 150


def arrived(tracks: TrackSet) -> TrackSet:
    """Those that a keyframe took over from earlier ones. Only a seed has no uncertainty."""
    return tracks[(tracks.missed == 0) & (trace(tracks.covariance) > 0)]


def can_join(ended: TrackSet, seeds: np.ndarray, options: TrackingOptions) -> bool:
    return len(_links(ended, seeds, options)[0]) >= _MIN_LINKS


def _links(
    ended: TrackSet, seeds: np.ndarray, options: TrackingOptions
) -> tuple[np.ndarray, np.ndarray]:
    """Ascending rows of the seeds, and the rows of the tracks that they carry on."""
    points = np.flatnonzero(is_point(ended.covariance, options))
    if len(points) == 0 or len(seeds) == 0:
        return points[:0], points[:0]
    distances, closest = map(np.ravel, nearest(seeds, ended.xy[points], 1))
    near = np.flatnonzero(distances < _MAX_OFFSET)
    # Of two tracks beside one seed, the older goes on.
    rows, firsts = np.unique(closest[near], return_index=True)
    return rows, points[near[firsts]]


class Seam:
    """Continues the tracks that `ended` in the `first` keyframe of a stretch through all of it."""

    def __init__(
        self, ended: TrackSet, first: Keyframe, size: tuple[int, int], options: TrackingOptions
    ) -> None:
        seeds, rows = _links(ended, first.tracks.xy, options)
        self._seeds, self._linked = first.tracks[seeds], ended[rows]
        self._unlinked = ended[~np.isin(np.arange(len(ended)), rows)]
        self._index, self._last_pixel = first.index, np.subtract(size, 1)

    def carry(self, keyframe: Keyframe, mask: np.ndarray | None) -> Keyframe:
        """The keyframe with only its seen tracks, those of linked seeds under their older ids."""
        tracks = keyframe.tracks.seen
        links, rows = self._seeds.shared_with(tracks)
        offsets = self._linked.xy[links] - self._seeds.xy[links]
        shifts = np.einsum("nij,nj->ni", tracks.affine[rows], offsets)
        usable = self._is_usable(tracks.xy[rows] + shifts, mask)
        linked, rows, offsets = self._linked[links[usable]], rows[usable], offsets[usable]
        moves = np.zeros_like(tracks.xy)
        moves[rows] = shifts[usable]
        warps = tracks.affine[rows]
        tracks.ids[rows] = linked.ids
        tracks.xy[:] += moves
        tracks.affine[rows] = warps @ linked.affine
        tracks.covariance[rows] += warps @ linked.covariance @ warps.transpose(0, 2, 1)
        if keyframe.index == self._index:
            tracks += self._unlinked
        else:
            variances = _WARP_SIGMA**2 * (offsets**2).sum(axis=1)
            tracks.covariance[rows] += variances[:, None, None] * np.eye(2, dtype=np.float32)
        order, per_frame = np.argsort(tracks.ids), keyframe.following.keypoints
        following = replace(
            keyframe.following,
            keypoints=np.argsort(order).astype(np.int32)[per_frame],
            xy=keyframe.following.xy + moves[per_frame],
        )
        return replace(keyframe, tracks=tracks[order], following=following)

    def _is_usable(self, xy: np.ndarray, mask: np.ndarray | None) -> np.ndarray:
        usable = np.asarray(((xy >= 0) & (xy <= self._last_pixel)).all(axis=1))
        if mask is not None:
            columns, rows = np.rint(xy[usable]).astype(int).T
            usable[usable] = mask[rows, columns]
        return usable
