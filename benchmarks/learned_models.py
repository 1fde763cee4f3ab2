"""Accuracy and CPU time of the small learned models beside the default, as a Markdown table.

DATA holds a folder for each sequence, with video.mp4 and groundtruth.txt. WEIGHTS holds
aliked-n16.pth and aliked_lightglue.pth. DINOv2 comes from Hugging Face.
"""

import argparse
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from harness import describe_machine, print_table
from vidmap_hloc import ReconstructionError, run
from vidmap_hloc.evaluation.metrics import evaluate
from vidmap_hloc.formats.trajectory import read_trajectory
from vidmap_hloc.geometry.poses import Trajectory
from vidmap_hloc.models.factory import Models
from vidmap_hloc.pipeline.options import make_options
from vidmap_hloc.support.commands import Parser, exit_status_of

COLUMNS = "Sequence", "Models", "Posed", "Median error", "AUC", "Loop pairs", "CPU time"
# Seconds; keeps the frame at the end out, as the run does, when times were rounded.
_END_SLACK = 1e-4

Settings = dict[str, object]


def variants(weights: Path) -> dict[str, Settings]:
    """The default first: the others' times are relative to it."""
    local: Settings = {"models.weights_dir": weights, "models.device": "cpu"}
    return {
        "default": {},
        "`--retrieval dinov2`": {"models.retrieval": "dinov2", "models.device": "cpu"},
        "`--seeds aliked`": {"models.seeds": "aliked", **local},
        "`--matcher lightglue`": {"models.matcher": "lightglue", **local},
    }


def measure(folder: Path, end: str, settings: Settings) -> tuple[list[str], float]:
    """The cells about accuracy, and the CPU seconds."""
    truth = read_trajectory(folder / "groundtruth.txt")
    with tempfile.TemporaryDirectory() as output:
        start = time.process_time()
        try:
            report = run(
                folder / "video.mp4", output, settings={**settings, "video.end": end}, threads=1
            )
        except ReconstructionError:
            return ["none", "", "", ""], time.process_time() - start
        seconds = time.process_time() - start
        estimate = read_trajectory(output)
    if end:
        within = truth.times < float(end) - _END_SLACK
        truth = Trajectory(truth.times[within], truth.poses[within])
    metrics = evaluate(estimate, truth)
    cells = [
        f"{report.posed} of {report.frames}",
        f"{1000 * metrics.median_error:.2f} mm",
        f"{metrics.path_auc:.1f}",
        str(report.loops["accepted"]),
    ]
    return cells, seconds


def rows(data: Path, sequences: list[str], chosen: dict[str, Settings]) -> Iterator[list[str]]:
    for sequence in sequences:
        name, _, end = sequence.partition(":")
        label = f"`{name}`, first {end} s" if end else f"`{name}`"
        default_seconds = None
        for variant, settings in chosen.items():
            cells, seconds = measure(data / name, end, settings)
            default_seconds = default_seconds or seconds
            yield [label, variant, *cells, f"{seconds / default_seconds:.1f}x"]


def compare(arguments: argparse.Namespace) -> None:
    chosen = variants(arguments.weights)
    for settings in chosen.values():
        # Fails early, and keeps imports and downloads out of the times.
        Models(make_options(settings=settings).models, threads=1)
    print(describe_machine())
    print_table(COLUMNS, rows(arguments.data, arguments.sequences, chosen))


def main() -> int:
    parser = Parser(description=__doc__)
    parser.add_argument("data", type=Path, metavar="DATA")
    parser.add_argument("weights", type=Path, metavar="WEIGHTS")
    parser.add_argument(
        "--sequences",
        nargs="+",
        default=["tsukuba:2"],
        metavar="NAME[:END]",
        help="folders in DATA, each up to END seconds (default: %(default)s)",
    )
    return exit_status_of(parser.prog, lambda: compare(parser.parse_args()))


if __name__ == "__main__":
    sys.exit(main())
