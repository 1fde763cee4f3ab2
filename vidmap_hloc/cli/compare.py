"""`vidmap compare`."""

import argparse
import math
from pathlib import Path

from vidmap_hloc.cli.run import add_run_options, run_keywords
from vidmap_hloc.support.errors import InputError, ReconstructionError

_MAPPERS = ("vidmap", "glomap", "colmap")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "input", type=Path, metavar="INPUT", help="a video, a folder of frames or a COLMAP database"
    )
    add("--output", type=Path, required=True, metavar="DIR", help="output folder")
    add("--groundtruth", type=Path, metavar="FILE", help="true poses, as for `vidmap eval`")
    add("--time-offset", type=float, default=0.0, metavar="S", help="added to the frames' times")
    add("--every", type=int, metavar="N", help="compare every Nth frame (default: at most 150)")
    add("--same-tracks", action="store_true", help="also give the other mappers our tracks")
    add("--mappers", nargs="+", choices=_MAPPERS, default=_MAPPERS, help="default: all")
    add("--timeout", type=float, metavar="S", help="give up on a step after this many seconds")
    add_run_options(parser)


def execute(arguments: argparse.Namespace) -> None:
    keywords = run_keywords(arguments)
    for flag, value in (("--every", arguments.every), ("--timeout", arguments.timeout)):
        if value is not None and not 0 < value < 1e9:
            raise InputError(f"{flag} is {value}. Give a positive number below a billion.")
    if not math.isfinite(arguments.time_offset):
        raise InputError(f"--time-offset is {arguments.time_offset}. Give it in seconds.")
    from vidmap_hloc.comparison.compare import Request, compare, our_run

    request = Request(
        source=arguments.input,
        output=arguments.output,
        mappers=arguments.mappers,
        run_keywords=keywords,
        groundtruth=arguments.groundtruth,
        time_offset=arguments.time_offset,
        every=arguments.every,
        same_tracks=arguments.same_tracks,
        timeout=arguments.timeout,
    )
    rows, table = compare(request)
    placed = our_run(arguments.output).georeference
    coordinates = f"Coordinates are in {placed}\n" * placed.is_file()
    print(f"{table}\n{coordinates}Results are in {arguments.output}")
    if all(row.failure for row in rows):
        raise ReconstructionError("No method gave a reconstruction.")
