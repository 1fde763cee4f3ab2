"""GPS logs: CSV, GPX and DJI's subtitles."""

import re
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from vidmap_hloc.formats.logs.table import TIME_NAMES, Table, in_time_order, posix_seconds
from vidmap_hloc.formats.text import read_text
from vidmap_hloc.scene.sensors import Fixes
from vidmap_hloc.support.errors import InputError

MIN_FIXES = 3
# A receiver's horizontal error, for each unit of its dilution of precision.
METRES_PER_DOP = 2.0
_FOOT = 0.3048
_MAX_HEIGHT, _MAX_INTERVAL, _MAX_SPEED = 1e5, 20.0, 1000.0  # metres and seconds
_METRES_PER_DEGREE = 111_000
_NUMBER = r"([+-]?\d{1,6}(?:\.\d{1,20})?)"
_CUE = re.compile(r"(\d{1,3}):(\d\d):(\d\d)[,.](\d{1,3}) {0,9}-->")
_LATITUDE, _LONGITUDE, *_HEIGHTS = (
    re.compile(rf"{label} {{0,9}}{_NUMBER}", re.IGNORECASE)
    for label in (
        "latitude ?:",
        "longt?itude ?:",
        "abs_alt ?:",
        "altitude ?:",
        "barometer ?:",
        r"\bH[ :=]",
    )
)
# Older drones give the longitude first, and then mostly the number of satellites.
_PAIR = re.compile(rf"GPS ?\( ?{_NUMBER} ?, ?{_NUMBER}")


def read_gps(path: Path) -> Fixes:
    """By its content, whatever its suffix."""
    text, where = read_text(path, "GPS log"), f"The GPS log {path}"
    if "<gpx" in text[:4096]:
        rows = _of_gpx(text, where)
    elif _CUE.search(text[:4096]):
        rows = rows_of_subtitles(cues_of(text))
    else:
        rows = _of_table(Table.of(text, where))
    if (fixes := fixes_of(rows)) is None:
        raise InputError(f"{where} has fewer than {MIN_FIXES} positions with a time and a fix.")
    steps = np.diff(fixes.times)
    if (interval := np.median(steps)) > _MAX_INTERVAL:
        raise InputError(
            f"{where} has a position only every {interval:g} seconds. If its times are in another "
            "unit, name it in the header, as in `t [ms]`."
        )
    if np.median(np.abs(np.diff(fixes.positions[:, 0])) / steps) > _MAX_SPEED / _METRES_PER_DEGREE:
        raise InputError(
            f"{where} moves faster than {_MAX_SPEED:g} m/s. Give decimal degrees and seconds, not "
            "metres or days."
        )
    return fixes


def fixes_of(rows: np.ndarray, is_of_images: bool = False) -> Fixes | None:
    """From rows of time, latitude, longitude, height and sigma. Receivers write 0, 0 for no fix."""
    times, latitudes, longitudes, heights, sigmas = np.reshape(rows, (-1, 5)).T
    is_valid = (np.abs(latitudes) <= 90) & (np.abs(longitudes) <= 360)
    chosen = in_time_order(times, is_valid & ((latitudes != 0) | (longitudes != 0)))
    heights = np.where(np.abs(heights) < _MAX_HEIGHT, heights, np.nan)
    if len(chosen) < MIN_FIXES:
        return None
    if (heights[chosen] == heights[chosen[0]]).all() and not heights[chosen[0]]:
        heights = np.full(len(times), np.nan)  # a column of zeros stands for none
    positions = np.column_stack([latitudes, longitudes, heights])
    sigmas = np.where((sigmas > 0) & (sigmas < _MAX_HEIGHT), sigmas, np.nan)
    return Fixes(times, positions, sigmas, is_of_images)[chosen]


def cues_of(text: str) -> Iterable[tuple[float, str]]:
    """The start and the text of each subtitle of an SRT file."""
    _, *pieces = _CUE.split(text)
    for hours, minutes, seconds, fraction, cue in zip(*[iter(pieces)] * 5, strict=True):
        yield 3600 * int(hours) + 60 * int(minutes) + float(f"{seconds}.{fraction}"), cue


def rows_of_subtitles(cues: Iterable[tuple[float, str]]) -> np.ndarray:
    rows = []
    for time, text in cues:
        if (north := _LATITUDE.search(text)) and (east := _LONGITUDE.search(text)):
            place = float(north[1]), float(east[1])
        elif pair := _PAIR.search(text):
            place = float(pair[2]), float(pair[1])
        else:
            continue
        height = next(
            (float(found[1]) for each in _HEIGHTS if (found := each.search(text))), np.nan
        )
        rows.append((time, *place, height, np.nan))
    table = np.array(rows).reshape(-1, 5)
    if (np.abs(table[:, 1]) > 90).any():  # some models have the pair the other way round
        table[:, 1:3] = table[:, [2, 1]]
    return table


def _of_gpx(text: str, where: str) -> np.ndarray:
    import gpxpy  # few runs need it

    try:
        points = [
            (
                posix_seconds(point.time),
                point.latitude,
                point.longitude,
                point.elevation,
                METRES_PER_DOP * (point.horizontal_dilution or np.nan),
            )
            for point in gpxpy.parse(text[text.index("<gpx") :]).walk(only_points=True)
            if point.time and point.type_of_gpx_fix != "none"
        ]
    except (gpxpy.gpx.GPXException, ValueError, OverflowError, RecursionError) as error:
        raise InputError(f"{where} is not valid GPX: {str(error)[:120]}.") from None
    return np.array(points, float)


def _of_table(table: Table) -> np.ndarray:
    patterns = (
        TIME_NAMES,
        r"(gps)?lat(itude)?",
        r"(gps)?(lon|lng|long|longitude)",
        r"(gps|abs)?(alt|altitude|height|ele|elevation)",
        r"sigma|h?acc|(horizontal)?accuracy",
    )
    columns = [table.column(pattern) for pattern in patterns]
    if not table.names and table.width in (3, 4):
        columns[: table.width] = range(table.width)
    time, north, east, height, sigma = columns
    if time is None or north is None or east is None:
        raise InputError(
            f"{table.where} lacks a column for the time, the latitude or the longitude. "
            "Give it the header t,lat,lon,alt."
        )
    rows = np.full((len(table.rows), 5), np.nan)
    rows[:, 0] = table.seconds(time)
    for k, column, limit in (1, north, 90), (2, east, 360):
        rows[:, k] = table.numbers(column)
        if len(beyond := np.flatnonzero(np.abs(rows[:, k]) > limit)):
            raise table.error(
                beyond[0],
                f"the {('latitude', 'longitude')[k - 1]} is beyond {limit} degrees. Give decimal "
                "degrees, and check the order of the columns.",
            )
    for k, optional in (3, height), (4, sigma):
        if optional is not None:
            in_feet = table.unit(optional) in ("ft", "feet")
            rows[:, k] = table.numbers(optional) * (_FOOT if in_feet else 1)
    return rows
