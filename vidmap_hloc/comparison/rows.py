"""What is measured of each method."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pycolmap

from vidmap_hloc.comparison.frames import Placed, SharedFrames, place_model
from vidmap_hloc.evaluation.metrics import Metrics, evaluate
from vidmap_hloc.geometry.lenses import focals_of
from vidmap_hloc.geometry.poses import Trajectory


@dataclass(frozen=True)
class Row:
    """Except for `models`, the figures are those of the largest model."""

    mapper: str
    matches: str
    matching_seconds: float | None = None
    mapping_seconds: float | None = None
    peak_memory: int | None = None  # bytes
    failure: str | None = None
    models: int = 0
    placed: Placed | None = None
    points: int | None = None
    reprojection_error: float | None = None  # mean over the points, in pixels
    focal: float | None = None
    metrics: Metrics | None = None

    @property
    def label(self) -> str:
        return f"{self.mapper} on {self.matches}"

    @property
    def posed(self) -> int:
        return 0 if self.placed is None else len(self.placed.positions)


def with_models(row: Row, folder: Path, frames: SharedFrames) -> Row:
    """Add what the numbered models in `folder` show."""
    model = pycolmap.Reconstruction(folder / "0")
    model.update_point_3d_errors()
    focals = [focals_of(image.camera).mean() for image in model.images.values()]
    return replace(
        row,
        models=len(list(folder.glob("[0-9]*"))),
        placed=place_model(model, frames),
        points=model.num_points3D(),
        reprojection_error=model.compute_mean_reprojection_error() if model.points3D else None,
        focal=float(np.median(focals)),
    )


def with_metrics(rows: Sequence[Row], truth: Placed) -> list[Row]:
    """A shared frame that has a true pose and no estimated one counts as a failure."""
    # Ranks serve as times, so that all rows are scored on exactly the same frames.
    ranked_truth = Trajectory(np.arange(len(truth.positions), dtype=float), truth.poses)

    def scored(row: Row) -> Row:
        if row.placed is None:
            return row
        _, ours, ranks = np.intersect1d(row.placed.positions, truth.positions, return_indices=True)
        if len(ranks) < 3:
            return row
        estimate = Trajectory(ranks.astype(float), row.placed.poses[ours])
        return replace(row, metrics=evaluate(estimate, ranked_truth, time_offset=0))

    return list(map(scored, rows))
