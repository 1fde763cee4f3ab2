"""`vidmap run`."""

import argparse
import sys
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from vidmap_hloc.formats.config import read_config
from vidmap_hloc.models import options as models
from vidmap_hloc.pipeline.options import PRESETS, QUALITIES
from vidmap_hloc.support.settings import parse_assignments

if TYPE_CHECKING:
    from vidmap_hloc.results.report import Report

_PATH_FLAGS = "camera", "depth_dir", "mask", "timestamps"
_LOG_FLAGS = "gps", "imu", "imu_from_camera"
_NOTHING = "-"
_DEPTH_UNITS = {1: "metres", 1000: "millimetres, 1000 units a metre"}
# Flags that are short for `--set KEY=VALUE`: key, name of the value, help.
_SHORTCUTS = {
    "--start": ("video.start", "SECONDS", "skip the frames before this time"),
    "--end": ("video.end", "SECONDS", "stop before this time"),
    "--fps": (
        "video.fps",
        "RATE",
        "frame rate of a folder, such as 24000/1001 (default: its own times, else 30)",
    ),
    "--depth-scale": (
        "video.depth_scale",
        "UNITS_PER_METRE",
        "the unit of 16-bit depth (default: 1000, so millimetres)",
    ),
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
    add = parser.add_argument
    add(
        "inputs",
        type=Path,
        nargs="+",
        metavar="INPUT",
        help="videos or folders of frames, of one place",
    )
    add("--output", type=Path, required=True, metavar="DIR", help="output folder")
    add(
        "--rig",
        type=Path,
        metavar="FILE",
        help="COLMAP's rig configuration; the inputs are its cameras",
    )
    add(
        "--time-offset",
        type=float,
        action="append",
        metavar="SECONDS",
        help="when an input of a rig starts; once for each (default: 0)",
    )
    add_log = partial(add, type=Path, action="append", metavar="FILE")
    add_log("--gps", help="positions as CSV, GPX or SRT; a video's own need no flag")
    add_log("--imu", help="a CSV of time, rad/s and m/s^2")
    add_log("--imu-from-camera", help="a 4x4 pose (default: estimated)")
    add_run_options(parser)
    parser.epilog = (
        "With several inputs, give --camera, --mask, --depth-dir, --timestamps and the logs once "
        "for all, where {name} stands for an input's stem, or once for each, "
        f"with {_NOTHING} for none."
    )


def add_run_options(parser: argparse.ArgumentParser) -> None:
    """The flags that `run_keywords` reads."""
    add = parser.add_argument
    add_path = partial(add, type=Path, action="append")
    add_path("--camera", metavar="FILE", help="a line of cameras.txt, or YAML; held fixed")
    add_path("--depth-dir", metavar="DIR", help="depth: 16-bit PNG, or .npy in metres")
    add_path("--mask", metavar="PATH", help="one image or a folder of them; 0 = ignore")
    add_path("--timestamps", metavar="FILE", help="the times of the frames in a folder")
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
    """The keywords of `vidmap_hloc.run` for one input. A flag's last value wins."""
    given = vars(arguments)
    settings = read_config(arguments.config) if arguments.config else {}
    settings |= {key: given[key] for key, _, _ in _SHORTCUTS.values() if given[key] is not None}
    settings |= {"mapper.turntable": True} if arguments.turntable else {}
    settings |= parse_assignments(arguments.set)
    paths = {name: given[name] and given[name][-1] for name in _PATH_FLAGS}
    others = {name: given[name] for name in ("preset", "quality", "threads", "strict")}
    return paths | others | {"settings": settings}


def execute(arguments: argparse.Namespace) -> None:
    keywords = run_keywords(arguments) | {
        "rig": arguments.rig,
        "time_offset": arguments.time_offset,
    }
    for name in _LOG_FLAGS + _PATH_FLAGS * (len(arguments.inputs) > 1):
        if paths := getattr(arguments, name):
            keywords[name] = [None if str(path) == _NOTHING else path for path in paths]
    run_and_tell(arguments.inputs, arguments.output, **keywords)


def run_and_tell(video: Path | list[Path], output: Path, **keywords: Any) -> "Report":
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
    from vidmap_hloc.formats.run_folder import RunFolder

    for warning in report.warnings:
        print(f"warning: {warning}", file=sys.stderr)
    cameras = "".join(map(_input_line, report.inputs)) or f"Camera: {_lens(vars(report))}.\n"
    coordinates = f"Coordinates are in {RunFolder(output).georeference}\n"
    print(
        f"Posed {report.posed} of {report.frames} frames in {sum(report.seconds.values()):.1f} s, "
        f"{'in metres' if report.metric else 'up to scale'}.\n"
        f"Model: {report.keyframes} keyframes, {report.points} points, "
        f"{report.loops['accepted']} loop pairs, {report.reprojection_error:.2f} px mean error.\n"
        f"{cameras}{_depth_line(report)}{_sensors_line(report)}"
        f"Verdict: {_verdict(report)}\n"
        f"{coordinates * report.has_coordinates}Results are in {output}",
        flush=True,
    )


def _depth_line(report: "Report") -> str:
    scales = dict.fromkeys(own["depth_scale"] for own in report.inputs or [vars(report)])
    units = [_DEPTH_UNITS.get(scale, f"{scale:g} units a metre") for scale in scales if scale]
    return f"Depth: read as {' and '.join(units)}; --depth-scale sets the unit.\n" if units else ""


def _sensors_line(report: "Report") -> str:
    found = [" and ".join(report.sensors).upper()]
    found += [f"scale to {report.scale_sigma:.1%}"] if report.scale_sigma else []
    found += [f"up to {report.up_sigma:.1f} degrees"] if report.up_sigma else []
    return f"Sensors: {', '.join(found)}.\n" if report.sensors else ""


def _input_line(own: dict[str, Any]) -> str:
    if own["part"] is None:
        return f"{own['name']}: no pose.\n"
    where = f"{own['posed']} of {own['frames']} frames in sparse/{own['part']}"
    return f"{own['name']}: {where}; {_lens(own)}.\n"


def _lens(own: dict[str, Any]) -> str:
    shutter = f", rolling shutter {1000 * abs(own['readout']):.0f} ms" if own["readout"] else ""
    sigma = f" (sigma {own['focal_sigma']:.1%})" if own["focal_sigma"] else ""
    return f"{own['camera']['model']}, focal {own['focal']:.1f} px{sigma}{shutter}"


def _verdict(report: "Report") -> str:
    if report.trusted == report.frames:
        return f"all {report.frames} frames are trusted."
    return f"{report.trusted} of {report.frames} frames are trusted; the warnings name the others."
