"""For each view: the sparse points that it sees, and the views to match it with."""

from dataclasses import dataclass
from math import radians

import numpy as np
from scipy import sparse

from vidmap_hloc.dense.views import Views
from vidmap_hloc.geometry.rays import unit


@dataclass(frozen=True)
class NeighbourOptions:
    # Candidates are so many keyframes on either side, and so many that share most points.
    window: int = 30
    revisits: int = 20
    sources: int = 5
    # A point gains most from a parallax of this angle. Wider views look less alike.
    best_angle: float = radians(4.0)
    max_angle: float = radians(35.0)
    sampled_points: int = 200


NEIGHBOURS = NeighbourOptions()


@dataclass(frozen=True)
class Neighbours:
    points: np.ndarray  # (N, 3) x, y and inverse depth of its keyframe's own
    reach: tuple[float, float]  # the least and the largest inverse depth around
    sources: list[int]
    overlapping: list[int]  # the sources, and the views nearest in time that show its points


class Covisibility:
    def __init__(self, views: Views) -> None:
        self._views, part = views, views.part
        rows = [view.points[view.points >= 0] for view in part.views]
        starts = np.cumsum([0, *map(len, rows)])
        self._seen = sparse.csr_array(
            (np.ones(starts[-1], np.int32), np.concatenate(rows), starts),
            (len(rows), len(part.points)),
        )
        self._seen_by = self._seen.T.tocsr()

    def neighbours(self, number: int) -> Neighbours:
        """Without any if no point tells how far its scene is."""
        views, options = self._views, NEIGHBOURS
        view, keyframe = views[number], views[number].keyframe
        own, is_shown = view.project(self._points(keyframe, 0))
        # In a turn on the spot, only keyframes further off have points.
        for radius in 2, 8, options.window:
            found, is_around = view.project(around := self._points(keyframe, radius))
            if is_around.sum() >= options.sampled_points / 2:
                break
        candidates = self._candidates(keyframe)
        if not (is_around.any() and candidates):
            return Neighbours(own[:0], (0, 0), [], [])
        near = np.quantile(found[is_around, 2], [0.005, 0.995])
        samples = around[is_around][_spread(found[is_around], view.size)]
        shown = np.array([views[k].project(samples)[1] for k in candidates])
        offsets = samples - np.array([views[k].center for k in candidates])[:, None]
        sources = _best_sources(samples - view.center, offsets, shown)
        gaps = np.array([views[k].keyframe - keyframe for k in candidates])
        steps = np.isin(np.abs(gaps), [1, 2, 4, 8, 16]) & (shown.mean(axis=1) > 0.2)
        overlapping = dict.fromkeys([*sources, *np.flatnonzero(steps)])
        chosen = ([candidates[k] for k in each] for each in (sources, overlapping))
        return Neighbours(own[is_shown].astype(np.float32), (near[0], near[1]), *chosen)

    def surroundings(self, keyframe: int) -> np.ndarray:
        return self._points(keyframe, NEIGHBOURS.window)

    def _points(self, keyframe: int, radius: int) -> np.ndarray:
        rows = self._seen[max(0, keyframe - radius) : keyframe + radius + 1].indices
        return self._views.part.points[np.unique(rows)]

    def _candidates(self, keyframe: int) -> list[int]:
        shared = self._seen[[keyframe]] @ self._seen_by
        is_far = np.abs(shared.indices - keyframe) > NEIGHBOURS.window
        revisits = shared.indices[is_far][np.argsort(-shared.data[is_far])[: NEIGHBOURS.revisits]]
        window = range(keyframe - NEIGHBOURS.window, keyframe + NEIGHBOURS.window + 1)
        others = sorted({*window, *revisits.tolist()} - {keyframe})
        return [number for other in others for number in self._views.of_keyframes.get(other, ())]


def _spread(points: np.ndarray, size: tuple[int, int]) -> np.ndarray:
    """One in each cell, so that a poster counts no more than the wall around it."""
    side = np.sqrt(size[0] * size[1] / NEIGHBOURS.sampled_points)
    return np.unique(points[:, :2] // side @ [1, 1j], return_index=True)[1]


def _best_sources(ours: np.ndarray, theirs: np.ndarray, shown: np.ndarray) -> list[int]:
    """Each adds most to the points that the others serve least. Rays are (P, 3) and (C, P, 3)."""
    angles = np.linalg.norm(np.cross(unit(theirs), unit(ours)), axis=2)
    growth = np.log(np.linalg.norm(theirs, axis=2) / np.linalg.norm(ours, axis=1))
    worth = np.interp(angles, [0, NEIGHBOURS.best_angle, NEIGHBOURS.max_angle], [0, 1, 0])
    worth *= shown & (np.einsum("cpi,pi->cp", theirs, ours) > 0)
    worth *= np.exp(-((growth / 0.6) ** 2))
    served, chosen = np.zeros(len(ours)), []
    for _ in range(NEIGHBOURS.sources):
        gains = (np.sqrt(served + worth) - np.sqrt(served)).mean(axis=1)
        if gains.max() <= 0:
            break
        chosen.append(best := int(gains.argmax()))
        served, worth[best] = served + worth[best], 0
    return chosen
