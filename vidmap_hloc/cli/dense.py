"""`vidmap dense`."""

import argparse
import sys
from pathlib import Path


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("run", type=Path, metavar="DIR", help="the output folder of a finished run")
    add("--output", type=Path, required=True, metavar="DIR", help="for the maps and the cloud")
    add("--every", type=int, metavar="N", help="a map for every Nth frame (default: keyframes)")
    add("--part", type=int, default=0, metavar="N", help="after cuts (default: 0)")
    add("--input", metavar="NAME", help="of several (default: the first)")
    add("--pixels", type=int, default=76_800, metavar="N", help="in a map (default: 76800)")
    add("--depth-dir", type=Path, metavar="DIR", help="depth maps that fill in what stereo misses")
    add("--depth", metavar="MODEL", help="the same from a depth model, as in `vidmap run`")
    add("--device", metavar="NAME", help="where that model runs")
    add("--weights-dir", metavar="DIR", help="read its weights from here")
    add("--threads", type=int, metavar="N", help="default: one for each core, up to 16")


def execute(arguments: argparse.Namespace) -> None:
    from vidmap_hloc.dense.job import dense_depth

    models = {key: getattr(arguments, key) for key in ("depth", "device", "weights_dir")}
    report = dense_depth(
        arguments.run,
        arguments.output,
        every=arguments.every,
        part=arguments.part,
        input=arguments.input,
        pixels=arguments.pixels,
        depth_dir=arguments.depth_dir,
        models={key: value for key, value in models.items() if value is not None},
        threads=arguments.threads,
        progress=True,
    )
    for warning in report.warnings:
        print(f"warning: {warning}", file=sys.stderr)
    print(
        f"Wrote {report.maps} depth maps and {report.points:,} points to {arguments.output}. "
        f"{report.known:.0%} of the pixels are known, and {report.confident:.0%} confident."
    )
