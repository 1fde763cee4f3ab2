"""Accuracy over many start frames, because one run is one draw."""

import subprocess
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from statistics import fmean, geometric_mean
from typing import NamedTuple

import harness
from harness import Sequence
from vidmap_hloc.evaluation.metrics import Metrics, evaluate
from vidmap_hloc.formats.trajectory import read_trajectory
from vidmap_hloc.geometry.poses import Trajectory

_STRIDE = 3  # frames from one start to the next


class Accuracy(NamedTuple):
    ate: float  # the geometric mean
    auc: float  # the mean; a frame without a pose counts as an error

    def __str__(self) -> str:
        return f"ATE {harness.length_text(self.ate)}, AUC {self.auc:.1f}"


def accuracy_over_starts(
    sequence: Sequence, count: int, python: Path | str, workers: int
) -> Accuracy:
    truth = read_trajectory(sequence.groundtruth)

    def from_frame(first: int) -> Metrics:
        start = truth.times[max(first - 1, 0) : first + 1].mean()
        with tempfile.TemporaryDirectory() as folder:
            flags = f"--output={folder}", f"--start={start}", "--threads=1"
            command = python, "-P", "-m", "vidmap_hloc", "run", sequence.video, *flags
            subprocess.run(command, check=True, capture_output=True)
            rest = Trajectory(truth.times[first:], truth.poses[first:])
            return evaluate(read_trajectory(folder), rest, time_offset=0.0)

    with ThreadPoolExecutor(workers) as pool:
        each = list(pool.map(from_frame, range(0, _STRIDE * count, _STRIDE)))
    return Accuracy(geometric_mean(m.ate_rmse for m in each), fmean(m.path_auc for m in each))
