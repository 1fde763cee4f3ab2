"""The sensors that footage carries: GoPro's track, DJI's subtitles, and the EXIF of frames."""

import warnings
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain
from pathlib import Path

import av
import numpy as np

from vidmap_hloc.formats.logs.fixes import fixes_of, kept_fixes
from vidmap_hloc.formats.logs.gpmf import Payload, read_gpmf
from vidmap_hloc.formats.logs.subtitles import cues_of, mentions_position, places_of_cues
from vidmap_hloc.formats.tables.rows import Rows
from vidmap_hloc.formats.text import read_text
from vidmap_hloc.scene.sensors import Fixes, Sensors
from vidmap_hloc.support.errors import InputError
from vidmap_hloc.video.container import open_video_stream, read_packets

# These go into the report's page, so they never quote the data.
_DAMAGED = "Some of the video's telemetry is damaged, and was left out."
_UNREADABLE = (
    "The subtitles beside the video cannot be read, so any positions in them are not used. "
    "Save them as UTF-8."
)
_NO_POSITIONS = "The video's subtitles speak of GPS, but hold too few positions that can be read."
_TEXT_CODECS = "mov_text", "srt", "subrip", "text"
_MAX_CUE_BYTES = 4096
# So many pictures of a folder tell whether it has any positions.
_PROBES = 8
_GPS_TAGS = 0x8825
_NORTH, _LATITUDE, _EAST, _LONGITUDE, _BELOW, _ALTITUDE, _STATUS, _ERROR = 1, 2, 3, 4, 5, 6, 9, 31


def sidecar_of(video: Path) -> Path | None:
    names = (video.with_name(video.stem + suffix) for suffix in (".SRT", ".srt"))
    return next((path for path in names if path.is_file()), None) if video.is_file() else None


def telemetry_of_video(path: Path) -> tuple[Sensors, list[str]]:
    """With warnings; nothing here stops a run."""
    sensors, notes = Sensors(), []
    with open_video_stream(path) as video:
        others = [*video.container.streams.data, *video.container.streams.subtitles]
        tracks = [(own.index, own.type) for own in others if _may_hold_telemetry(own)]
    for index, kind in tracks:
        payloads = _payloads(path, index)
        if kind == "data":
            if not (first := next(payloads, None)) or not first.data.startswith(b"DEVC"):
                continue  # another maker's
            found, is_damaged = read_gpmf(chain([first], payloads))
            notes += [_DAMAGED] * is_damaged
        else:
            cues = ((own.start, own.data[:_MAX_CUE_BYTES].decode("latin-1")) for own in payloads)
            found = Sensors(_fixes_of_cues(cues, path, notes))
        sensors = Sensors(sensors.fixes or found.fixes, sensors.imu or found.imu)
    if sidecar := sidecar_of(path):
        try:
            fixes = _fixes_of_cues(cues_of(read_text(sidecar, "subtitles")), sidecar, notes)
            sensors = Sensors(fixes or sensors.fixes, sensors.imu)
        except InputError:
            notes.append(_UNREADABLE)
    return sensors, list(dict.fromkeys(notes))


def _fixes_of_cues(cues: Iterable[tuple[float, str]], path: Path, notes: list[str]) -> Fixes | None:
    cues = list(cues)
    rows = Rows("file", path.name, range(1, len(cues) + 1), "subtitle")
    if fixes := kept_fixes(places_of_cues(cues), rows):
        rows.report(notes.append)
    elif any(mentions_position(text) for _, text in cues):
        notes.append(_NO_POSITIONS)
    return fixes


def _may_hold_telemetry(stream: av.stream.Stream) -> bool:
    if stream.type == "subtitle":
        return stream.codec_context is not None and stream.name in _TEXT_CODECS
    return stream.name == "bin_data"


def _payloads(path: Path, index: int) -> Iterator[Payload]:
    with open_video_stream(path) as video:
        start = float((video.start_time or 0) * (video.time_base or 0))
        for stream in video.container.streams:
            if stream.index != index:  # so that the pictures are not read
                stream.discard = av.stream.Discard.all
        for packet in read_packets(video.container.streams[index]):
            if packet.pts is not None and (unit := float(packet.time_base or 0)):
                yield Payload(
                    packet.pts * unit - start, (packet.duration or 0) * unit, bytes(packet)
                )


def fixes_of_images(paths: Sequence[Path], times: np.ndarray) -> Fixes | None:
    if not any(np.isfinite(_exif_place(path)[0]) for path in paths[:: 1 + len(paths) // _PROBES]):
        return None
    return fixes_of(np.column_stack([times, list(map(_exif_place, paths))]), is_of_images=True)


def _exif_place(path: Path) -> tuple[float, float, float, float]:
    """Latitude, longitude, height and sigma. COLMAP's reader would decode the picture."""
    nowhere = np.nan, np.nan, np.nan, np.nan
    if path.suffix.lower() not in (".jpg", ".jpeg", ".tif", ".tiff", ".webp"):
        return nowhere
    from PIL import Image

    try:
        with warnings.catch_warnings(action="ignore"):
            with Image.open(path, formats=("JPEG", "TIFF", "WEBP")) as image:
                tags = dict(image.getexif().get_ifd(_GPS_TAGS))
            if tags.get(_STATUS) == "V":  # void
                return nowhere
            north, east = (
                float(np.dot(np.array(tags[key], float), [1, 1 / 60, 1 / 3600]))
                for key in (_LATITUDE, _LONGITUDE)
            )
            return (
                -north if tags.get(_NORTH) == "S" else north,
                -east if tags.get(_EAST) == "W" else east,
                float(tags.get(_ALTITUDE, np.nan)) * (-1 if tags.get(_BELOW) in (1, b"\1") else 1),
                float(tags.get(_ERROR, np.nan)),
            )
    except Exception:
        return nowhere
