"""Speed and scale against their targets, and a profile by stage.

Ratios are of CPU time unless stated. Without --data, a rendered room is the only sequence.
"""

import argparse
import shutil
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from statistics import geometric_mean, median_low
from typing import NamedTuple

import harness
import solvers
from harness import CommandError, Run, Sequence
from made_videos import FPS, back_and_forth, rendered_room
from own_routines import compare_kernels
from peer import PeerRun, run_peer
from speed_stages import measure_front_end, measure_mapper, simulated_walk
from stopwatch import Usage
from vidmap_hloc.support.errors import ReconstructionError

THREADS = 2
VGA, UHD = (640, 480), (3840, 2160)


@dataclass(frozen=True)
class Sizes:
    room_frames: int = 120
    peer_frames: int | None = None
    solver_problem: tuple[int, int] = solvers.KEYFRAMES, solvers.TRACKS_PER_IMAGE
    walk_keyframes: int = 1000
    length_factor: int = 10
    uhd_frames: int = 60 * FPS
    rounds: int = 3  # of short measurements that are compared with each other


TINY = Sizes(30, 10, (40, 100), 40, 2, 10, 1)


class Row(NamedTuple):
    benchmark: str
    measured: object
    against: object
    result: str
    target: str


@dataclass
class Bench:
    """Makes each run once, however many rows use it."""

    work: Path
    sizes: Sizes
    given: list[Sequence]
    runs: dict[tuple[str, int], Run] = field(default_factory=dict)
    peers: dict[str, PeerRun] = field(default_factory=dict)

    @property
    def sequences(self) -> list[Sequence]:
        return self.given or [rendered_room(self.work, self.sizes.room_frames)]

    def run(self, sequence: Sequence, threads: int = THREADS, again: bool = False) -> Run:
        """With `again`, a new run, which the other rows do not see."""
        key = sequence.name, threads
        if key in self.runs and not again:
            return self.runs[key]
        folder = self.work / "runs" / f"{sequence.name}_on_{threads}"
        run = harness.run_vidmap(sequence.video, folder, threads=threads)
        self.runs.setdefault(key, run)
        return run

    def peer(self, sequence: Sequence) -> PeerRun:
        if sequence.name not in self.peers:
            frames = self.sizes.peer_frames
            self.peers[sequence.name] = run_peer(sequence, self.work, frames, THREADS)
        return self.peers[sequence.name]

    def vga_runs(self) -> Iterator[tuple[str, Run]]:
        for sequence in self.sequences:
            if harness.video_size(sequence.video) == VGA:
                yield sequence.name, self.run(sequence)


def _with_notes(usage: Usage, peer: PeerRun, matching: bool) -> str:
    notes = {
        "matching timed in an earlier call": matching and peer.reused_matching,
        "mapping timed in an earlier call": peer.reused_mapping,
        "it made no model": peer.trajectory is None,
    }
    return "; ".join([str(usage), *(note for note, applies in notes.items() if applies)])


def mapper_rows(bench: Bench) -> Iterator[Row]:
    ratios = []
    for sequence in bench.sequences:
        peer, output = bench.peer(sequence), bench.work / "mapper" / sequence.name
        shutil.rmtree(output, ignore_errors=True)
        ours = harness.measure_module(
            *("vidmap_hloc.cli.glomap", "vidmap_mapper", "--database_path", peer.database),
            *("--image_path", peer.images, "--output_path", output, "--num_threads", THREADS),
            cores=THREADS,
        )
        ratios.append(peer.mapping.cpu / ours.cpu)
        against = _with_notes(peer.mapping, peer, matching=False)
        name = f"`vidmap_mapper` against GLOMAP: {sequence.name}"
        yield Row(name, ours, against, f"{ratios[-1]:.1f}x less", "")
    mean = f"{geometric_mean(ratios):.1f}x less"
    yield Row("`vidmap_mapper` against GLOMAP: geometric mean", "", "", mean, "10x")


def solver_rows(bench: Bench) -> Iterator[Row]:
    for compare in solvers.compare_adjustment, solvers.compare_positioning:
        found = compare(*bench.sizes.solver_problem)
        result = f"{found.ratio:.1f}x less, at {found.ours.cost / found.peer.cost:.4f}x the cost"
        name = f"{found.name} against pycolmap's"
        yield Row(name, found.ours.usage, found.peer.usage, result, "8x")


def run_rows(bench: Bench) -> Iterator[Row]:
    for sequence in bench.sequences:
        ours, peer = bench.run(sequence), bench.peer(sequence)
        total = peer.matching.then(peer.mapping)
        yield Row(
            f"`vidmap run` against SIFT + GLOMAP on 1 frame in {peer.every}: {sequence.name}",
            f"{ours.usage}; {ours.report['posed']} of {ours.report['frames']} frames posed",
            _with_notes(total, peer, matching=True),
            f"{total.cpu / ours.usage.cpu:.1f}x less",
            "5x",
        )


def realtime_rows(bench: Bench) -> Iterator[Row]:
    for name, run in bench.vga_runs():
        frames = run.report["frames"]
        rate = f"{frames / run.usage.wall:.1f} fps"
        yield Row(f"640x480 on 2 cores: {name}", run.usage, f"{frames} frames", rate, f"{FPS} fps")


