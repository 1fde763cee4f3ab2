"""Speed and scale, and a profile by stage.

Ratios are of CPU time unless stated. Without --data, a rendered room is the only sequence.
"""

import argparse
import shutil
import subprocess
import sys
import tempfile
import venv
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from statistics import geometric_mean

import av

import harness
import solvers
import vidmap_hloc
from harness import CommandError, Run
from made_videos import enlarged
from own_routines import compare_routines
from peer import PeerRun
from serial_share import measure_shares
from speed_bench import THREADS, TINY, Bench, Row, Sizes
from starts import accuracy_over_starts
from stopwatch import Stopwatch, Usage
from survey_flight import survey_flight
from verdicts import read_truth
from vidmap_hloc.evaluation.grading import grade_run
from vidmap_hloc.support.errors import ReconstructionError

UHD = 3840, 2160


def _with_notes(usage: Usage, peer: PeerRun, matching: bool) -> str:
    notes = {
        "matching timed in an earlier call": matching and peer.reused_matching,
        "mapping timed in an earlier call": peer.reused_mapping,
        "it made no model": peer.trajectory is None,
    }
    return "; ".join([str(usage), *(note for note, applies in notes.items() if applies)])


def release_rows(bench: Bench) -> Iterator[Row]:
    name, text, ratios = "`vidmap run` against the release", "{:.2f}x its time; wall {:.2f}x", []
    for sequence in bench.sequences if bench.release else ():
        ours, _, release = bench.best(sequence)
        assert release
        ratios.append([ours.usage.cpu / release.usage.cpu, ours.usage.wall / release.usage.wall])
        yield Row(f"{name}: {sequence.name}", ours.usage, release.usage, text.format(*ratios[-1]))
    if ratios:
        result = text.format(*map(geometric_mean, zip(*ratios, strict=True)))
        yield Row(f"{name}: geometric mean", "", "", result)


def start_rows(bench: Bench) -> Iterator[Row]:
    for sequence in bench.sequences if bench.release else ():
        count = bench.sizes.starts(harness.frame_count(sequence))
        ours, release = (
            accuracy_over_starts(sequence, count, python, THREADS)
            for python in (sys.executable, str(bench.release))
        )
        name = f"Accuracy from {count} start frames against the release: {sequence.name}"
        yield Row(name, ours, release, f"{ours.ate / release.ate:.2f}x the ATE")


def run_rows(bench: Bench) -> Iterator[Row]:
    for sequence in bench.with_peer:
        ours, peer = bench.best(sequence).two, bench.peer(sequence)
        total = peer.matching.then(peer.mapping)
        yield Row(
            f"`vidmap run` against SIFT + GLOMAP on 1 frame in {peer.every}: {sequence.name}",
            f"{ours.usage}; {ours.report['frames'] / ours.usage.wall:.0f} frames a second",
            _with_notes(total, peer, matching=True),
            f"{total.cpu / ours.usage.cpu:.1f}x less",
        )


def mapper_rows(bench: Bench) -> Iterator[Row]:
    name, ratios = "`vidmap_mapper` against GLOMAP", []
    for sequence in bench.with_peer:
        peer, output = bench.peer(sequence), bench.work / "mapper" / sequence.name
        shutil.rmtree(output, ignore_errors=True)
        ours = harness.measure_module(
            *("vidmap_hloc.cli.glomap", "vidmap_mapper", "--database_path", peer.database),
            *("--image_path", peer.images, "--output_path", output, "--num_threads", THREADS),
            cores=THREADS,
        )
        ratios.append(peer.mapping.cpu / ours.cpu)
        against = _with_notes(peer.mapping, peer, matching=False)
        yield Row(f"{name}: {sequence.name}", ours, against, f"{ratios[-1]:.1f}x less")
    yield Row(f"{name}: geometric mean", "", "", f"{geometric_mean(ratios):.1f}x less")


def solver_rows(bench: Bench) -> Iterator[Row]:
    for compare in solvers.compare_adjustment, solvers.compare_positioning:
        found = compare(*bench.sizes.solver_problem)
        result = f"{found.ratio:.1f}x less, at {found.ours.cost / found.peer.cost:.4f}x the cost"
        name = f"{found.name} against pycolmap's"
        yield Row(name, found.ours.usage, found.peer.usage, result)


