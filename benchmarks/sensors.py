"""Metres and up from GPS and an IMU: their accuracy and cost, and logs that are not the video's.

DATA holds euroc_v101_short with imu.csv and imu_from_camera.txt, karlsruhe_stereo_gps with gps.csv,
kitti_00_loop, and two GoPro clips in wild/. CLIPS holds drone, a rendered flight over flat ground.
"""

import argparse
import functools
import json
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

import harness
from harness import Run, Sequence
from verdicts import read_truth
from vidmap_hloc.evaluation.association import associate
from vidmap_hloc.evaluation.grading import grade_run
from vidmap_hloc.formats.trajectory import read_trajectory
from vidmap_hloc.geometry.alignment import fit_sim3, nearest_rotation
from vidmap_hloc.geometry.earth import to_geographic
from vidmap_hloc.synthetic.sensors import simulate_fixes

Row = list[object]
_ORIGIN = np.array([49.0, 8.4, 115.0])
# From a truth's axes to east, north and up, where its z does not point up.
_LOCAL_FROM_TRUTH = {
    "kitti_00_loop": np.array([[1.0, 0, 0], [0, 0, 1], [0, -1, 0]]),
    "drone": np.diag([1.0, -1, -1]),
}
_GRADED = "Sequence", "Log", "Verdict", "ATE", "Scale", "Its sigma", "Up", "Its sigma", "CPU"


class Receiver(NamedTuple):
    rate: int = 1  # fixes a second
    sigma: float = 3.0  # metres on each axis
    jumps: int = 0

    def __str__(self) -> str:
        return f"{self.rate} Hz, {self.sigma:.1f} m, {self.jumps} jumps"


class Runner:
    def __init__(self, data: Path, clips: Path, work: Path, seeds: int) -> None:
        self.data, self.clips, self.work, self.seeds = data, clips, work, seeds
        self.blind = functools.cache(self._blind)

    def _blind(self, video: Path, *flags: object) -> Run:
        folder = self.work / f"{video.parent.name}_{video.stem}"
        return harness.run_vidmap(video, folder, *flags, "--set", "mapper.telemetry=false")

    def run(self, video: Path, *flags: object) -> Run:
        return harness.run_vidmap(video, self.work / "sensed", *flags)

    def graded(
        self, sequence: Sequence, logs: dict[str, tuple[object, ...]], *flags: object
    ) -> Iterator[Row]:
        blind, name = self.blind(sequence.video, *flags), f"`{sequence.name}`"
        yield [name, "none", *errors(blind, sequence), ""]
        for label, own in logs.items():
            run = self.run(sequence.video, *flags, *own)
            yield ["", label, *errors(run, sequence), f"{run.usage.cpu / blind.usage.cpu:.2f}"]

    def simulated_gps(self, sequence: Sequence, seed: int, receiver: Receiver) -> Path:
        truth = read_trajectory(sequence.groundtruth)
        places = truth.poses.centers @ _LOCAL_FROM_TRUTH.get(sequence.name, np.eye(3)).T
        fixes = simulate_fixes(
            truth.times, places, seed, receiver.rate, receiver.sigma, jumps=receiver.jumps
        )
        path = self.work / f"{sequence.name}_{seed}_{receiver}.csv"
        rows = np.column_stack([fixes.times, to_geographic(fixes.positions, _ORIGIN)])
        np.savetxt(path, rows, "%.9f", ",", header="t,lat,lon,alt", comments="")
        return path


def errors(run: Run, sequence: Sequence) -> Row:
    truth, report = read_truth(sequence), run.report
    pairing = associate(read_trajectory(run.folder), truth.trajectory, time_offset=0.0)
    ours, theirs = pairing.estimate, pairing.truth[pairing.is_posed]
    fit = fit_sim3(ours.centers, theirs.centers)
    ate = float(np.sqrt(np.mean(fit.errors(ours.centers, theirs.centers) ** 2)))
    scale = up = ["", ""]
    if report["metric"]:
        scale = [f"{1 / fit.scale - 1:+.2%}", f"{report['scale_sigma']:.1%}"]
    if report["up"]:
        # By the orientations, since a straight path leaves the roll of a similarity open.
        rotation = nearest_rotation((theirs.world_from_cam @ ours.cam_from_world).mean(axis=0))
        true_up = _LOCAL_FROM_TRUTH.get(sequence.name, np.eye(3))[2]
        angle = np.degrees(np.arccos(min(1, true_up @ rotation @ report["up"])))
        up = [f"{angle:.2f}", f"{report['up_sigma']:.2f}"]
    return [grade_run(run.folder, truth).verdict, harness.length_text(ate), *scale, *up]


