"""The tracks of a GPX file, as a table."""

import re

from vidmap_hloc.formats.logs.fixes import METRES_PER_DOP
from vidmap_hloc.formats.tables.header import Layout
from vidmap_hloc.formats.tables.rows import Rows
from vidmap_hloc.formats.tables.table import Table
from vidmap_hloc.support.errors import InputError

_LABELS = ["time", "lat [deg]", "lon [deg]", "ele", "fix", "sigma"]


def is_xml(data: bytes) -> bool:
    """In any encoding: the parser goes by the file's own declaration."""
    return bool(re.match(rb"[\xef\xbb\xbf\xfe\xff\0\s]*<", data))


def table_of_gpx(data: bytes, path: str) -> Table:
    from xml.etree import ElementTree  # few runs need it

    where = f"The GPS log {path}"
    try:
        root = ElementTree.fromstring(data.lstrip())
    except (ElementTree.ParseError, ValueError, LookupError) as error:
        raise InputError(f"{where} is not valid GPX: {str(error)[:120]}.") from None
    if (kind := root.tag.rpartition("}")[2]) != "gpx":
        raise InputError(f"{where} is XML of the kind {kind[:40]!r}. Convert it to GPX or CSV.")
    cells = []
    for point in root.iterfind(".//{*}trkpt"):
        time, height, fix, dop = (
            point.findtext(f"{{*}}{tag}", "").strip() for tag in ("time", "ele", "fix", "hdop")
        )
        sigma = repr(METRES_PER_DOP * float(dop)) if re.fullmatch(r"\d+\.?\d*", dop) else ""
        cells.append([time, point.get("lat", ""), point.get("lon", ""), height, fix, sigma])
    rows = list(enumerate(cells, 1))
    layout = Layout(_LABELS, [], [], rows, len(_LABELS), ",")
    return Table(layout, Rows("GPS log", path, range(1, len(rows) + 1), "point"))
