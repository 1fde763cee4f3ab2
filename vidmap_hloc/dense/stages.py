"""The passes over the views. Each keeps its results on disk, so a stopped job goes on."""

from collections.abc import Callable, Iterable
from functools import lru_cache
from itertools import chain, zip_longest
from pathlib import Path

import cv2
import numpy as np

from vidmap_hloc.dense.agreement import as_votes, checked, voted
from vidmap_hloc.dense.edges import sharpened
from vidmap_hloc.dense.filling import FILLING, beliefs_of, distinct_planes, filled
from vidmap_hloc.dense.matching import match
from vidmap_hloc.dense.monocular import Monocular, fitted
from vidmap_hloc.dense.neighbours import Covisibility
from vidmap_hloc.dense.planes import find_planes, level_bounds, support_points
from vidmap_hloc.dense.sky import find_sky
from vidmap_hloc.dense.views import Views, sampled
from vidmap_hloc.formats.array_file import load_record, save_records
from vidmap_hloc.geometry.tagged_depths import tagged
from vidmap_hloc.results.depth_maps import DepthMap, DepthMaps
from vidmap_hloc.results.shots import over_grid
from vidmap_hloc.support.progress import Progress
from vidmap_hloc.support.threads import parallel_map

Arrays = list[np.ndarray]
_CACHED_RECORDS = 128
# A view also tries the planes of the keyframes so far from it.
_LENDING_GAPS = 2, 8
_ONLY_PREDICTED = 0.05  # the confidence of a prediction that no other view confirms


