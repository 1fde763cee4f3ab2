"""The arguments of a run, sorted by input, opened and checked before any work starts."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any

import pycolmap

from vidmap_hloc.formats.camera import read_camera
from vidmap_hloc.formats.rig_config import RigCamera, read_rig_config
from vidmap_hloc.formats.run_folder import input_names, stem_of
from vidmap_hloc.geometry.camera_models import MODELS, PANORAMA
from vidmap_hloc.pipeline.front_end.inputs import Footage, Inputs, open_inputs
from vidmap_hloc.pipeline.options import Options
from vidmap_hloc.pipeline.sensor_input import Logs
from vidmap_hloc.scene.sensors import Sensors
from vidmap_hloc.support.errors import InputError
from vidmap_hloc.video.frame_times import time_frames
from vidmap_hloc.video.rig_times import on_one_clock
from vidmap_hloc.video.source import FrameSource

AnyPath = str | PathLike[str]
# One for all inputs, or one for each.
EachPath = AnyPath | Sequence[AnyPath | None] | None


@dataclass(frozen=True)
class OpenInput:
    name: str  # empty if it is the only one
    inputs: Inputs
    camera: pycolmap.Camera | None  # held
    rig: RigCamera | None
    time_offset: float
    sensors: Sensors
    warnings: list[str]  # about those


@dataclass(frozen=True)
class Request:
    footage: list[Footage]
    cameras: list[Path | None]
    time_offsets: list[float]
    rig: Path | None
    logs: list[Logs]

    @staticmethod
    def of(
        paths: list[Path],
        camera: EachPath,
        mask: EachPath,
        depth_dir: EachPath,
        timestamps: EachPath,
        rig: AnyPath | None,
        time_offset: Sequence[float] | None,
        logs: tuple[EachPath, EachPath, EachPath],
    ) -> "Request":
        if not paths:
            raise InputError("There is no input. Give a video or a folder of frames.")
        resolved = [path.resolve() for path in paths]
        if twice := next((p for p in resolved if resolved.count(p) > 1), None):
            raise InputError(f"{twice} is given twice. Give each input once.")
        if time_offset is not None and rig is None:
            raise InputError("--time-offset is for the cameras of a rig. Give --rig too.")
        offsets = _for_each([0.0] if time_offset is None else time_offset, paths, "--time-offset")
        if not all(map(math.isfinite, offsets)):
            raise InputError("--time-offset is not finite. Give it in seconds.")
        cameras = _paths_for_each(camera, paths, "--camera")
        companions = {"--mask": mask, "--depth-dir": depth_dir, "--timestamps": timestamps}
        columns = (_paths_for_each(value, paths, flag) for flag, value in companions.items())
        footage = list(map(Footage, paths, *columns))
        each = map(_paths_for_each, logs, [paths] * 3, ("--gps", "--imu", "--imu-from-camera"))
        rig = None if rig is None else Path(rig)
        return Request(footage, cameras, offsets, rig, list(map(Logs, *each)))

    def files(self) -> list[Path | None]:
        """All that the run reads."""
        own = (
            path
            for each in self.footage
            for path in (each.path, each.mask, each.depth_dir, each.timestamps)
        )
        logs = (path for each in self.logs for path in vars(each).values())
        return [*own, *self.cameras, self.rig, *logs]

    def open(self, options: Options, threads: int) -> list[OpenInput]:
        paths = [own.path for own in self.footage]
        rigs = read_rig_config(self.rig, len(paths)) if self.rig else [None] * len(paths)
        if options.video.depth_scale and not any(own.depth_dir for own in self.footage):
            raise InputError("--depth-scale is the unit of depth maps. Give --depth-dir too.")
        # The inputs of each rig.
        groups = [
            [k for k, own in enumerate(rigs) if own and own.rig == rig]
            for rig in sorted({own.rig for own in rigs if own})
        ]
        timed = self._with_rig_times(groups, options.video.fps)
        if self.rig:  # COLMAP's rigs have one camera in each place, so it cannot zoom
            options = replace(options, mapper=replace(options.mapper, zoom=False))
        opened = []
        columns = timed, self.cameras, rigs, self.time_offsets, self.logs
        for name, footage, file, rig, offset, logs in zip(
            input_names(paths), *columns, strict=True
        ):
            # A camera file wins over the rig's camera.
            model = read_camera(file, None).model.name if file else rig.model if rig else None
            inputs = open_inputs(footage, _with_projection(options, model), threads)
            size = inputs.source.size
            camera = read_camera(file, size) if file else rig and rig.camera(size)
            sensors = _read_sensors(logs, inputs.source, footage.path, options.mapper.telemetry)
            opened.append(OpenInput(name, inputs, camera, rig, offset, *sensors))
        for group in groups:
            _check_rig_times([opened[k] for k in group])
        each = [own.inputs.source.folder_times for own in opened]
        are_stills = all(times and times.are_stills for times in each)
        return list(map(_without_shutter, opened)) if are_stills else opened

    def _with_rig_times(self, groups: list[list[int]], fps: float | None) -> list[Footage]:
        footage = list(self.footage)
        for group in groups:
            if all(footage[k].path.is_dir() for k in group):
                if len({footage[k].timestamps is None for k in group}) > 1:
                    raise InputError("Only some folders of a rig have --timestamps. Give them all.")
                each = [time_frames(footage[k].path, fps, footage[k].timestamps) for k in group]
                have_offsets = len({self.time_offsets[k] for k in group}) > 1
                for k, times in zip(group, on_one_clock(each, fps, have_offsets), strict=True):
                    footage[k] = replace(footage[k], times=times)
        return footage


def _without_shutter(given: OpenInput) -> OpenInput:
    """The motion from one photo to the next says nothing of that while it was read out."""
    options = given.inputs.options
    options = replace(options, mapper=replace(options.mapper, rolling_shutter=False))
    return replace(given, inputs=replace(given.inputs, options=options))


def _check_rig_times(cameras: list[OpenInput]) -> None:
    """Cameras that all lack times are paired frame by frame, which needs none."""
    untimed = [own.inputs.footage.path for own in cameras if not own.inputs.source.has_times]
    if untimed and len({own.time_offset for own in cameras}) > 1:
        raise _needs_times("--time-offset", untimed[0])
    if 0 < len(untimed) < len(cameras):
        raise _needs_times("Pairing with the rig's other cameras", untimed[0])


def _read_sensors(
    logs: Logs, source: FrameSource, path: Path, telemetry: bool
) -> tuple[Sensors, list[str]]:
    """On the frames' clock, where that is known. A picture's own position needs no time."""
    if not source.has_times and (logs.gps or logs.imu):
        raise _needs_times("--gps" if logs.gps else "--imu", path)
    sensors, warnings = logs.read(source, telemetry)
    fixes, imu = sensors.fixes, sensors.imu
    if not source.has_times and fixes and not fixes.is_of_images:
        return Sensors(), [*warnings, str(_needs_times("The subtitles' GPS is not used: it", path))]
    if times := source.folder_times:
        if fixes and logs.gps:
            fixes = replace(fixes, times=fixes.times - times.origin_in(fixes.times))
        imu = imu and replace(imu, times=imu.times - times.origin_in(imu.times))
    return replace(sensors, fixes=fixes, imu=imu), warnings


def _needs_times(subject: str, path: Path) -> InputError:
    remedy = "their times with --timestamps, or " * path.is_dir()
    return InputError(
        f"{subject} needs the times of the frames, which {path.name or path} does not state. "
        f"Give {remedy}the frame rate with --fps."
    )


def _for_each(values: Sequence[Any], paths: list[Path], flag: str) -> list[Any]:
    if len(values) not in (1, len(paths)):
        raise InputError(
            f"{flag} is given {len(values)} times, but the inputs number {len(paths)}. "
            "Give it once, or once for each."
        )
    return list(values) * (len(paths) // len(values))


def _paths_for_each(value: EachPath, paths: list[Path], flag: str) -> list[Path | None]:
    """With several inputs, {name} stands for each one's name without its suffix."""
    values = [value] if value is None or isinstance(value, str | PathLike) else value
    each = [None if own is None else Path(own) for own in _for_each(values, paths, flag)]
    if len(paths) == 1:
        return each
    return [
        own and Path(str(own).replace("{name}", stem_of(path)))
        for own, path in zip(each, paths, strict=True)
    ]


def _with_projection(options: Options, held: str | None) -> Options:
    """A camera or a model that the user names also says whether the video is a panorama."""
    named = options.mapper.camera_model
    if held and named in MODELS and named != held:
        raise InputError(
            f"--camera holds a {held} fixed, so no {named} can be estimated. Leave one out."
        )
    named = held or named
    if named not in MODELS:
        return options
    projection = "equirectangular" if named == PANORAMA else "lens"
    if options.video.projection not in ("auto", projection):
        raise InputError(f"video.projection is {options.video.projection}, which {named} is not.")
    return replace(options, video=replace(options.video, projection=projection))
