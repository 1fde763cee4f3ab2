"""Score a trajectory against ground truth."""

import argparse
from dataclasses import replace
from pathlib import Path


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "trajectory",
        type=Path,
        metavar="TRAJECTORY",
        help="a TUM, KITTI or EuRoC file, a COLMAP model, or an output folder of `vidmap run`",
    )
    parser.add_argument(
        "groundtruth", type=Path, metavar="GROUNDTRUTH", help="in any of the same formats"
    )
    parser.add_argument(
        "--input", metavar="NAME", help="which input of a run of several (default: the first)"
    )
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    parser.add_argument(
        "--every", type=int, default=1, metavar="N", help="score only frames 0, N, 2N and so on"
    )
    parser.add_argument(
        "--time-offset",
        type=float,
        metavar="S",
        help="seconds to add to the trajectory's times (default: 0 if the times overlap, "
        "else found from the motion)",
    )
    parser.add_argument(
        "--fps", type=float, metavar="F", help="the frame rate of a file that has no times"
    )


def execute(args: argparse.Namespace) -> None:
    # Imported here so that `--help` is instant.
    from vidmap_hloc.evaluation.metrics import evaluate
    from vidmap_hloc.evaluation.summary import as_json, as_text
    from vidmap_hloc.formats.trajectory import read_trajectory

    notes: list[str] = []
    metrics = evaluate(
        read_trajectory(args.trajectory, input=args.input, warn=notes.append),
        read_trajectory(args.groundtruth, warn=notes.append),
        every=args.every,
        time_offset=args.time_offset,
        fps=args.fps,
    )
    metrics = replace(metrics, notes=(*notes, *metrics.notes))
    print(as_json(metrics) if args.json else as_text(metrics))