def thread_rows(bench: Bench) -> Iterator[Row]:
    def outputs(run: Run) -> list[bytes]:
        paths = [*run.folder.glob("trajectory*.txt"), *run.folder.glob("sparse/*/*")]
        return [path.read_bytes() for path in sorted(paths)]

    def row(name: str, rounds: list[tuple[Usage, Usage]], note: str, target: str) -> Row:
        two, one = (min(side, key=lambda usage: usage.wall) for side in zip(*rounds, strict=True))
        result = f"{one.wall / two.wall:.2f}x less wall time{note}"
        return Row(f"2 threads against 1, best of {len(rounds)}: {name}", two, one, result, target)

    for sequence in bench.sequences:
        rounds: list[tuple[Usage, Usage]] = []
        while len(rounds) < bench.sizes.rounds and sum(one.wall for _, one in rounds) < 60:
            two, one = (bench.run(sequence, threads, again=True) for threads in (2, 1))
            rounds.append((two.usage, one.usage))
        bits = "same bits" if outputs(two) == outputs(one) else "DIFFERENT OUTPUT"
        yield row(sequence.name, rounds, f", {bits}", "1.7x, same bits")
    walk = simulated_walk(bench.sizes.walk_keyframes)
    rounds = [
        (measure_mapper(walk, 2)[0], measure_mapper(walk, 1)[0]) for _ in range(bench.sizes.rounds)
    ]
    yield row(f"the mapper alone on {len(walk.names)} keyframes", rounds, "", "1.7x")


def scale_rows(bench: Bench) -> Iterator[Row]:
    count = bench.sizes.walk_keyframes
    short, long = simulated_walk(count), simulated_walk(10 * count)
    # The short one is over too soon to average out the machine's moods.
    before = [measure_mapper(short, THREADS) for _ in range(bench.sizes.rounds)]
    large, posed_large = measure_mapper(long, THREADS)
    after = [measure_mapper(short, THREADS) for _ in range(bench.sizes.rounds - 1)]
    small, posed_small = median_low(before + after)
    yield Row(
        f"Mapper with loops and depth, {10 * count} keyframes against {count}",
        f"{large}; {posed_large} posed",
        f"{small}; {posed_small} posed",
        f"{large.cpu / small.cpu:.1f}x the time, {large.peak / small.peak:.1f}x the memory",
        "13x, 11x, under 6000 MB",
    )


def length_rows(bench: Bench) -> Iterator[Row]:
    source, factor = min(bench.sequences, key=harness.frame_count), bench.sizes.length_factor
    frames, size = 2 * harness.frame_count(source), harness.video_size(source.video)
    # The short one turns round too, so that both revisit what they saw.
    videos = [back_and_forth(source, bench.work, frames * times, size) for times in (1, factor)]
    lengths = f"{frames * factor} frames against {frames}: {source.name} back and forth"
    short, long = (bench.run(video).usage for video in videos)
    result = f"{long.cpu / short.cpu:.1f}x the time"
    yield Row(f"`vidmap run`, {lengths}", long, short, result, f"{1.2 * factor:g}x")
    short, long = (measure_front_end(video.video, THREADS) for video in videos)
    result = f"{long.peak / short.peak:.2f}x the memory"
    yield Row(f"Front end, {lengths}", long, short, result, "no growth")


def memory_rows(bench: Bench) -> Iterator[Row]:
    for name, run in bench.vga_runs():
        yield Row(f"Memory at 640x480: {name}", run.usage, "", f"{run.usage.peak:.0f} MB", "1000")


def uhd_rows(bench: Bench) -> Iterator[Row]:
    frames = bench.sizes.uhd_frames
    room = rendered_room(bench.work, bench.sizes.room_frames, (960, 540))
    usage = bench.run(back_and_forth(room, bench.work, frames, UHD)).usage
    name = f"Memory on {frames} frames upscaled to 4K"
    yield Row(name, usage, "", f"{usage.peak:.0f} MB", "2000")


def kernel_rows(bench: Bench) -> Iterator[Row]:
    for job, library, ours, theirs in compare_kernels(bench.sequences[0].video):
        times = f"{ours:.2f} ms CPU", f"{theirs:.2f} ms CPU"
        yield Row(f"{job} against {library}", *times, f"{theirs / ours:.1f}x less", "")


ROWS: dict[str, Callable[[Bench], Iterator[Row]]] = {
    "mapper": mapper_rows,
    "solvers": solver_rows,
    "run": run_rows,
    "realtime": realtime_rows,
    "threads": thread_rows,
    "scale": scale_rows,
    "length": length_rows,
    "memory": memory_rows,
    "4k": uhd_rows,
    "kernels": kernel_rows,
}


def measure(bench: Bench, names: list[str], failures: list[str]) -> Iterator[Row]:
    for name in names:
        try:
            yield from ROWS[name](bench)
        except (CommandError, ReconstructionError) as error:
            failures.append(name)
            yield Row(name, "", "", f"FAILED: {error}", "")


def print_profile(bench: Bench) -> None:
    runs = {name: run for (name, threads), run in bench.runs.items() if threads == THREADS}
    stages = list({stage: None for run in runs.values() for stage in run.report["seconds"]})

    def row(name: str, run: Run) -> list[str]:
        seconds = [run.report["seconds"].get(stage, 0) for stage in stages]
        return [name, *(f"{value:.1f}" for value in [*seconds, run.usage.wall - sum(seconds)])]

    if runs:
        header = ["Wall seconds", *stages, "start-up and the rest"]
        harness.print_table(header, map(row, runs, runs.values()))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    harness.add_data_arguments(parser)
    add = parser.add_argument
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
        bench = Bench(work, TINY if arguments.tiny else Sizes(), given)
        rows = measure(bench, arguments.only or list(ROWS), failures)
        harness.print_table(map(str.capitalize, Row._fields), rows)
        print_profile(bench)
    stolen = harness.stolen_seconds() - stolen_before
    print(f"\nThe host kept the cores from this machine for {stolen:.0f} s in all.")
    if failures:
        raise SystemExit(f"Could not measure: {', '.join(failures)}.")


if __name__ == "__main__":
    main()
