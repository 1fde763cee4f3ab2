"""Depth maps from a model or a folder, fitted to what stereo has measured."""

from collections.abc import Callable
from pathlib import Path

import cv2
import numpy as np

from vidmap_hloc.geometry.sizes import size_of
from vidmap_hloc.models.factory import Models
from vidmap_hloc.models.options import ModelOptions
from vidmap_hloc.models.protocols import MadePicture
from vidmap_hloc.results.solved_part import SolvedPart
from vidmap_hloc.support.errors import InputError
from vidmap_hloc.video.depth import DepthFolder
from vidmap_hloc.video.frame_times import frame_names

_MIN_MEASURED = 100  # pixels
# Each round fits a finer correction: its width as a share of the picture's, and the log ratio at
# which a measurement counts by half.
_ROUNDS = (0.3, 0.2), (0.12, 0.1), (0.05, 0.05)
_STRIDE = 4


class Monocular:
    """`read` gives a frame's depth by its row, at any size and scale, or None."""

    def __init__(
        self, part: SolvedPart, folder: Path | None, options: ModelOptions, threads: int
    ) -> None:
        if folder and options.depth != "none":
            raise InputError("--depth-dir stands for a depth model. Give only one of them.")
        self._part, source = part, part.source
        self.models = Models(options, threads)
        self.read: Callable[[int], np.ndarray | None] = self._predict
        if folder:
            files = DepthFolder(folder, part.size, source.video_options.depth_scale, source.turns)
            is_folder = source.video.is_dir()
            names = [*source.frame_files] or (frame_names(source.video) if is_folder else [])
            name_of, indices = dict(enumerate(names)), part.indices.tolist()
            self.read = lambda row: files.read(indices[row], name_of.get(indices[row]))
            if all(self.read(row) is None for row in part.keyframes):
                raise InputError(f"{folder} has no depth file for any keyframe. Check their names.")
        elif part.camera.is_spherical():
            raise InputError("Depth models know only pinholes. Leave out --depth for a panorama.")

    def _predict(self, row: int) -> np.ndarray:
        rgb = cv2.cvtColor(self._part.keyframe_picture(row), cv2.COLOR_BGR2RGB)
        picture = MadePicture(row, cv2.cvtColor(rgb, cv2.COLOR_RGB2GRAY), lambda: rgb, None)
        return self.models.depth()(picture).metres


def fitted(predicted: np.ndarray, measured: np.ndarray) -> np.ndarray:
    """Inverse depths: those `predicted`, times a smooth factor that makes them the `measured`."""
    is_both = (predicted > 0) & (measured > 0)
    if is_both.sum() < _MIN_MEASURED:
        return np.zeros_like(predicted)
    ratios = np.log(np.divide(measured, predicted, out=np.ones_like(measured), where=is_both))
    field = np.full_like(ratios, np.median(ratios[is_both]))[::_STRIDE, ::_STRIDE]
    ratios, is_both = ratios[::_STRIDE, ::_STRIDE], is_both[::_STRIDE, ::_STRIDE]
    for share, scale in _ROUNDS:
        weights = is_both / (1 + ((ratios - field) / scale) ** 2)
        sums, total = (
            cv2.GaussianBlur(own, (0, 0), share * max(field.shape))
            for own in (weights * (ratios - field), weights)
        )
        field = field + sums / (total + 0.01)
    return predicted * np.exp(cv2.resize(field, size_of(predicted)))
