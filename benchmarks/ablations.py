"""What each part of the method is worth: the error with that part switched off."""

import argparse
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from pathlib import Path
from statistics import fmean

import harness
import vidmap_hloc
from harness import Sequence
from vidmap_hloc.evaluation.metrics import evaluate
from vidmap_hloc.evaluation.simulation import WalkOptions, simulate_walk
from vidmap_hloc.formats.trajectory import read_trajectory
from vidmap_hloc.geometry.poses import Trajectory
from vidmap_hloc.mapping.mapper import reconstruct
from vidmap_hloc.pipeline.options import make_options
from vidmap_hloc.support.threads import choose_threads, single_threaded_libraries

FULL, NO_DEPTH = "Everything on", "No depth at all"
# The option that each row switches off.
ROWS = {
    FULL: None,
    NO_DEPTH: None,
    "No depth in positioning": "mapper.depth_in_positioning",
    "No depth in adjustment": "mapper.depth_in_adjustment",
    "No scale optimisation": "mapper.optimize_depth_scales",
    "No metric scale": "mapper.metric_scale",
    "No loop closure": "mapper.loop_closure",
    "No provenance": "mapper.provenance",
    "No loop vetting": "mapper.vet_loops",
    "No covariance weighting": "mapper.covariance_weighting",
    "No graduated pass": "mapper.graduated",
    "No rolling shutter": "mapper.rolling_shutter",
    "No multi-flow": "tracking.multi_flow",
}
# The simulator has neither a tracker nor a shutter.
REAL_ONLY = "No rolling shutter", "No multi-flow"

_LONG = WalkOptions(num_keyframes=300, length=500, depth_range=(20, 80), track_drift=0.3)
# The median angle between a point's rays is 0.8 degrees.
_WEAK = replace(_LONG, depth_range=(60, 240), mean_lifetime=4, tracks_per_image=100, pixel_noise=1)
_CIRCUIT = WalkOptions(
    num_keyframes=100, length=50, shape="circuit", matches_per_loop=300, track_drift=0.3
)
_FALSE = replace(_CIRCUIT, false_loop_share=0.3)
_CORRIDOR = replace(_FALSE, shape="straight", view_angle=0, depth_range=(5, 30))
_LOOP_ROWS = "No loop closure", "No provenance", "No loop vetting"
# Each walk, and the rows that it is run on.
WALKS = {
    "500 m, weak parallax": (_WEAK, [row for row in ROWS if row not in _LOOP_ROWS]),
    "500 m, good parallax": (_LONG, [FULL, NO_DEPTH]),
    "Circuit, true loops": (_CIRCUIT, [FULL, NO_DEPTH, *_LOOP_ROWS]),
    "Circuit, 30% false loops": (_FALSE, [FULL, NO_DEPTH, *_LOOP_ROWS]),
    "Corridor, only false loops": (_CORRIDOR, [FULL, NO_DEPTH, *_LOOP_ROWS]),
}


def settings_of(row: str) -> dict[str, object]:
    key = ROWS[row]
    return {key: False} if key else {}


def simulated_error(options: WalkOptions, row: str) -> float:
    """ATE RMSE in metres; infinite unless nearly every keyframe is in one model."""
    walk = simulate_walk(replace(options, depth_priors=row != NO_DEPTH))
    mapper = make_options(settings=settings_of(row)).mapper
    try:
        with single_threaded_libraries():
            part = reconstruct(walk.correspondences, mapper, hold_cameras=True).sparse_map.parts[0]
    except vidmap_hloc.ReconstructionError:
        return float("inf")
    estimate = Trajectory(walk.trajectory.times[part.images], part.poses)
    metrics = evaluate(estimate, walk.trajectory, time_offset=0)
    return metrics.ate_rmse if metrics.posed > 0.99 else float("inf")


def real_column(sequence: Sequence, depth: Path, folder: Path) -> dict[str, str]:
    truth, cells = read_trajectory(sequence.groundtruth), {}
    for row in ROWS:
        depth_dir = None if row == NO_DEPTH else depth
        report = harness.run_even_if_doubtful(
            sequence.video, folder, depth_dir=depth_dir, settings=settings_of(row), threads=1
        )
        metrics = evaluate(read_trajectory(folder), truth, time_offset=0)
        scale = f", scale {metrics.scale:.3f}" if report.metric else ""
        cells[row] = f"{1000 * metrics.median_error:.1f} mm, AUC {metrics.path_auc:.1f}{scale}"
    return cells


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    harness.add_data_arguments(parser)
    add = parser.add_argument
    add("--depth", type=Path, metavar="FOLDER", help="holds a depth folder named as each sequence")
    add("--seeds", type=int, default=5, help="of each simulated walk; 0 skips them")
    arguments = parser.parse_args()
    if bool(arguments.data) != bool(arguments.depth):
        parser.error("real sequences need both --data and --depth")
    with (
        ProcessPoolExecutor(choose_threads(None)) as pool,
        harness.work_folder(arguments.work) as work,
    ):
        if arguments.data:
            real = {
                sequence.name: pool.submit(
                    real_column, sequence, depth, work / "ablations" / sequence.name
                )
                for sequence in harness.find_sequences(arguments.data, arguments.sequences)
                if (depth := arguments.depth / sequence.name).is_dir()
            }
            rows = ([row, *(column.result()[row] for column in real.values())] for row in ROWS)
            harness.print_table(["Real, uncalibrated: median error", *real], rows)
        runs = {
            (name, row): [
                pool.submit(simulated_error, replace(walk, seed=seed), row)
                for seed in range(arguments.seeds)
            ]
            for name, (walk, chosen) in WALKS.items()
            for row in chosen
            if row not in REAL_ONLY
        }

        def cell(name: str, row: str) -> str:
            futures = runs.get((name, row))
            return f"{fmean(future.result() for future in futures):.3f} m" if futures else ""

        if arguments.seeds:
            rows = (
                [row, *(cell(name, row) for name in WALKS)] for row in ROWS if row not in REAL_ONLY
            )
            harness.print_table([f"Simulated: mean ATE of {arguments.seeds} seeds", *WALKS], rows)


if __name__ == "__main__":
    main()
