"""`vidmap run`."""

import argparse
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

from vidmap_hloc.formats.config import read_config
from vidmap_hloc.models import options as models
from vidmap_hloc.pipeline.options import PRESETS, QUALITIES
from vidmap_hloc.support.settings import parse_assignments

if TYPE_CHECKING:
    from vidmap_hloc.pipeline.report import Report

# Flags that are short for `--set KEY=VALUE`: key, name of the value, help.
_SHORTCUTS = {
    "--start": ("video.start", "SECONDS", "skip the frames before this time"),
    "--end": ("video.end", "SECONDS", "stop before this time"),
    "--fps": ("video.fps", "RATE", "frame rate of a folder of frames (default: 30)"),
    "--camera-model": (
        "mapper.camera_model",
        "NAME",
        "the COLMAP model to estimate and write, such as OPENCV (default: auto)",
    ),
    "--matcher": ("models.matcher", "NAME", f"one of {', '.join(models.MATCHERS)}"),
    "--depth": (
        "models.depth",
        "NAME",
        f"depth model: {', '.join(models.DEPTH_MODELS)}, or OWNER/NAME for transformers",
    ),
    "--retrieval": ("models.retrieval", "NAME", f"for loops: {', '.join(models.RETRIEVALS)}"),
    "--focal": ("models.focal", "NAME", f"focal prior: {', '.join(models.FOCAL_MODELS)}"),
    "--seeds": ("models.seeds", "NAME", f"where tracks start: {', '.join(models.SEEDS)}"),
    "--mask-model": (
        "models.masks",
        "NAME",
        "finds people, vehicles and animals: rtdetr, or OWNER/NAME for transformers",
    ),
    "--device": ("models.device", "NAME", f"where networks run: {', '.join(models.DEVICES)}"),
    "--weights-dir": ("models.weights_dir", "DIR", "read weights from here; download nothing"),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("input", type=Path, metavar="INPUT", help="a video, or a folder of frames")
    parser.add_argument("--output", type=Path, required=True, metavar="DIR", help="output folder")
    add_run_options(parser)


def add_run_options(parser: argparse.ArgumentParser) -> None:
    """The flags that `run_keywords` reads."""
    add = parser.add_argument
    add("--camera", type=Path, metavar="FILE", help="a line of COLMAP's cameras.txt; held fixed")
    add("--depth-dir", type=Path, metavar="DIR", help="depth: 16-bit PNG in mm, or .npy in metres")
    add("--mask", type=Path, metavar="PATH", help="one image or a folder of them; 0 = ignore")
    add("--preset", choices=list(PRESETS), default="cpu", help="which models to use (default: cpu)")
    add(
        "--quality",
        choices=list(QUALITIES),
        default="balanced",
        help="speed against accuracy (default: balanced)",
    )
    for flag, (key, metavar, text) in _SHORTCUTS.items():
        add(flag, dest=key, metavar=metavar, help=text)
    add("--turntable", action="store_true", help="the scene is the thing that turns, not the room")
    add("--strict", action="store_true", help="exit status 1 if any frame is doubtful")
    add("--threads", type=int, metavar="N", help="default: one for each processor")
    add("--set", action="append", default=[], metavar="KEY=VALUE", help="any option; repeatable")
    add("--config", type=Path, metavar="FILE", help="a file of KEY=VALUE lines; --set wins")


def run_keywords(arguments: argparse.Namespace) -> dict[str, Any]:
    """The keyword arguments of `vidmap_hloc.run`."""
    given = vars(arguments)
    settings = read_config(arguments.config) if arguments.config else {}
    settings |= {key: given[key] for key, _, _ in _SHORTCUTS.values() if given[key] is not None}
    settings |= {"mapper.turntable": True} if arguments.turntable else {}
    settings |= parse_assignments(arguments.set)
    names = "camera", "depth_dir", "mask", "preset", "quality", "threads", "strict"
    return {name: given[name] for name in names} | {"settings": settings}


def execute(arguments: argparse.Namespace) -> None:
    run_and_tell(arguments.input, arguments.output, **run_keywords(arguments))


def run_and_tell(video: Path, output: Path, **keywords: Any) -> "Report":
    from vidmap_hloc.pipeline.report import DoubtfulRunError
    from vidmap_hloc.pipeline.run import run

    try:
        report = run(video, output, progress=True, **keywords)
    except DoubtfulRunError as error:
        _print_summary(error.report, output)
        raise
    _print_summary(report, output)
    return report


def _print_summary(report: "Report", output: Path) -> None:
    for warning in report.warnings:
        print(f"warning: {warning}", file=sys.stderr)
    shutter = f", rolling shutter {1000 * abs(report.readout):.0f} ms" if report.readout else ""
    sigma = f" (sigma {report.focal_sigma:.1%})" if report.focal_sigma else ""
    print(
        f"Posed {report.posed} of {report.frames} frames in {sum(report.seconds.values()):.1f} s, "
        f"{'in metres' if report.metric else 'up to scale'}.\n"
        f"Model: {report.keyframes} keyframes, {report.points} points, "
        f"{report.loops['accepted']} loop pairs, {report.reprojection_error:.2f} px mean error.\n"
        f"Camera: {report.camera['model']}, focal {report.focal:.1f} px{sigma}{shutter}.\n"
        f"Verdict: {_verdict(report)}\n"
        f"Results are in {output}",
        flush=True,
    )


def _verdict(report: "Report") -> str:
    if report.trusted == report.frames:
        return f"all {report.frames} frames are trusted."
    return f"{report.trusted} of {report.frames} frames are trusted; the warnings name the others."
