"""The columns of a GPS log."""

import re

import numpy as np

from vidmap_hloc.formats.logs.fixes import seem_radians
from vidmap_hloc.formats.tables.cells import MISSING
from vidmap_hloc.formats.tables.names import DEGREES, METRES, SECONDS, Units, squashed
from vidmap_hloc.formats.tables.rows import Rows
from vidmap_hloc.formats.tables.table import Column, Quantity, Table
from vidmap_hloc.formats.tables.times import TIME, find_time, no_time_error, seconds_of
from vidmap_hloc.support.errors import InputError

_HEADER = "t,lat,lon,alt"
_OWN = "(field|gps|gnss|location|position|pos|fix|osd|drone|aircraft|sensor|coords?)*"
_NOT_OWN = "(?!.*(home|target|dest|origin|ref|base|err|std|sigma|delta|waypoint))"


def _coordinate(name: str, ahead: str, behind: str) -> Quantity:
    """A header may name the hemisphere, as in `lon (°W)`."""
    signs = {f"(deg|degrees)?({ahead})": 1.0, f"(deg|degrees)?({behind})": -1.0}
    units = Units(DEGREES.example, {**DEGREES.factors, **signs})
    return Quantity((name, f"{_OWN}({name})", f"{_NOT_OWN}.*({name})"), units)


# A bare S might make a plural.
_LATITUDE = _coordinate("lat|latitude", "north|n|ns", "south")
_LONGITUDE = _coordinate("lon|lng|long|longt?itude", "east|e|ew", "west|w")
_UP = "(alt|altitude|height|ele|elev|elevation)"
_HEIGHT = Quantity(
    [
        f"{_OWN}({name})"
        for name in (
            "alt|altitude",
            f"(abs|absolute|msl){_UP}|(h|{_UP})(abs|a?msl|asl|above(mean)?sealevel)",
            f"(ellipsoid|ellipsoidal){_UP}|{_UP}(wgs84|ellipsoid|ellipsoidal)|hae",
            "height|hgt",
            "ele|elev|elevation",
            f"(rel|relative|baro|barometric){_UP}|{_UP}(rel|relative|abovetakeoff)",
        )
    ],
    METRES,
)
_SIGMA = Quantity(
    (
        f"{_OWN}(sigmah?|(h|hor|horiz|horizontal)(acc|accuracy|error|sigma)|eph|sdn)",
        f"{_OWN}accuracy(horizontal)?",
        "acc",
    ),
    METRES,
)
_VERTICAL_SIGMA = Quantity(
    (f"{_OWN}((v|vert|vertical|alt|altitude)(acc|accuracy|error|sigma)|sigmav|epv|sdu)",), METRES
)
_HEIGHT_SIDE = Quantity(("gpsaltituderef",))  # of the sea level, in EXIF
_FIX = Quantity(("(gps|gnss)?fix(type|quality|mode)?",))
_ROS_STATUS = Quantity((".*statusstatus",))
_HEMISPHERE = ".*(ns|ew|we|hem|hemi|hemisphere|northsouth|eastwest)|.*(lat|lon|lng).*"
_LETTER = re.compile(r"([NSEW])(?:orth|outh|ast|est)?", re.IGNORECASE)
_LETTERED = re.compile(r"([NSEW]) ?(.*\d.*)|(.*\d.*?) ?([NSEW])")
_SEXAGESIMAL = re.compile(
    r"""([+-]?)(\d+) ?(?:°|deg) ?(?:([\d.]+) ?['\u2032] ?(?:([\d.]+) ?(?:"|''|\u2033)?)?)?"""
)
KNOWN_COLUMNS = TIME, _LATITUDE, _LONGITUDE, _HEIGHT, _SIGMA


def places_of_table(table: Table) -> tuple[Rows, np.ndarray, np.ndarray | None]:
    """With each row's time, latitude, longitude, height and sigma; and the heights' sigmas."""
    if not table.width:
        raise InputError(f"{table.where} holds no table of numbers, and no track.")
    table.check_header()
    sigma, vertical = table.find(_SIGMA), table.find(_VERTICAL_SIGMA)
    has_fix = _has_fix(table)
    time, north, east, height = _by_name(table) if table.labels else _by_position(table)
    places = np.full((len(has_fix), 5), np.nan)
    places[:, 0] = seconds_of(table, time)
    places[:, 1], places[:, 2] = _degrees(table, north, "NS"), _degrees(table, east, "EW")
    for k, optional in (3, height), (4, sigma):
        if optional:
            places[:, k] = table.numbers(optional)
    if side := table.find(_HEIGHT_SIDE):
        is_below = np.array(
            [own == "1" or "below" in own.lower() for own in table.cells(side.index)]
        )
        places[is_below, 3] = -np.abs(places[is_below, 3])
    table.rows.drop(~has_fix, "no fix")
    if not north.unit and seem_radians(places[table.rows.is_kept, 1:3]):
        raise InputError(
            f"{table.where} lies in the open sea near 0° N, 0° E. Name the unit of the latitude "
            "and the longitude, as in `lat [rad]` or `lat [deg]`."
        )
    if table.labels and not height and table.others():
        table.rows.notes.append(f"No column of {table.rows.title} is named as a height, like alt.")
    return table.rows, places, table.numbers(vertical) if vertical else None


