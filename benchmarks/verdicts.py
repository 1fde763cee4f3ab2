"""For each sequence: is the run right, and if it is not, does it say so?

Each FOLDER holds a folder for each sequence, with video.mp4 and groundtruth.txt. The true focal
comes from camera.txt or truth.json, which may also give the truth's own error: metres, degrees.
A sequence whose name starts with "turntable" is run with --turntable, as its user would.
"""

import argparse
import contextlib
import json
import math
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from itertools import repeat
from pathlib import Path

import harness
import vidmap_hloc
from harness import Sequence
from vidmap_hloc.evaluation.grading import Grade, Truth, grade_run
from vidmap_hloc.formats.camera import read_camera
from vidmap_hloc.formats.trajectory import read_trajectory
from vidmap_hloc.geometry.lenses import focals_of
from vidmap_hloc.support.threads import choose_threads

COLUMNS = (
    "Sequence",
    "Verdict",
    "Posed",
    "Trusted",
    "Error",
    "Of the trusted",
    "Error / sigma",
    "Median error",
)


def read_truth(sequence: Sequence) -> Truth:
    camera, stated = sequence.folder / "camera.txt", sequence.folder / "truth.json"
    known = json.loads(stated.read_bytes()) if stated.exists() else {}
    if camera.exists():
        focal = focals_of(read_camera(camera, harness.video_size(sequence.video)))[0]
        known = {"focal": focal} | known
    return Truth(read_trajectory(sequence.groundtruth), **known)


def run_and_grade(sequence: Sequence, work: Path) -> Grade:
    folder = work / "verdicts" / sequence.name
    with contextlib.suppress(vidmap_hloc.ReconstructionError):
        settings = {"mapper.turntable": sequence.name.startswith("turntable")}
        vidmap_hloc.run(sequence.video, folder, settings=settings, threads=1)
    return grade_run(folder, read_truth(sequence))


def cells(grade: Grade) -> list[str]:
    of_trusted = grade.trusted_excess if grade.trusted else math.nan
    ratios = grade.excess, of_trusted, grade.error_over_sigma
    texts = ["" if math.isnan(ratio) else f"{ratio:.1f}" for ratio in ratios]
    median = harness.length_text(grade.median_error) if math.isfinite(grade.median_error) else ""
    return [grade.verdict, f"{grade.posed:.0%}", f"{grade.trusted:.0%}", *texts, median]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", type=Path, nargs="+", metavar="FOLDER")
    parser.add_argument("--work", type=Path, metavar="DIR", help="keeps the runs")
    arguments = parser.parse_args()
    sequences = [found for data in arguments.folders for found in harness.find_sequences(data)]
    with (
        ProcessPoolExecutor(choose_threads(None)) as pool,
        harness.work_folder(arguments.work) as work,
    ):
        grades = list(pool.map(run_and_grade, sequences, repeat(work)))
    rows = zip(sequences, grades, strict=True)
    harness.print_table(
        COLUMNS, ([f"`{sequence.name}`", *cells(grade)] for sequence, grade in rows)
    )
    counts = Counter(grade.verdict for grade in grades)
    print("\n" + ", ".join(f"{count} {verdict}" for verdict, count in counts.most_common()))
    return int(counts["WRONG"] > 0)


if __name__ == "__main__":
    raise SystemExit(main())