def thread_rows(bench: Bench) -> Iterator[Row]:
    def outputs(run: Run) -> list[bytes]:
        paths = [*run.folder.glob("trajectory*.txt"), *run.folder.glob("sparse/*/*")]
        return [path.read_bytes() for path in sorted(paths)]

    for sequence in bench.sequences:
        two, one, _ = bench.best(sequence)
        bits = "same bits" if outputs(two) == outputs(one) else "DIFFERENT OUTPUT"
        result = f"{one.usage.wall / two.usage.wall:.2f}x less wall time, {bits}"
        yield Row(f"2 threads against 1: {sequence.name}", two.usage, one.usage, result)


def library_rows(bench: Bench) -> Iterator[Row]:
    """Inside another program, threads take the place of forked workers."""
    for sequence in bench.sequences:
        two, one = (
            harness.in_child(_run_as_library, sequence.video, count, cores=count)
            for count in (THREADS, 1)
        )
        name = f"2 threads against 1 through `vidmap_hloc.run`: {sequence.name}"
        yield Row(name, two, one, f"{one.wall / two.wall:.2f}x less wall time")


def _run_as_library(video: Path, threads: int) -> Usage:
    with tempfile.TemporaryDirectory() as folder:
        watch = Stopwatch()
        vidmap_hloc.run(video, folder, threads=threads)
        return watch.read()


def batch_rows(bench: Bench) -> Iterator[Row]:
    video = bench.sequences[0].video

    def cpu(command: str) -> float:
        with tempfile.TemporaryDirectory() as folder:
            arguments = command, video, f"--output={folder}", f"--threads={THREADS}"
            return harness.measure_module("vidmap_hloc", *arguments, cores=THREADS).cpu

    rounds = [(cpu("batch"), cpu("run")) for _ in range(bench.sizes.rounds)]
    batch, run = map(min, zip(*rounds, strict=True))
    name = f"`vidmap batch` against `vidmap run`: {bench.sequences[0].name}"
    yield Row(name, f"{batch:.1f} s", f"{run:.1f} s", f"{batch / run:.2f}x the time")


def ceiling_rows(bench: Bench) -> Iterator[Row]:
    """Two cores may share caches, a clock, or one physical core."""
    sequence = min(bench.sequences, key=harness.frame_count)

    def at_once(count: int) -> float:
        with tempfile.TemporaryDirectory() as folder, ThreadPoolExecutor(count) as pool:
            command = [sys.executable, "-m", "vidmap_hloc", "run", sequence.video, "--threads=1"]
            commands = [[*command, f"--output={folder}/{k}"] for k in range(count)]
            watch = Stopwatch()
            list(pool.map(lambda c: subprocess.run(c, check=True, capture_output=True), commands))
            return watch.read().wall

    rounds = [(at_once(2), at_once(1)) for _ in range(bench.sizes.rounds)]
    two, one = map(min, zip(*rounds, strict=True))
    name = f"Two one-thread runs at once against one: {sequence.name}"
    yield Row(name, f"{two:.2f} s wall", f"{one:.2f} s wall", f"{2 * one / two:.2f}x the work")


def serial_rows(bench: Bench) -> Iterator[Row]:
    for sequence in bench.sequences:
        shares = bench.shares[sequence.name] = measure_shares(sequence.video)
        speeds = ", ".join(f"{shares.speed_on(cores):.1f}x on {cores}" for cores in (2, 8, 32))
        measured = f"{sum(shares.seconds.values()):.1f} s, {shares.stretches} stretches"
        result = f"{shares.serial:.0%}; predicts {speeds}"
        yield Row(f"Serial share: {sequence.name}", measured, "", result)


def uhd_rows(bench: Bench) -> Iterator[Row]:
    source, frames = bench.sequences[0], bench.sizes.uhd_frames
    sequence = enlarged(source, bench.work, frames, UHD)
    ours, decoding = bench.run(sequence).usage, harness.in_child(_decode, sequence.video, cores=2)
    name = f"{frames} frames of {source.name} in 4K, against threaded decoding"
    yield Row(name, ours, decoding, f"{ours.wall / decoding.wall:.1f}x the wall time")


def _decode(video: Path) -> Usage:
    watch = Stopwatch()
    with av.open(str(video)) as container:
        container.streams.video[0].thread_type = "AUTO"
        for _ in container.decode(video=0):
            pass
    return watch.read()