def _by_name(table: Table) -> tuple[Column, Column, Column, Column | None]:
    north, east, height = map(table.find, (_LATITUDE, _LONGITUDE, _HEIGHT))
    if not north or not east:
        raise InputError(
            f"{table.where} lacks a column named as the {'longitude' if north else 'latitude'}. "
            f"Name the columns in its header, as in {_HEADER}."
        )
    if not (time := find_time(table)):
        raise no_time_error(table, _HEADER)
    return time, north, east, height


def _by_position(table: Table) -> tuple[Column, Column, Column, Column | None]:
    columns = table.by_position(unless=r"\b(lon|lng).*\blat|\b(feet|ft|mm|ms|frame)\b")
    if len(columns) not in (3, 4):
        raise InputError(
            f"{table.where} has {len(columns)} columns of numbers and no header. Name them in a "
            f"first line, as in {_HEADER}."
        )
    north, east, *height = map(Column, columns[1:])
    return Column(columns[0], SECONDS), north, east, height[0] if height else None


def _has_fix(table: Table) -> np.ndarray:
    has_fix = np.ones(len(table.rows.numbers), bool)
    if status := table.find(_ROS_STATUS):
        has_fix &= np.array(table.cells(status.index)) != "-1"
    if fix := table.find(_FIX):
        lost = {"0", "00", "none", "no", "nofix", "false", "invalid"}
        has_fix &= [squashed(cell) not in lost for cell in table.cells(fix.index)]
    return has_fix


def _degrees(table: Table, column: Column, hemispheres: str) -> np.ndarray:
    """Signed by a letter in the cell, in a column of its own or in the header."""
    cells = table.cells(column.index)
    letters = _hemisphere_column(table, column, hemispheres)
    if any(re.search("[NSEW°]|deg", cell) for cell in cells):
        own, cells = map(list, zip(*map(_letter_and_number, cells), strict=True))
        letters = own if any(own) else letters
    values = table.numbers(column, cells)
    name, limit = ("latitude", 90) if hemispheres == "NS" else ("longitude", 360)
    if table.factor(column) < 0:
        values = -np.abs(values)
    if letters:
        marks = np.array(letters)
        is_known = np.isfinite(values) & (values != 0) & table.rows.is_kept
        is_odd = ~np.isin(marks, list(hemispheres)) | ((marks == hemispheres[0]) & (values < 0))
        shown = int(np.argmax(marks != ""))
        table.rows.reject(
            is_odd & is_known,
            "no clear hemisphere",
            lambda _: (
                f"each {name} needs its {' or '.join(hemispheres)} and no minus sign, or none may "
                f"have one. See line {table.rows.numbers[shown]}: "
                f"{table.cells(column.index)[shown][:40]!r} in {table.name(column)}."
            ),
        )
        values = np.where(marks == hemispheres[1], -np.abs(values), values)
    table.rows.reject(
        np.abs(values) > limit,
        "out of range",
        lambda _: (
            f"the {name} is beyond {limit} degrees. Give decimal degrees, and check the order of "
            "the columns."
        ),
    )
    return values


def _hemisphere_column(table: Table, column: Column, hemispheres: str) -> list[str] | None:
    """One of letters that is named so, or stands next to the coordinate."""
    for k in sorted(range(table.width), key=lambda k: abs(k - column.index - 0.1)):
        label = squashed(table.labels[k]) if k < len(table.labels) else ""
        is_named = re.fullmatch(_HEMISPHERE, label)
        is_beside = abs(k - column.index) == 1 and not re.search("head|course|bear|stat", label)
        if (table.labels and not is_named and not is_beside) or table.has_digits(k):
            continue
        cells = table.cells(k)
        if is_named:  # one column may hold both, as in SW
            part = r"\1" if hemispheres == "NS" else r"\2"
            cells = [re.sub(r"^([NS])\W*([EW])$", part, cell) for cell in cells]
        letters = [own[1].upper() if (own := _LETTER.fullmatch(cell)) else "" for cell in cells]
        # Without names, letters between two numbers are the first one's, even the wrong ones.
        is_own = not table.labels and k == column.index + 1 and table.has_digits(k + 1)
        wanted = "NSEW" if is_own else hemispheres
        fitting = sum(letter in wanted for letter in letters if letter)
        if 2 * fitting > sum(cell.lower() not in MISSING for cell in cells):
            return letters
    return None


def _letter_and_number(cell: str) -> tuple[str, str]:
    letter = ""
    if found := _LETTERED.fullmatch(cell):
        letter, cell = found[1] or found[4], found[2] or found[3]
    if (parts := _SEXAGESIMAL.fullmatch(cell)) and all(
        (own or "").count(".") < 2 and own != "." for own in parts.groups()
    ):
        sign, *numbers = parts.groups("0")
        return letter, sign + repr(sum(float(own) / 60**k for k, own in enumerate(numbers)))
    return letter, cell.removesuffix("°")
