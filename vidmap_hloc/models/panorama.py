"""Any matcher on equirectangular pictures: across the seam, and near the poles.

It sees three charts of the sphere: a band whose ends overlap, and a cap on each pole.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any, Protocol

import cv2
import numpy as np

from vidmap_hloc.geometry.matrices import inverse
from vidmap_hloc.geometry.sizes import Size, resize, size_of
from vidmap_hloc.models.protocols import MadePicture, Matcher, Matches, Picture, Warp

# Latitudes: where the band ends, where a point passes to a cap, and where the caps end.
_BAND_END, _HANDOVER, _CAP_END = np.radians([70, 55, 40])
_OVERLAP = 1 / 12  # of the width, on each side


class _Chart(Protocol):
    def image(self, panorama: np.ndarray) -> np.ndarray: ...

    def from_panorama(self, xy: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Points, and the Jacobians (N, 2, 2) there."""

    def to_panorama(self, xy: np.ndarray) -> np.ndarray: ...


class _Band:
    def __init__(self, size: Size) -> None:
        self._margin = round(_OVERLAP * size[0])
        self._top = round(size[1] * (0.5 - _BAND_END / np.pi))
        self._origin = np.array([-self._margin, self._top], np.float32)

    def image(self, panorama: np.ndarray) -> np.ndarray:
        rows = panorama[self._top : -self._top]
        return cv2.copyMakeBorder(rows, 0, 0, self._margin, self._margin, cv2.BORDER_WRAP)

    def from_panorama(self, xy: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return xy - self._origin, Warp.identity(xy).affines

    def to_panorama(self, xy: np.ndarray) -> np.ndarray:
        return xy + self._origin


class _Cap:
    """Stereographic, and so without shear. `pole` is -1 at the top and 1 at the bottom."""

    def __init__(self, size: Size, pole: int) -> None:
        self._pole, self._focals = pole, np.divide(size, (2 * np.pi, np.pi))
        self._pole_row = (size[1] * (1 + pole) - 1) / 2
        self._diameter = 2 * self._focals[1]
        self._middle = round(self._diameter * np.tan((np.pi / 2 - _CAP_END) / 2))
        grid = np.indices((2 * self._middle + 1,) * 2, np.float32)[::-1].transpose(1, 2, 0)
        self._table = self.to_panorama(grid.reshape(-1, 2)).reshape(grid.shape)
        self._table[..., 1] = self._table[..., 1].clip(0, size[1] - 1)

    def image(self, panorama: np.ndarray) -> np.ndarray:
        x, y = self._table[..., 0], self._table[..., 1]
        return cv2.remap(panorama, x, y, cv2.INTER_LINEAR, borderMode=cv2.BORDER_WRAP)

    def from_panorama(self, xy: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        turn = self._pole * xy[:, 0] / self._focals[0]
        from_pole = self._pole * (self._pole_row - xy[:, 1]) / self._focals[1]
        tangent = np.tan(from_pole.clip(1e-4, 3) / 2)
        out, around = np.exp(1j * turn) * np.array([[1], [1j]])
        columns = around * tangent / self._focals[0], -out * (1 + tangent**2) / 2 / self._focals[1]
        jacobians = self._pole * self._diameter * np.stack([*map(_as_xy, columns)], axis=2)
        points = self._middle + _as_xy(self._diameter * tangent * out)
        return points.astype(np.float32), jacobians.astype(np.float32)

    def to_panorama(self, xy: np.ndarray) -> np.ndarray:
        x, y = (xy - self._middle).T
        from_pole = 2 * np.arctan(np.hypot(x, y) / self._diameter)
        offsets = self._pole * self._focals * np.column_stack([np.arctan2(y, x), -from_pole])
        return np.add(offsets, (0, self._pole_row)).astype(np.float32)


def _as_xy(numbers: np.ndarray) -> np.ndarray:
    return np.column_stack([numbers.real, numbers.imag])


@cache
def _charts(size: Size) -> tuple[_Chart, ...]:
    return _Cap(size, -1), _Band(size), _Cap(size, 1)


@dataclass(frozen=True)
class PanoramaView:
    size: Size
    of_charts: list[Any]


class PanoramaMatcher:
    """Implements `Matcher`. An answer lies on the guess's side of the seam, even if outside."""

    def __init__(self, matcher: Matcher) -> None:
        self._matcher = matcher

    def view(self, picture: Picture) -> PanoramaView:
        size, mask = size_of(picture.gray), picture.mask

        def view_of(number: int, chart: _Chart) -> Any:
            return self._matcher.view(
                MadePicture(
                    3 * picture.index + number,
                    chart.image(picture.gray),
                    lambda: chart.image(resize(picture.rgb(), size)),
                    None if mask is None else chart.image(mask.astype(np.uint8)) > 0,
                )
            )

        return PanoramaView(size, [view_of(*each) for each in enumerate(_charts(size))])

    def follow(
        self,
        keyframe: PanoramaView,
        previous: PanoramaView,
        current: PanoramaView,
        points: np.ndarray,
        before: Matches,
    ) -> Matches:
        def follow(chart: int, rows: np.ndarray, xy: np.ndarray, known: Warp) -> Matches:
            views = keyframe.of_charts[chart], previous.of_charts[chart], current.of_charts[chart]
            last = Matches(
                known.points, known.affines, before.covariances[rows], before.certainty[rows]
            )
            return self._matcher.follow(views[0], views[1], views[2], xy, last)

        return _by_chart(keyframe.size, points, before, follow)

    def match(
        self, source: PanoramaView, target: PanoramaView, points: np.ndarray, guess: Warp | None
    ) -> Matches:
        def match(chart: int, _: np.ndarray, xy: np.ndarray, known: Warp) -> Matches:
            views = source.of_charts[chart], target.of_charts[chart]
            return self._matcher.match(*views, xy, None if guess is None else known)

        start, width = guess or Warp.identity(points), source.size[0]
        laps = np.floor(start.points / width) * np.array([width, 0], np.float32)
        found = _by_chart(source.size, points, Warp(start.points - laps, start.affines), match)
        found.points[:] += laps
        if guess is None:
            found.points[:, 0] %= width
        return found


def _by_chart(
    size: Size,
    points: np.ndarray,
    guess: Warp,
    find: Callable[[int, np.ndarray, np.ndarray, Warp], Matches],
) -> Matches:
    count = len(points)
    latitudes = np.pi * ((points[:, 1] + guess.points[:, 1] + 1) / (2 * size[1]) - 0.5)
    chart_of = np.digitize(latitudes, [-_HANDOVER, _HANDOVER])
    blank = np.zeros((count, 2, 2), np.float32)
    result = Matches(guess.points.copy(), blank, blank.copy(), np.zeros(count, np.float32))
    for number, chart in enumerate(_charts(size)):
        if len(rows := np.flatnonzero(chart_of == number)) == 0:
            continue
        xy, at_source = chart.from_panorama(points[rows])
        guessed, at_guess = chart.from_panorama(guess.points[rows])
        affines = at_guess @ guess.affines[rows] @ inverse(at_source)
        found = find(number, rows, xy, Warp(guessed, affines))
        there = chart.to_panorama(found.points)
        back = inverse(chart.from_panorama(there)[1])
        there[:, 0] -= size[0] * np.rint((there[:, 0] - guess.points[rows, 0]) / size[0])
        result.points[rows], result.certainty[rows] = there, found.certainty
        result.affines[rows] = back @ found.affines @ at_source
        result.covariances[rows] = back @ found.covariances @ back.mT
    return result
