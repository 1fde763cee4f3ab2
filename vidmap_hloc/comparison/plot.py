"""All trajectories in one picture, with their errors."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from vidmap_hloc.comparison.frames import Placed
from vidmap_hloc.evaluation.metrics import MIN_PATH_LENGTH, WINDOW_THRESHOLD
from vidmap_hloc.formats.atomic import atomic_path
from vidmap_hloc.geometry.alignment import robust_sim3

# A stray camera must not shrink everything else to a dot.
_MARGIN = 0.25


def write_plot(path: Path, estimates: Mapping[str, Placed], truth: Placed | None) -> None:
    """Each is aligned to the truth, or else to the fullest, and seen across its widest plane."""
    reference = truth or max(estimates.values(), key=lambda placed: len(placed.positions))
    middle = reference.poses.centers.mean(axis=0)
    offsets = reference.poses.centers - middle
    plane = np.linalg.svd(offsets.T @ offsets)[0][:, :2]
    length = np.linalg.norm(np.diff(offsets, axis=0), axis=1).sum()

    figure = Figure(figsize=(8, 8), layout="constrained")
    axes, error_axes = figure.subplots(2, height_ratios=(5, 2))
    if truth is not None:
        axes.plot(*(offsets @ plane).T, color="0.75", linewidth=5, label="Ground truth")
    for label, placed in estimates.items():
        _, ours, theirs = np.intersect1d(placed.positions, reference.positions, return_indices=True)
        centers = placed.poses.centers
        if len(ours) >= 3 and length > MIN_PATH_LENGTH:
            sim3 = robust_sim3(centers[ours], offsets[theirs], WINDOW_THRESHOLD * length)
            flat = sim3.apply(centers) @ plane
            gaps = 1 + np.flatnonzero(np.diff(placed.positions) > 1)
            line = np.insert(flat, gaps, np.nan, axis=0)
            axes.plot(*line.T, ".-", linewidth=1, markersize=3, label=label)
            errors = sim3.errors(centers[ours], offsets[theirs])
            error_axes.plot(placed.positions[ours], errors, linewidth=1)
    low, high = (offsets @ plane).min(axis=0), (offsets @ plane).max(axis=0)
    margin = max(_MARGIN * (high - low).max(), MIN_PATH_LENGTH)
    unit = "no unit" if truth is None else "m"
    axes.set(xlim=(low[0] - margin, high[0] + margin), ylim=(low[1] - margin, high[1] + margin))
    axes.set(aspect="equal", xlabel=f"Widest axis ({unit})", ylabel=f"Second axis ({unit})")
    kind = "Difference" if truth is None else "Position error"
    error_axes.set(xlabel="Shared frame", ylabel=f"{kind} ({unit})", ylim=(0, None))
    if axes.lines:
        figure.legend(loc="outside upper center", ncols=3, frameon=False)
    with atomic_path(path) as temporary:
        figure.savefig(temporary, dpi=130)