class Stages:
    def __init__(
        self, views: Views, up: np.ndarray, folder: Path, threads: int, progress: Progress
    ) -> None:
        self._views, self._up, self._folder = views, up, folder
        self._threads, self._progress = threads, progress
        self._covisibility = Covisibility(views)
        each = parallel_map(self._covisibility.neighbours, range(len(views)), threads)
        self._around = list(progress(each, "Choosing views", len(views)))
        self._load = lru_cache(_CACHED_RECORDS)(lambda *name: load_record(self._path(*name)))

    def run(self, monocular: Monocular | None) -> DepthMaps:
        numbers, keyframes = range(len(self._views)), list(self._views.of_keyframes)
        if monocular:
            rows = self._views.part.keyframes

            def predict(keyframe: int) -> Arrays:
                depth = monocular.read(rows[keyframe])
                return [np.zeros((1, 1), np.float32) if depth is None else depth]

            with monocular.models.stage():
                self._pass("predicting", predict, keyframes, 1)
        self._pass("matching", self._match, numbers, self._threads)
        self._pass("checking", self._check, numbers, self._threads)
        self._pass("filling", lambda k: self._fill(k, bool(monocular)), numbers, self._threads)
        self._pass("voting", self._vote, keyframes, self._threads)
        keyframe_of = {int(self._views.part.keyframes[k]): k for k in keyframes}
        return DepthMaps(
            self._views.part,
            np.array(list(keyframe_of)),
            lambda row: DepthMap.of_tagged(self._load("voting", keyframe_of[row])[0]),
        )

    def _pass(
        self, name: str, job: Callable[[int], Arrays], numbers: Iterable[int], threads: int
    ) -> None:
        missing = [number for number in numbers if not self._path(name, number).exists()]
        results = zip(missing, parallel_map(job, missing, threads, ahead=2), strict=True)
        for number, arrays in self._progress(results, name.capitalize(), len(missing)):
            save_records(self._path(name, number), [arrays])

    def _path(self, name: str, number: int) -> Path:
        return self._folder / f"{name}_{number}"

    def _match(self, number: int) -> Arrays:
        if not (around := self._around[number]).sources:
            return list(np.zeros((2, *self._views[number].size[::-1]), np.float32))
        inverse, distinct = match(self._views, number, around)
        return [sharpened(inverse, self._views.picture(number).bgr), distinct.astype(np.float16)]

    def _check(self, number: int) -> Arrays:
        views, around = self._views, self._around[number]
        others = [(views[k], self._load("matching", k)[0]) for k in around.overlapping]
        inverse, distinct = self._load("matching", number)
        inverse, is_measured = checked(views[number], inverse, distinct, others)
        planes = find_planes(support_points(inverse * is_measured, around.points))
        return [inverse, is_measured, planes]

    def _fill(self, number: int, has_prediction: bool) -> Arrays:
        view, picture = self._views[number], self._views.picture(number)
        inverse, is_measured, _ = self._load("checking", number)
        is_scene = (picture.gray > 0) & ~find_sky(view, picture.bgr, is_measured, self._up)
        is_measured, around = is_measured & is_scene, self._around[number]
        beliefs = beliefs_of(is_measured, self._load("matching", number)[1])
        predicted = np.zeros((0, 0), np.float32)
        if has_prediction:
            predicted = fitted(self._predicted(number), inverse * is_measured)
            is_taken = ~is_measured & (predicted > 0)
            inverse = np.where(is_taken, predicted, inverse)
            beliefs[is_taken] = FILLING.predicted_belief
        if around.sources:
            inverse = filled(inverse, beliefs, picture.bgr, *self._planes(number), around.reach)
        votes = as_votes(sharpened(inverse, picture.bgr) * is_scene, is_measured)
        return [votes, is_scene, predicted]

    def _planes(self, number: int) -> tuple[np.ndarray, np.ndarray]:
        """All that the view may take, and the floor and the ceiling among them."""
        views, view, around = self._views, self._views[number], self._around[number]
        points = self._covisibility.surroundings(view.keyframe) - view.center
        from_pixels = view.view_from_world.T @ np.linalg.inv(view.matrix)
        bounds = np.reshape(level_bounds(points, self._up), (-1, 3)) @ from_pixels
        lent = [
            view.planes_from(views[k], self._load("checking", k)[2])
            for k in around.overlapping
            if abs(views[k].keyframe - view.keyframe) in _LENDING_GAPS
        ]
        by_rank = (plane for plane in chain(*zip_longest(*lent)) if plane is not None)
        own = self._load("checking", number)[2]
        # Its widest are fitted better than the bounds, which would stand in for them.
        offered = [*own[: len(own) // 2], *bounds, *own[len(own) // 2 :], *by_rank]
        return distinct_planes(offered, view.size, around.reach), bounds

    def _predicted(self, number: int) -> np.ndarray:
        """Inverse depths in the view."""
        view, size = self._views[number], self._views.part.size
        (depth,), shot = self._load("predicting", view.keyframe), self._views.shot(view.keyframe)
        depth = sampled(depth, self._views.frame_pixels(view), size, cv2.INTER_NEAREST)
        rays = over_grid(lambda xy: view.rays(xy - 0.5) @ view.view_from_cam, view.size)
        along = shot.depths(rays).clip(0)
        return np.divide(along, depth, out=np.zeros_like(depth), where=depth > 0)

    def _vote(self, keyframe: int) -> Arrays:
        """Inverse depths over the frame, tagged with their confidences."""
        views, shot = self._views, self._views.shot(keyframe)
        rays = shot.grid_rays(views.grid)
        found, best = np.zeros((2, *views.grid[::-1]), np.float32)
        for number in views.of_keyframes[keyframe]:
            view, (own, is_scene, predicted) = views[number], self._load("filling", number)
            others = [
                (views[k], self._load("filling", k)[0]) for k in self._around[number].overlapping
            ]
            inverse, confidence = voted(view, own, others)
            if predicted.size:
                confidence = np.where(inverse > 0, confidence, _ONLY_PREDICTED)
                inverse = np.where(inverse > 0, inverse, predicted)
            x, y, z = cv2.split(cv2.transform(rays, view.matrix @ view.view_from_cam))
            x, y = (own / np.maximum(z, 1e-9) for own in (x, y))
            inverse, confidence = (
                cv2.remap(each, x, y, cv2.INTER_NEAREST, borderMode=cv2.BORDER_REPLICATE)
                for each in (inverse * is_scene, confidence.astype(np.float32))
            )
            # Beyond 90 degrees a fisheye's z is no depth.
            along = shot.depths(rays)
            inverse *= np.divide(z, along, out=np.zeros_like(z), where=along > 0.01)
            is_nearer_axis = (z > best) & view.shows(x, y)
            found[is_nearer_axis] = tagged(inverse, np.ceil(255 * confidence))[is_nearer_axis]
            best[is_nearer_axis] = z[is_nearer_axis]
        return [found]
