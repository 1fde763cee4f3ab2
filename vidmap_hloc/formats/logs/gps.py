"""GPS logs: tables, GPX and drones' subtitles."""

from pathlib import Path

import numpy as np

from vidmap_hloc.formats.logs.fixes import MIN_FIXES, kept_fixes
from vidmap_hloc.formats.logs.gps_table import KNOWN_COLUMNS, places_of_table
from vidmap_hloc.formats.logs.gpx import is_xml, table_of_gpx
from vidmap_hloc.formats.logs.subtitles import cues_of, is_srt, places_of_cues
from vidmap_hloc.formats.tables.rows import Rows, Warn, log_warning
from vidmap_hloc.formats.tables.table import Table
from vidmap_hloc.formats.text import decode, read_bytes
from vidmap_hloc.scene.sensors import Fixes
from vidmap_hloc.support.errors import InputError

_MAX_INTERVAL, _MAX_SPEED = 20.0, 1000.0  # seconds, and metres a second
_METRES_PER_DEGREE = 111_000


def read_gps(path: Path, warn: Warn = log_warning) -> Fixes:
    """By its content, whatever its suffix. `warn` is told of the rows that are left out."""
    data, vertical = read_bytes(Path(path), "GPS log"), None
    if is_xml(data):
        rows, places, vertical = places_of_table(table_of_gpx(data, str(path)))
    elif is_srt(text := decode(data, f"The GPS log {path}")):
        places = places_of_cues(cues_of(text))
        rows = Rows("GPS log", str(path), range(1, len(places) + 1), "subtitle")
    else:
        rows, places, vertical = places_of_table(
            Table.of(text, "GPS log", str(path), KNOWN_COLUMNS)
        )
    rows.refuse_restart(places[:, 0], places[:, 1:3])
    fixes = kept_fixes(places, rows, vertical)
    if fixes is None:
        raise InputError(
            f"{rows.where} has fewer than {MIN_FIXES} positions with a time and a fix. "
            f"{rows.dropped()}".strip()
        )
    _check_motion(fixes, rows.where)
    rows.report(warn)
    return fixes


def _check_motion(fixes: Fixes, where: str) -> None:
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
