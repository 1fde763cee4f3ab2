"""`vidmap batch`."""

import argparse
from pathlib import Path

from vidmap_hloc.cli.run import add_run_options, run_keywords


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
    add_run_options(parser)
    parser.epilog = (
        "In --camera, --mask and --depth-dir, {name} stands for the input's name without its "
        "suffix. --threads counts for each video."
    )


def execute(arguments: argparse.Namespace) -> int:
    keywords = run_keywords(arguments)
    from vidmap_hloc.batch.batch import SUMMARY, run_batch
    from vidmap_hloc.batch.inputs import read_input_list
    from vidmap_hloc.batch.records import Status
    from vidmap_hloc.batch.summary import as_table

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
    print(f"{done} of {len(records)} are done. The table is in {arguments.output / SUMMARY}")
    return int(done < len(records))
