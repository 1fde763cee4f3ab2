"""What the benchmarks share: sequences, measurements in child processes, and tables."""

import argparse
import contextlib
import json
import multiprocessing
import os
import platform
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import av

import stopwatch
import vidmap_hloc
from stopwatch import Usage
from vidmap_hloc.pipeline.report import DoubtfulRunError

Result = TypeVar("Result")


class CommandError(Exception):
    """A measured command failed."""


@dataclass(frozen=True)
class Sequence:
    """A folder with video.mp4 and, if known, groundtruth.txt, camera.txt and depth/."""

    folder: Path

    @property
    def name(self) -> str:
        return self.folder.name

    @property
    def video(self) -> Path:
        return self.folder / "video.mp4"

    @property
    def groundtruth(self) -> Path:
        return self.folder / "groundtruth.txt"


@dataclass(frozen=True)
class Run:
    """A finished `vidmap run`."""

    folder: Path
    usage: Usage
    report: dict[str, Any]


def video_size(video: Path) -> tuple[int, int]:
    with av.open(str(video)) as container:
        stream = container.streams.video[0]
        return stream.width, stream.height


def frame_count(sequence: Sequence) -> int:
    with av.open(str(sequence.video)) as container:
        return container.streams.video[0].frames


def comma_list(text: str) -> list[str]:
    return text.split(",")


def add_data_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--data", type=Path, metavar="FOLDER", help="holds a folder with video.mp4 a sequence")
    add("--sequences", type=comma_list, metavar="NAME,...", help="default: all in --data")
    add("--work", type=Path, metavar="DIR", help="keeps the peer's results for later calls")


def find_sequences(data: Path, names: list[str] | None = None) -> list[Sequence]:
    found = {video.parent.name: Sequence(video.parent) for video in data.glob("*/video.mp4")}
    if not found:
        raise SystemExit(f"No folder in {data} holds a video.mp4.")
    if unknown := set(names or ()) - set(found):
        raise SystemExit(f"There is no {min(unknown)} in {data}: {', '.join(sorted(found))}.")
    return [found[name] for name in names or sorted(found)]


@contextlib.contextmanager
def work_folder(kept: Path | None) -> Iterator[Path]:
    with tempfile.TemporaryDirectory(prefix="vidmap-benchmark-") as temporary:
        folder = kept or Path(temporary)
        folder.mkdir(parents=True, exist_ok=True)
        yield folder.resolve()


@contextlib.contextmanager
def on_cores(count: int) -> Iterator[None]:
    """Processes started in the block see only so many cores, whatever threads they ask for."""
    allowed = os.sched_getaffinity(0)
    os.sched_setaffinity(0, sorted(allowed)[:count])
    try:
        yield
    finally:
        os.sched_setaffinity(0, allowed)


def in_child(function: Callable[..., Result], *arguments: object, cores: int) -> Result:
    """Call the function in a new process, where a Stopwatch sees no earlier peak of memory."""
    context = multiprocessing.get_context("spawn")
    with on_cores(cores), ProcessPoolExecutor(1, context) as pool:
        return pool.submit(function, *arguments).result()


def measure_module(
    module: str, *arguments: object, cores: int, python: Path | str = sys.executable
) -> Usage:
    """The usage of `python -m MODULE ARGUMENTS`, start-up included."""
    # With -P, another Python does not import the checkout in which it is started.
    command = [python, "-P", "-m", module, *arguments]
    with on_cores(cores), tempfile.NamedTemporaryFile() as record:
        measured = [sys.executable, stopwatch.__file__, record.name, *map(str, command)]
        child = subprocess.run(measured, capture_output=True, text=True)
        if child.returncode:
            last_line = child.stderr.strip().rpartition("\n")[2]
            raise CommandError(f"{module} exited with {child.returncode}: {last_line}")
        return Usage(*json.load(record))


def run_vidmap(
    video: Path | list[Path],
    folder: Path,
    *flags: object,
    threads: int = 2,
    python: Path | str = sys.executable,
) -> Run:
    """Empties `folder` first, so that no stage comes from its cache."""
    shutil.rmtree(folder, ignore_errors=True)
    videos = video if isinstance(video, list) else [video]
    arguments = "run", *videos, "--output", folder, "--threads", threads, *flags
    usage = measure_module("vidmap_hloc", *arguments, cores=threads, python=python)
    return Run(folder, usage, json.loads((folder / "report.json").read_text()))


def run_even_if_doubtful(video: Path, folder: Path, **arguments: Any) -> vidmap_hloc.Report:
    """A path that is not trusted has an error too."""
    try:
        return vidmap_hloc.run(video, folder, **arguments)
    except DoubtfulRunError as error:
        return error.report


def describe_machine() -> str:
    lines = Path("/proc/cpuinfo").read_text().splitlines()
    names = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    processor = names[0] if names else platform.machine()
    return f"{processor}, {len(os.sched_getaffinity(0))} cores, load {os.getloadavg()[0]:.1f}"


def stolen_seconds() -> float:
    """So far, in which a virtual machine's cores had work and its host ran something else."""
    return int(Path("/proc/stat").read_text().split()[8]) / os.sysconf("SC_CLK_TCK")


def length_text(metres: float) -> str:
    return f"{1000 * metres:.1f} mm" if metres < 0.1 else f"{metres:.2f} m"


def print_table(header: Iterable[str], rows: Iterable[Iterable[object]]) -> None:
    """In Markdown, each row as soon as it is there."""
    names = list(header)
    print(f"\n| {' | '.join(names)} |\n|{'---|' * len(names)}", flush=True)
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)
