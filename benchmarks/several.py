"""Takes of one place, places that must stay apart, and rigs: their accuracy and cost.

DATA holds 7scenes_redkitchen, tsukuba, euroc_v101_short, euroc_v101_keyframes and
karlsruhe_stereo_gps; the last two with video_right.mp4 and left_from_right.txt.
"""

import argparse
import functools
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import harness
import several_inputs as made
from harness import Run, Sequence
from verdicts import read_truth
from vidmap_hloc.evaluation import scenes
from vidmap_hloc.evaluation.association import associate
from vidmap_hloc.evaluation.grading import grade_run
from vidmap_hloc.formats.trajectory import read_trajectory
from vidmap_hloc.geometry import quaternions
from vidmap_hloc.geometry.alignment import fit_sim3

Row = list[object]
_POSTERS = (1.2, 0.9), (2.0, 1.4), (3.0, 2.0), (4.0, 2.4)  # metres, on a wall of 6 by 2.7
_SEEDS = 3


class Runner:
    def __init__(self, data: Path, work: Path) -> None:
        self.data, self.work = data, work
        self.alone = functools.cache(lambda video: harness.run_vidmap(video, work / "alone"))

    def together(self, videos: list[Path], *flags: object) -> Run:
        return harness.run_vidmap(videos, self.work / "together", *flags)

    def cost(self, run: Run, videos: list[Path]) -> str:
        return f"{run.usage.cpu / sum(self.alone(video).usage.cpu for video in videos):.2f}"


def joint_error(run: Run, sequences: list[Sequence]) -> tuple[float, float]:
    """The ATE of the first inputs after one similarity, and our lengths over the true ones."""
    names = [own["name"] for own in run.report.get("inputs", [{"name": None}])]
    pairings = [
        associate(
            read_trajectory(run.folder, input=name),
            read_trajectory(own.groundtruth),
            time_offset=0.0,
        )
        for name, own in zip(names, sequences, strict=False)
    ]
    ours = np.concatenate([pairing.estimate.centers for pairing in pairings])
    theirs = np.concatenate([pairing.truth.centers[pairing.is_posed] for pairing in pairings])
    fit = fit_sim3(ours, theirs)
    return float(np.sqrt(np.mean(fit.errors(ours, theirs) ** 2))), float(1 / fit.scale)


def trusted(run: Run) -> str:
    return f"{run.report['trusted'] / run.report['frames']:.0%}"


def takes(runner: Runner) -> Iterator[Row]:
    cuts_of: dict[str, dict[str, list[tuple[range, float, float]]]] = {
        "7scenes_redkitchen": {
            "0-599, and 400-999 cropped to 70%": [(range(600), 1, 1), (range(400, 1000), 0.7, 1)],
            "The same in the other order": [(range(400, 1000), 0.7, 1), (range(600), 1, 1)],
        },
        "tsukuba": {
            "Two chapters that share no frame": [(range(75), 1, 1), (range(75, 150), 1, 1)],
            "0-89, and 149-61 backwards, cropped, darker": [
                (range(90), 1, 1),
                (range(149, 60, -1), 0.8, 2),
            ],
        },
    }
    for name, cases in cuts_of.items():
        whole = Sequence(runner.data / name)
        of_whole = joint_error(harness.run_vidmap(whole.video, runner.work / "whole"), [whole])[0]
        for label, cuts in cases.items():
            pieces = [made.take(whole, runner.work, *cut) for cut in cuts]
            run = runner.together(videos := [piece.video for piece in pieces])
            errors = map(harness.length_text, (joint_error(run, pieces)[0], of_whole))
            yield [
                f"`{name}`",
                label,
                len(run.report["parts"]),
                trusted(run),
                *errors,
                runner.cost(run, videos),
            ]


def other_places(runner: Runner) -> Iterator[Row]:
    cases = {
        "`tsukuba` and `euroc_v101_short`": [
            Sequence(runner.data / n) for n in ("tsukuba", "euroc_v101_short")
        ]
    }
    for number, poster in enumerate(_POSTERS):
        cases["Two rooms of one shape with a poster of {} by {} m".format(*poster)] = [
            made.rendered(
                scenes.poster_room(seed=seed, poster=poster), runner.work, f"poster_{seed}"
            )
            for seed in (2 * number, 2 * number + 1)
        ]
    for label, sequences in cases.items():
        report = runner.together([sequence.video for sequence in sequences]).report
        yield [label, len(report["parts"])]


def stereo(runner: Runner) -> Iterator[Row]:
    for name in "euroc_v101_keyframes", "karlsruhe_stereo_gps":
        left = Sequence(runner.data / name)
        rig = made.write_rig(runner.work / "rig.json", made.stereo_mounts(left), are_given=True)
        run = runner.together(videos := [left.video, left.folder / "video_right.mp4"], "--rig", rig)
        error, scale = joint_error(run, [left])
        verdict = grade_run(run.folder, read_truth(left)).verdict
        figures = harness.length_text(error), f"{scale - 1:+.1%}", runner.cost(run, videos)
        yield [f"`{name}`", verdict, trusted(run), *figures]


def four_cameras(runner: Runner) -> Iterator[Row]:
    for seed in range(_SEEDS):
        mounts, tour = made.four_ways(seed), scenes.with_wide_lens(scenes.room_tour(seed=seed))
        cameras = [
            made.rendered(scenes.on_rig(tour, mounts[k : k + 1]), runner.work, f"four_{seed}_{k}")
            for k in range(len(mounts))
        ]
        rig = made.write_rig(runner.work / "rig.json", mounts, are_given=False)
        run = runner.together(videos := [camera.video for camera in cameras], "--rig", rig)
        found = quaternions.from_colmap(
            np.array([own["cam_from_rig_rotation"] for own in run.report["inputs"]])
        )
        degrees = np.degrees(quaternions.angles(found @ mounts.world_from_cam)).max()
        error = harness.length_text(joint_error(run, cameras)[0])
        yield [seed, trusted(run), error, f"{degrees:.3f}", runner.cost(run, videos)]


TABLES = {
    "takes": (takes, ("Sequence", "Takes", "Parts", "Trusted", "ATE", "Of the whole", "Cost")),
    "apart": (other_places, ("Inputs", "Parts")),
    "stereo": (stereo, ("Both cameras", "Verdict", "Trusted", "ATE", "Scale", "Cost")),
    "four": (four_cameras, ("Seed", "Trusted", "ATE", "Worst mount, degrees", "Cost")),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True, metavar="DATA")
    parser.add_argument("--work", type=Path, metavar="DIR", help="keeps the inputs that it makes")
    parser.add_argument("--only", type=harness.comma_list, default=list(TABLES), metavar="NAME,...")
    arguments = parser.parse_args()
    print(harness.describe_machine())
    with harness.work_folder(arguments.work) as work:
        runner = Runner(arguments.data.resolve(), work)
        for rows, header in (TABLES[name] for name in arguments.only):
            harness.print_table(header, rows(runner))


if __name__ == "__main__":
    main()
