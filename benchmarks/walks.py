"""Walks through rendered buildings: what each prior, depth and provenance are worth.

The figures are the paper's W-AUC. Depth is the renderer's own, and the IMU is simulated.
"""

import argparse
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from statistics import fmean
from typing import Any, NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.spatial.transform import Rotation, RotationSpline

import harness
from harness import Sequence
from peer import run_peer
from vidmap_hloc.evaluation.grading import Truth, grade_run
from vidmap_hloc.evaluation.metrics import evaluate
from vidmap_hloc.evaluation.rendering import write_sequence
from vidmap_hloc.evaluation.scenes import building_walk
from vidmap_hloc.formats.trajectory import read_trajectory
from vidmap_hloc.geometry.levelling import estimate_up
from vidmap_hloc.geometry.poses import Poses, Trajectory
from vidmap_hloc.support.threads import choose_threads
from vidmap_hloc.synthetic.sensors import simulate_imu

UP, WINDOWS = np.array([0.0, -1, 0]), ("10", "25", "full")
PEER = "SIFT + GLOMAP"


class Outcome(NamedTuple):
    verdict: str
    aucs: list[float]
    tilt: float  # degrees by which the exports' up is off


def variants(folder: Path) -> dict[str, dict[str, Any]]:
    return {
        "Default": {},
        "No floor, ceiling or pace": {"settings": {"mapper.carry_scale": False}},
        "No vanishing directions": {"settings": {"mapper.vanishing_directions": False}},
        "No provenance": {"settings": {"mapper.provenance": False}},
        "With depth": {"depth_dir": folder / "depth"},
        "With an IMU": {"imu": folder / "imu.csv"},
    }


def write_imu(truth: Trajectory, path: Path) -> None:
    rotations = RotationSpline(truth.times, Rotation.from_matrix(truth.poses.cam_from_world))
    centers, times = CubicSpline(truth.times, truth.poses.centers), truth.times
    log = simulate_imu(
        lambda at: Poses(rotations(at).as_matrix(), centers(at)),
        np.arange(times[0], times[-1], 0.005),
        UP,
        Poses(np.eye(3)[None], np.zeros((1, 3))),
    )
    rows = np.column_stack([log.times, log.rates, log.forces])
    np.savetxt(path, rows, delimiter=",", header="t,wx,wy,wz,ax,ay,az", comments="")


def run_variants(seed: int, folder: Path) -> dict[str, Outcome]:
    scene, outcomes = building_walk(seed=seed), {}
    write_sequence(scene, folder, depth=True)
    write_imu(truth := scene.trajectory, folder / "imu.csv")
    for name, arguments in variants(folder).items():
        out = folder / "out"
        report = harness.run_even_if_doubtful(folder / "video.mp4", out, threads=1, **arguments)
        found = read_trajectory(out)
        aucs = evaluate(found, truth, time_offset=0).windowed_auc
        up = estimate_up(found.poses) if report.up is None else np.array(report.up)
        first = int(np.abs(truth.times - found.times[0]).argmin())
        cosine = (found.poses.cam_from_world[0] @ up) @ (truth.poses.cam_from_world[first] @ UP)
        tilt = float(np.degrees(np.arccos(min(cosine, 1))))
        verdict = grade_run(out, Truth(truth)).verdict
        outcomes[name] = Outcome(verdict, [aucs[window] for window in WINDOWS], tilt)
    return outcomes


def peer_aucs(folder: Path) -> list[float]:
    peer = run_peer(Sequence(folder), folder)
    if peer.trajectory is None:
        return [0.0] * len(WINDOWS)
    found, truth = read_trajectory(peer.trajectory), read_trajectory(folder / "groundtruth.txt")
    aucs = evaluate(found, truth, every=peer.every, time_offset=0).windowed_auc
    return [aucs[window] for window in WINDOWS]


def means(aucs: list[list[float]]) -> list[str]:
    return [f"{value:.1f}" for value in np.mean(aucs, axis=0)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, nargs="+", default=[10, 11, 12])
    parser.add_argument("--work", type=Path, metavar="DIR", help="keeps the walks")
    arguments = parser.parse_args()
    with harness.work_folder(arguments.work) as work:
        folders = [work / "walks" / str(seed) for seed in arguments.seeds]
        with ProcessPoolExecutor(choose_threads(None)) as pool:
            runs = list(pool.map(run_variants, arguments.seeds, folders))
        rows = []
        for name in runs[0]:
            verdicts, aucs, tilts = zip(*(run[name] for run in runs), strict=True)
            counts = ", ".join(f"{count} {word}" for word, count in Counter(verdicts).most_common())
            rows.append([name, counts, *means(list(aucs)), f"{fmean(tilts):.1f}"])
        rows.append([PEER, "", *means([peer_aucs(folder) for folder in folders]), ""])
    harness.print_table(["", "Verdicts", "10 m", "25 m", "Full", "Up, degrees"], rows)


if __name__ == "__main__":
    main()
