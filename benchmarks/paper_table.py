"""Run folders of ETH3D-SLAM, EuRoC or TUM sequences, and print the AUCs beside the paper's.

A second call with the same output folder reuses the tracks and the depth of the first.
"""

import argparse
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from harness import comma_list, print_table
from published_layouts import ETH3D, EUROC, PublishedSequence, find_published_sequences
from vidmap_hloc import InputError, ReconstructionError, run
from vidmap_hloc.cli.run import add_run_options, run_keywords
from vidmap_hloc.evaluation.metrics import AUC_THRESHOLDS, PATH_THRESHOLD, recall_auc
from vidmap_hloc.evaluation.timing import interpolate, is_covered, period
from vidmap_hloc.formats.atomic import write_text
from vidmap_hloc.formats.trajectory import read_trajectory
from vidmap_hloc.geometry.alignment import robust_sim3
from vidmap_hloc.support.commands import Parser, exit_status_of
from vidmap_hloc.video.frame_folder import FrameFolder
from vidmap_hloc.video.options import VideoOptions

# What the VidMap paper reports, by dataset and by whether the calibration was given.
PAPER_AUC = {
    (ETH3D, False): (51.4, 68.3, 90.1, 94.0, 99.0),
    (ETH3D, True): (69.4, 79.2, 92.2, 95.0, 99.1),
    (EUROC, False): (11.5, 31.6, 79.1, 89.4, 99.0),
    (EUROC, True): (23.0, 54.6, 90.9, 95.4, 99.6),
}
PAPER_SEQUENCES = {ETH3D: 55, EUROC: 11}


def position_errors(
    sequence: PublishedSequence, folder: Path, keywords: dict[str, Any]
) -> np.ndarray:
    """Metres, of each frame that has a ground truth; infinite for one without a pose."""
    is_known = is_covered(sequence.truth.times, sequence.times)
    if is_known.sum() < 3:
        raise InputError(f"The ground truth of {sequence.name} misses its frames. Check the files.")
    truth = interpolate(sequence.truth, sequence.times).centers
    errors = np.full(len(truth), np.inf)
    fps = 1 / period(sequence.times)
    settings = {**keywords["settings"], "video.fps": fps}
    try:
        run(sequence.frames, folder, progress=True, **{**keywords, "settings": settings})
    except ReconstructionError as error:
        print(f"{sequence.name} failed: {error}", file=sys.stderr)
        return errors[is_known]
    estimate = read_trajectory(folder)
    frames = np.rint(estimate.times * fps).astype(int)
    centers, frames = estimate.poses.centers[is_known[frames]], frames[is_known[frames]]
    if len(frames) >= 3:
        length = np.linalg.norm(np.diff(truth[is_known], axis=0), axis=1).sum()
        alignment = robust_sim3(centers, truth[frames], PATH_THRESHOLD * length)
        errors[frames] = alignment.errors(centers, truth[frames])
    return errors[is_known]


def rows(sequences: list[PublishedSequence], arguments: argparse.Namespace) -> Iterator[list[str]]:
    def row(label: str, posed: str, aucs: Any) -> list[str]:
        return [label, posed, *(f"{auc:z.1f}" for auc in aucs)]

    keywords, table = run_keywords(arguments), []
    for sequence in sequences:
        if arguments.calibrated:
            keywords["camera"] = arguments.output / "cameras" / f"{sequence.name}.txt"
            size = FrameFolder(sequence.frames, VideoOptions()).size
            write_text(keywords["camera"], sequence.camera_line(size) + "\n")
        errors = position_errors(sequence, arguments.output / sequence.name, keywords)
        table.append([recall_auc(errors, threshold) for threshold in AUC_THRESHOLDS])
        yield row(sequence.name, f"{np.isfinite(errors).mean():.0%}", table[-1])
    yield row(f"This run, mean of {len(table)}", "", np.mean(table, axis=0))
    dataset = sequences[0].dataset
    if reported := PAPER_AUC.get((dataset, arguments.calibrated)):
        yield row(f"Reported by the paper, on {PAPER_SEQUENCES[dataset]}", "", reported)


def chosen_sequences(data: Path, names: list[str] | None) -> list[PublishedSequence]:
    found = {sequence.name: sequence for sequence in find_published_sequences(data)}
    if names is None:
        # As in the paper.
        dark = [n for n, sequence in found.items() if sequence.dataset == ETH3D and "_dark" in n]
        if dark:
            print(f"Left out for being dark: {', '.join(dark)}")
        names = [name for name in found if name not in dark]
    if unknown := set(names) - set(found):
        raise InputError(f"There is no {min(unknown)} in {data}. Choose from {', '.join(found)}.")
    return [found[name] for name in names]


def print_tables(arguments: argparse.Namespace) -> None:
    sequences = chosen_sequences(arguments.data, arguments.sequences)
    mode = "calibrated" if arguments.calibrated else "uncalibrated"
    for dataset in dict.fromkeys(sequence.dataset for sequence in sequences):
        header = [f"{dataset}, {mode}", "Posed", *(f"AUC {t:g} m" for t in AUC_THRESHOLDS)]
        print_table(header, rows([s for s in sequences if s.dataset == dataset], arguments))


def main(argv: list[str] | None = None) -> int:
    parser = Parser(description=__doc__)
    add = parser.add_argument
    add("data", type=Path, metavar="DATA", help="holds the unpacked sequences")
    add("--output", type=Path, required=True, metavar="DIR", help="gets a folder a sequence")
    add("--calibrated", action="store_true", help="hold the published intrinsics fixed")
    add("--sequences", type=comma_list, metavar="NAME,...", help="default: all but the dark ones")
    add_run_options(parser)
    return exit_status_of(parser.prog, lambda: print_tables(parser.parse_args(argv)), argv is None)


if __name__ == "__main__":
    sys.exit(main())