def length_rows(bench: Bench) -> Iterator[Row]:
    def measured(seconds: float) -> tuple[Usage, str]:
        flight = survey_flight(bench.work, seconds)
        run = bench.run(flight)
        verdict = grade_run(run.folder, read_truth(flight)).verdict
        return run.usage, f"{run.usage}; {run.report['keyframes']} keyframes; {verdict}"

    seconds = bench.sizes.flight_seconds
    (short, against), (long, text) = measured(seconds / 10), measured(seconds)
    name = f"A rendered flight of {seconds} s against one of {seconds / 10:g} s"
    result = f"{long.cpu / short.cpu:.1f}x the time, {long.peak:.0f} MB"
    yield Row(name, text, against, result)


def install_rows(bench: Bench) -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        source, environment = Path(folder, "source"), Path(folder, "environment")
        subprocess.run(["git", "clone", "--quiet", Path(__file__).parents[1], source], check=True)
        venv.create(environment, with_pip=True)
        python = environment / "bin/python"
        for name in "in a new environment", "with the dependencies there":
            usage = harness.measure_module("pip", "install", source, cores=2, python=python)
            yield Row(f"`pip install .`, {name}", usage, "", f"{usage.wall:.0f} s")
            subprocess.run(["git", "-C", source, "clean", "-dqxf"], check=True)


def routine_rows(bench: Bench) -> Iterator[Row]:
    for sequence in bench.sequences[:2]:
        for job, ours, theirs, ratio, saved in compare_routines(sequence.video):
            result = f"{ratio:.1f}x less; saves {saved:.1%} of the run"
            yield Row(f"{job}: {sequence.name}", ours, theirs, result)


ROWS: dict[str, Callable[[Bench], Iterator[Row]]] = {
    "release": release_rows,
    "threads": thread_rows,
    "library": library_rows,
    "batch": batch_rows,
    "ceiling": ceiling_rows,
    "serial": serial_rows,
    "starts": start_rows,
    "run": run_rows,
    "mapper": mapper_rows,
    "solvers": solver_rows,
    "4k": uhd_rows,
    "length": length_rows,
    "install": install_rows,
    "routines": routine_rows,
}


def measure(bench: Bench, names: list[str], failures: list[str]) -> Iterator[Row]:
    for name in names:
        try:
            yield from ROWS[name](bench)
        except (CommandError, ReconstructionError, subprocess.CalledProcessError) as error:
            failures.append(name)
            yield Row(name, "", "", f"FAILED: {error}")


def print_profile(bench: Bench) -> None:
    each = bench.shares.values()

    def row(stage: str) -> list[str]:
        pairs = [(s.seconds.get(stage, 0), s.sharable.get(stage, 0)) for s in each]
        return [stage, *(f"{all:.1f} ({max(0, all - shared):.1f})" for all, shared in pairs)]

    if stages := {stage: None for shares in each for stage in shares.seconds}:
        harness.print_table(["Seconds on one thread (serial)", *bench.shares], map(row, stages))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    harness.add_data_arguments(parser)
    add = parser.add_argument
    add("--release", type=Path, metavar="PYTHON", help="one that has the release to compare with")
    add("--without-peer", type=harness.comma_list, default=[], metavar="NAME,...", help="to skip")
    add("--only", type=harness.comma_list, metavar="ROW,...", help=f"of {', '.join(ROWS)}")
    add("--tiny", action="store_true", help="small sizes, only to see that it works")
    arguments = parser.parse_args()
    if unknown := set(arguments.only or ()) - set(ROWS):
        parser.error(f"there is no row {min(unknown)}; choose from {', '.join(ROWS)}")
    if arguments.sequences and not arguments.data:
        parser.error("--sequences needs --data")
    given = harness.find_sequences(arguments.data, arguments.sequences) if arguments.data else []
    print(harness.describe_machine())
    failures: list[str] = []
    stolen_before = harness.stolen_seconds()
    with harness.work_folder(arguments.work) as work:
        sizes = TINY if arguments.tiny else Sizes()
        bench = Bench(work, sizes, given, arguments.release, arguments.without_peer)
        rows = measure(bench, arguments.only or list(ROWS), failures)
        harness.print_table(map(str.capitalize, Row._fields), rows)
        print_profile(bench)
    stolen = harness.stolen_seconds() - stolen_before
    print(f"\nThe host kept the cores from this machine for {stolen:.0f} s in all.")
    if failures:
        raise SystemExit(f"Could not measure: {', '.join(failures)}.")


if __name__ == "__main__":
    main()
