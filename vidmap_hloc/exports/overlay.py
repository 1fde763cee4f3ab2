"""The video with the map's points drawn on it. In a good solve they stick to the scene."""

import functools
from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path

import cv2
import numpy as np

from vidmap_hloc.exports.footage import video_frames
from vidmap_hloc.exports.video import write_video
from vidmap_hloc.geometry.pinhole import shown_pixels
from vidmap_hloc.results.masks import has_masks, mask_at
from vidmap_hloc.results.solved_part import SolvedPart
from vidmap_hloc.support.progress import Progress
from vidmap_hloc.viewer.tint import tinted

_PIXELS_PER_RADIUS = 320  # of the picture's longer side
_NUM_DIRECTIONS = 4000
_DIRECTION_COLOR = 80, 255, 160


def write_overlay(
    path: Path, parts: Sequence[SolvedPart], every: int | None, progress: Progress
) -> None:
    rate = 1 / np.median(np.diff(parts[0].times)) / (every or 1)
    width, height = (side // 2 * 2 for side in parts[0].size)  # which every player shows
    write_video(path, _drawn_frames(parts, every, progress), (width, height), rate)


def _drawn_frames(
    parts: Sequence[SolvedPart], every: int | None, progress: Progress
) -> Iterator[tuple[float, np.ndarray]]:
    place_of = {
        index: (painter, row)
        for painter in map(_Painter, parts)
        for row, index in enumerate(painter.part.indices.tolist())
    }
    for frame in islice(video_frames(parts, progress), 0, None, every):
        rgb = np.array(frame.rgb(), order="C")
        if frame.index in place_of:
            painter, row = place_of[frame.index]
            painter.draw(rgb, row)
            if painter.part.is_doubtful[row]:
                _write_label(rgb, "doubtful")
        else:
            _write_label(rgb, "no pose")
        yield frame.time, rgb


class _Painter:
    def __init__(self, part: SolvedPart) -> None:
        self.part = part
        sample = part.keyframes[:: 1 + len(part.keyframes) // 50]
        distances = np.concatenate([self._distances(row, self._seen(row)) for row in sample])
        # One range for the whole part, so that colours do not flicker.
        self._log_range = np.log(np.quantile(distances, [0.02, 0.98])) if len(distances) else (0, 1)

    def draw(self, rgb: np.ndarray, row: int) -> None:
        part = self.part
        if has_masks(part):
            rgb[:] = tinted(rgb, mask_at(part, row))
        if len(part.points):
            points = self._seen(row)
            nearness = np.interp(np.log(self._distances(row, points)), self._log_range, [245, 30])
            colors = _palette()[nearness.astype(int)]
        else:
            # Without points, directions at infinity still show whether the rotations hold.
            points = part.poses.centers[row] + _directions()
            colors = np.tile(np.array(_DIRECTION_COLOR, np.uint8), (len(points), 1))
        xy = shown_pixels(part.lens_at(row), part.in_camera(row, points))
        is_shown = ((xy >= 0) & (xy < part.size)).all(axis=1)
        radius = max(1.5, max(rgb.shape) / _PIXELS_PER_RADIUS)
        _draw_discs(rgb, xy[is_shown], radius + 1, np.zeros_like(colors[is_shown]))
        _draw_discs(rgb, xy[is_shown], radius, colors[is_shown])

    def _seen(self, row: int) -> np.ndarray:
        """The points of the keyframes on either side; others may be behind a wall."""
        after = int(np.searchsorted(self.part.keyframes, row, side="right"))
        views = self.part.views[max(after - 1, 0) : after + 1]
        rows = np.unique(np.concatenate([view.points for view in views]))
        return self.part.points[rows[rows >= 0]]

    def _distances(self, row: int, points: np.ndarray) -> np.ndarray:
        return np.linalg.norm(points - self.part.poses.centers[row], axis=1)


@functools.cache
def _palette() -> np.ndarray:
    return cv2.applyColorMap(np.arange(256, dtype=np.uint8)[:, None], cv2.COLORMAP_TURBO)[
        :, 0, ::-1
    ]


@functools.cache
def _directions() -> np.ndarray:
    """Evenly over the sphere, on a Fibonacci spiral."""
    heights = np.linspace(-1, 1, _NUM_DIRECTIONS)
    angles, radii = np.arange(_NUM_DIRECTIONS) * np.pi * (3 - 5**0.5), np.sqrt(1 - heights**2)
    return np.column_stack([radii * np.cos(angles), heights, radii * np.sin(angles)])


def _draw_discs(rgb: np.ndarray, xy: np.ndarray, radius: float, colors: np.ndarray) -> None:
    """With soft edges, so that motion of less than a pixel shows."""
    steps = np.arange(-int(radius) - 1, int(radius) + 2)
    pixels = xy.astype(int)[:, None] + np.stack(np.meshgrid(steps, steps), axis=-1).reshape(-1, 2)
    cover = (radius + 0.5 - np.linalg.norm(pixels + 0.5 - xy[:, None], axis=2)).clip(0, 1)
    cover *= ((pixels >= 0) & (pixels < rgb.shape[1::-1])).all(axis=2)
    discs, places = np.nonzero(cover)
    (x, y), alpha = pixels[discs, places].T, cover[discs, places, None]
    rgb[y, x] = (alpha * colors[discs] + (1 - alpha) * rgb[y, x]).round()


def _write_label(rgb: np.ndarray, text: str) -> None:
    scale = max(rgb.shape) / 800
    origin = round(20 * scale), round(45 * scale)
    for color, thickness in (((0, 0, 0), 6), ((255, 90, 90), 2)):
        width = max(1, round(thickness * scale))
        cv2.putText(rgb, text, origin, cv2.FONT_HERSHEY_SIMPLEX, scale, color, width, cv2.LINE_AA)