def real_logs(runner: Runner) -> Iterator[Row]:
    flight, drive = (
        Sequence(runner.data / n) for n in ("euroc_v101_short", "karlsruhe_stereo_gps")
    )
    imu = "--imu", flight.folder / "imu.csv"
    mount = "--imu-from-camera", flight.folder / "imu_from_camera.txt"
    yield from runner.graded(flight, {"IMU": imu, "IMU and its mount": imu + mount})
    yield from runner.graded(drive, {"GPS": ("--gps", drive.folder / "gps.csv")})


def with_simulated_gps(
    runner: Runner, sequence: Sequence, receivers: list[Receiver], *flags: object
) -> Iterator[Row]:
    logs: dict[str, tuple[object, ...]] = {
        f"{receiver}, seed {seed}": ("--gps", runner.simulated_gps(sequence, seed, receiver))
        for receiver in receivers
        for seed in range(runner.seeds)
    }
    return runner.graded(sequence, logs, *flags)


def kitti(runner: Runner) -> Iterator[Row]:
    drive = Sequence(runner.data / "kitti_00_loop")
    # An error of 3 m on each axis, and of 3 m in all.
    receivers = [Receiver(sigma=sigma, jumps=4) for sigma in (3.0, 3.0**0.5)]
    return with_simulated_gps(runner, drive, receivers, "--set", "loops.enabled=false")


def drone(runner: Runner) -> Iterator[Row]:
    return with_simulated_gps(runner, Sequence(runner.clips / "drone"), [Receiver(10), Receiver(1)])


def gopro(runner: Runner) -> Iterator[Row]:
    for video in sorted(runner.data.glob("wild/gopro_*.mp4")):
        run = runner.run(video)
        report, poses = run.report, read_trajectory(run.folder).poses
        length = np.linalg.norm(np.diff(poses.centers, axis=0), axis=1).sum()
        scale = f"{length:.1f} m, sigma {report['scale_sigma']:.1%}" if report["metric"] else "none"
        up = "none"
        if report["up"]:
            level = np.degrees(np.arcsin(np.median(poses.cam_from_world[:, 0] @ report["up"])))
            up = f"horizon at {level:+.1f}, sigma {report['up_sigma']:.1f}"
        yield [f"`{video.stem}`", scale, up, f"{run.usage.cpu / runner.blind(video).usage.cpu:.2f}"]


def other_logs(runner: Runner) -> Iterator[Row]:
    drive, flight = runner.data / "karlsruhe_stereo_gps", runner.data / "euroc_v101_short"
    of_kitti = runner.simulated_gps(Sequence(runner.data / "kitti_00_loop"), 0, Receiver())
    for folder, label, flags in (
        (drive, "GPS of `kitti_00_loop`", ("--gps", of_kitti)),
        (drive, "IMU of `euroc_v101_short`", ("--imu", flight / "imu.csv")),
        (runner.clips / "drone", "GPS of `karlsruhe_stereo_gps`", ("--gps", drive / "gps.csv")),
        (runner.data / "tsukuba", "IMU of `euroc_v101_short`", ("--imu", flight / "imu.csv")),
        (flight, "GPS of `karlsruhe_stereo_gps`", ("--gps", drive / "gps.csv")),
    ):
        video = Sequence(folder).video
        run, blind = runner.run(video, *flags), runner.blind(video)
        paths = {(own.folder / "trajectory.txt").read_bytes() for own in (run, blind)}
        warnings = [text for text in run.report["warnings"] if text not in blind.report["warnings"]]
        said = " ".join(text.partition(". ")[0] for text in warnings)
        yield [f"`{folder.name}`", label, len(paths) == 1, json.dumps(run.report["metric"]), said]


TABLES = {
    "real": (real_logs, _GRADED),
    "kitti": (kitti, _GRADED),
    "drone": (drone, _GRADED),
    "gopro": (gopro, ("Clip", "Length", "Up, degrees", "CPU")),
    "other": (other_logs, ("Video", "Log", "Same path", "Metric", "Warning")),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True, metavar="DATA")
    parser.add_argument("--clips", type=Path, required=True, metavar="CLIPS")
    parser.add_argument("--work", type=Path, metavar="DIR", help="keeps the logs that it makes")
    parser.add_argument("--seeds", type=int, default=4, help="of simulated GPS")
    parser.add_argument("--only", type=harness.comma_list, default=list(TABLES), metavar="NAME,...")
    arguments = parser.parse_args()
    print(harness.describe_machine())
    with harness.work_folder(arguments.work) as work:
        runner = Runner(arguments.data.resolve(), arguments.clips.resolve(), work, arguments.seeds)
        for rows, header in (TABLES[name] for name in arguments.only):
            harness.print_table(header, rows(runner))


if __name__ == "__main__":
    main()
