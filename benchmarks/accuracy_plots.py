"""Trajectories drawn in the plane in which they spread most."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from vidmap_hloc.evaluation.association import associate
from vidmap_hloc.formats.trajectory import read_trajectory
from vidmap_hloc.geometry.alignment import robust_sim3

COLUMNS = 3


def plot_paths(target: Path, paths: dict[str, tuple[Path, Path | None]]) -> None:
    """`paths` holds, by name, our trajectory file and that of the truth if there is one."""
    rows = -(-len(paths) // COLUMNS)
    figure = Figure(figsize=(4 * COLUMNS, 3.2 * rows), layout="constrained")
    for position, (name, (ours, truth)) in enumerate(paths.items()):
        axes = figure.add_subplot(rows, COLUMNS, position + 1)
        estimate = read_trajectory(ours)
        centers = reference = estimate.poses.centers
        if truth is not None:
            pairing = associate(estimate, read_trajectory(truth), 0.0, None)
            reference = pairing.truth.centers[pairing.is_posed]
            tolerance = 0.01 * np.linalg.norm(np.diff(reference, axis=0), axis=1).sum()
            centers = pairing.estimate.centers
            centers = robust_sim3(centers, reference, tolerance).apply(centers)
        plane = np.linalg.svd(reference - reference.mean(axis=0), full_matrices=False)[2][:2].T
        if truth is not None:
            axes.plot(*(reference @ plane).T, color="0.7", linewidth=3, label="truth")
        axes.plot(*(centers @ plane).T, color="tab:blue", linewidth=1, label="vidmap-hloc")
        axes.set_aspect("equal", adjustable="datalim")
        axes.set_title(f"{name} ({'metres' if truth else 'no truth, no scale'})", fontsize=10)
    figure.axes[0].legend()
    figure.savefig(target, dpi=90)
