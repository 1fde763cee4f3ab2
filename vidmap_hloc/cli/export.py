"""`vidmap export`."""

import argparse
import sys
from pathlib import Path

from vidmap_hloc.exports.kinds import KINDS


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    kinds = "; ".join(f"{name}: {kind.help}" for name, kind in KINDS.items())
    add("run", type=Path, metavar="DIR", help="the output folder of a finished run")
    add("--format", required=True, choices=list(KINDS), metavar="NAME", help=kinds)
    add("--output", type=Path, required=True, metavar="PATH", help="a new file or folder")
    add(
        "--every",
        type=int,
        metavar="N",
        help="take every Nth frame (default: all; fewer in nerfstudio, colmap and rerun)",
    )
    add("--count", type=int, metavar="N", help="so many sharp frames, in nerfstudio and colmap")
    add("--dense", type=Path, metavar="DIR", help="add the depth and points of `vidmap dense`")
    add("--part", type=int, metavar="N", help="after cuts (default: 0; for overlay, all)")
    add("--segment", type=int, metavar="N", help="only this of the segments in report.json")
    add("--input", metavar="NAME", help="only this one of several (default: all; else the first)")
    add("--video", type=Path, metavar="INPUT", help="the run's input, if it has moved")
    add("--no-level", action="store_true", help="keep the run's axes; do not turn up to be up")
    add("--keep-doubtful", action="store_true", help="in nerfstudio and colmap, which omit them")


def execute(arguments: argparse.Namespace) -> None:
    from vidmap_hloc.exports.export import export

    warnings = export(
        arguments.run,
        arguments.format,
        arguments.output,
        part=arguments.part,
        segment=arguments.segment,
        every=arguments.every,
        count=arguments.count,
        dense=arguments.dense,
        video=arguments.video,
        input=arguments.input,
        level=not arguments.no_level,
        keep_doubtful=arguments.keep_doubtful,
        progress=True,
    )
    for warning in warnings:
        print(f"warning: {warning}", file=sys.stderr)
    print(f"Wrote {arguments.output}")
