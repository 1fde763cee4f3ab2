"""A finished run as arrays."""

from dataclasses import dataclass, field
from functools import cached_property
from os import PathLike
from pathlib import Path

import numpy as np
import pycolmap

from vidmap_hloc.geometry.lenses import CENTER, Lens
from vidmap_hloc.geometry.sizes import Size
from vidmap_hloc.results.finished_run import FinishedRun, read_finished_run
from vidmap_hloc.results.masks import has_masks, mask_at
from vidmap_hloc.results.report import Report
from vidmap_hloc.results.solved_part import SolvedPart, read_by_time, read_part


@dataclass(frozen=True, eq=False, repr=False)
class Run:
    """The posed frames of one input in one part, as they were shot. `i` counts those frames.

    Cameras have OpenCV's axes, and the first pixel's centre is (0.5, 0.5).
    """

    indices: np.ndarray  # (N,) in the input
    times: np.ndarray  # (N,) seconds
    world_from_cam: np.ndarray  # (N, 4, 4)
    trusted: np.ndarray  # (N,) neither doubtful nor weak
    position_sigma: np.ndarray  # (N,) NaN in a run of version 0.1
    orientation_sigma: np.ndarray  # (N,) degrees
    points: np.ndarray  # (P, 3)
    colors: np.ndarray  # (P, 3) uint8 RGB
    report: Report
    _part: SolvedPart = field(kw_only=True)

    @staticmethod
    def of(part: SolvedPart, run: FinishedRun) -> "Run":
        path, rows = part.source.files.uncertainty(part.number or None), range(len(part.times))
        sigmas = np.full((2, len(rows)), np.nan)
        if not np.isnan(run.report.focal_sigma):
            sigmas = read_by_time(path, 2, part.times)
        poses = part.poses.rolled(-np.array([part.turn_at(row) for row in rows]))
        columns = part.indices, part.times, poses.matrices, part.is_trusted, sigmas[0], sigmas[1]
        return Run(*columns, part.points, part.colors, run.report, _part=part)

    def __len__(self) -> int:
        return len(self.indices)

    def __repr__(self) -> str:
        return f"Run({len(self)} frames, {self.trusted.sum()} trusted, {len(self.points)} points)"

    @cached_property
    def intrinsics(self) -> np.ndarray:
        """(N, 3, 3), without the distortion."""
        lenses, matrices = [self._lens(i)[0] for i in range(len(self))], np.zeros((len(self), 3, 3))
        matrices[:, [0, 1], [0, 1]] = [lens.focals for lens in lenses]
        matrices[:, :, 2] = [(*lens.parameters[CENTER], 1) for lens in lenses]
        return matrices

    @cached_property
    def reconstruction(self) -> pycolmap.Reconstruction:
        """The part's model, which holds the keyframes."""
        return pycolmap.Reconstruction(self._part.model_folder)

    def camera(self, i: int) -> pycolmap.Camera:
        lens, size = self._lens(i)
        return lens.camera(size, self._part.camera.model.name)

    def mask(self, i: int) -> np.ndarray:
        """(H, W), True where the frame shows the scene."""
        part, row = self._part, range(len(self))[i]
        mask = mask_at(part, row) > 127 if has_masks(part) else np.ones(part.size[::-1], bool)
        return np.ascontiguousarray(np.rot90(mask, -part.turn_at(row)))

    def _lens(self, i: int) -> tuple[Lens, Size]:
        lens, size = self._part.lens_at(i), self._part.size
        for _ in range(-self._part.turn_at(i) % 4):
            lens, size = lens.turned(size), size[::-1]
        return lens, size


def load(folder: str | PathLike[str], part: int = 0, input: str | None = None) -> Run:
    """Read an output folder of `run`. Of several inputs, the first that has frames in the part."""
    run = read_finished_run(Path(folder), name=input)
    return Run.of(read_part(run, part)[0], run)
