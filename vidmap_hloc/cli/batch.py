"""`vidmap batch`."""

import argparse
from pathlib import Path

from vidmap_hloc.cli.run import add_run_options, run_keywords
from vidmap_hloc.support.errors import InputError

_LOG_FLAGS = {
    "gps": "each video's positions; its own need no flag",
    "imu": "each video's gyroscope and accelerometer",
    "imu_from_camera": "a 4x4 pose (default: estimated)",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "inputs",
        type=Path,
        nargs="*",
        metavar="INPUT",
        help="a video, a folder of videos, or a folder of frames",
    )
    add("--output", type=Path, required=True, metavar="DIR", help="gets a folder for each video")
    add("--list", type=Path, metavar="FILE", help="more inputs, one a line")
    add(
        "--workers",
        type=int,
        metavar="N",
        help="videos at a time on this machine (default: one for each GPU if networks run, "
        "else one for each two processors)",
    )
    add("--scheduler", metavar="ADDRESS", help="run on the workers of this Dask scheduler")
    add("--retry", action="store_true", help="also run the videos that gave no reconstruction")
    for name, text in _LOG_FLAGS.items():
        add(_flag(name), type=Path, action="append", metavar="FILE", help=text)
    add_run_options(parser)
    parser.epilog = (
        "In --camera, --mask, --depth-dir, --timestamps and the logs, {name} stands for the "
        "input's name without its suffix. --threads counts for each video."
    )


def execute(arguments: argparse.Namespace) -> int:
    keywords = run_keywords(arguments) | {name: _only(arguments, name) for name in _LOG_FLAGS}
    from vidmap_hloc.batch.batch import run_batch
    from vidmap_hloc.batch.inputs import read_input_list
    from vidmap_hloc.batch.records import Status
    from vidmap_hloc.batch.summary import SUMMARY, as_table, printable
    from vidmap_hloc.formats.run_folder import RunFolder
    from vidmap_hloc.support.listing import list_some

    records = run_batch(
        arguments.inputs + (read_input_list(arguments.list) if arguments.list else []),
        arguments.output,
        keywords,
        workers=arguments.workers,
        scheduler=arguments.scheduler,
        retry=arguments.retry,
        say=lambda line: print(line, flush=True),
    )
    done = sum(record.status == Status.DONE for record in records)
    print(f"\n{as_table(records)}\n")
    table = printable(str(arguments.output / SUMMARY))
    print(f"{done} of {len(records)} are done. The table is in {table}")
    files = (RunFolder(arguments.output / record.name).georeference for record in records)
    if placed := [printable(str(file)) for file in files if file.is_file()]:
        print(f"Coordinates are in {list_some(placed)}")
    return int(done < len(records))


def _only(arguments: argparse.Namespace, name: str) -> Path | None:
    """In `vidmap run` a repeated flag is one for each input, so the last must not serve all."""
    paths = getattr(arguments, name) or [None]
    if len(paths) > 1:
        raise InputError(
            f"{_flag(name)} is given {len(paths)} times. Give it once, with {{name}} for each "
            "input's name."
        )
    return paths[0]


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")
