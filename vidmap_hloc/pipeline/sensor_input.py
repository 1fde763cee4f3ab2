"""Each input's sensors: the logs that were given, and else what the footage carries."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from vidmap_hloc.formats.georeference import Georeference
from vidmap_hloc.formats.logs.gps import read_gps
from vidmap_hloc.formats.logs.imu import read_imu, read_mount
from vidmap_hloc.scene.sensors import Sensors
from vidmap_hloc.scene.sparse_map import Part
from vidmap_hloc.support.errors import InputError
from vidmap_hloc.video.source import FrameSource


@dataclass(frozen=True)
class Logs:
    gps: Path | None = None
    imu: Path | None = None
    imu_from_camera: Path | None = None

    def read(self, source: FrameSource, telemetry: bool) -> tuple[Sensors, list[str]]:
        """With warnings. Only a file that was given can be an error."""
        mount = read_mount(self.imu_from_camera) if self.imu_from_camera else None
        warnings: list[str] = []
        fixes = self.gps and read_gps(self.gps, warnings.append)
        imu = self.imu and read_imu(self.imu, mount, warnings.append)
        own, notes = source.telemetry() if telemetry and not (fixes and imu) else (Sensors(), [])
        if mount and not imu:
            if not own.imu:
                raise InputError("--imu-from-camera is for an IMU, but there is none. Give --imu.")
            imu = replace(own.imu, mount=mount, is_built_in=False)
        return Sensors(fixes or own.fixes, imu or own.imu), warnings + notes


@dataclass(frozen=True)
class LocalSensors:
    """Those of each video, with their fixes in metres around one origin."""

    each: tuple[Sensors, ...] = ()
    origin: np.ndarray | None = None

    @staticmethod
    def of(given: Sequence[Sensors]) -> "LocalSensors":
        origin = next((own.fixes.middle() for own in given if own.fixes), None)
        if origin is None:
            return LocalSensors(tuple(given))
        each = (replace(own, fixes=own.fixes and own.fixes.around(origin)) for own in given)
        return LocalSensors(tuple(each), origin)

    def georeference(self, parts: Sequence[Part]) -> Georeference | None:
        placements = [part.ground.local_from_world for part in parts]
        if self.origin is None or not any(placements):
            return None
        fixes = [own.fixes for own in self.each if own.fixes]
        has_heights = all(own.has_heights for own in fixes)
        return Georeference(self.origin, fixes[0].is_geographic, has_heights, placements)
