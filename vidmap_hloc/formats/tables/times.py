"""A table's column of times, as seconds."""

import re
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime
from decimal import Decimal
from fractions import Fraction

import numpy as np

from vidmap_hloc.formats.tables.cells import MISSING
from vidmap_hloc.formats.tables.names import SECONDS, bracketed, squashed
from vidmap_hloc.formats.tables.table import Column, Quantity, Table
from vidmap_hloc.support.errors import InputError

_CLOCK = "(utc|gps|unix|epoch|posix|local|iso|since(1970|epoch|start|boot|reboot)|boot|ofday)?"
_FOREIGN = (
    "zeit(punkt|stempel)?|temps|heure|tiempo|tempo|hora|tijd|czas|tid|aika|время|时间|時間|時刻"
)
TIME = Quantity(
    (
        "cts|videotime",
        "t",
        ".*headerstamp",  # ROS: when it was measured, not when it was received
        f"time{_CLOCK}",
        f"(timestamp|stamp|ts){_CLOCK}",
        f"(datetime|utc){_CLOCK}",
        "(seconds?|secs?|time)?elapsed(time)?",
        "s|secs?|seconds|ms|millis|milliseconds|micros|microseconds|nanos|nanoseconds",
        f"(logging|fly|frame|sample|sensor|capture|pts)time(stamp)?{_CLOCK}|pts",
        f"(gps|gnss|unix|utc|epoch|posix)(time|timestamp|t){_CLOCK}|unix|epoch|(gps)?(i?tow|sow)",
        f"(?!.*(exposure|shutter|readout|delta|diff|lap)).*(time|stamp|{_FOREIGN}){_CLOCK}",
        "date|clock",
    ),
    SECONDS,
)
FRAME = Quantity(("(video)?frame(s|no|nr|num|number|id|idx|index|cnt|count)?",))
_NANOSECONDS = Quantity(("(.*stamp)?(nanosec|nsecs?|nanoseconds)",))
_WHOLE_SECONDS = Quantity((".*stampsecs?", "secs?|seconds"))
# Counters and distances rise too.
_NO_TIME = (
    ".*(frame|dist|odo|length|id$|idx|index|count|speed|depth|km|mile|seq|sample|row|line|point|"
    "record|image|img|photo|bild|num|unnamed|step|fix|nr$|no$).*"
)

_DAY, _WEEK = 86_400, 604_800
# Seconds since 1970 or 1980: the count of a clock in this range shows its unit.
_EPOCH_RANGE, _MAX_STEP = (9e8, 2.5e9), 3600
# With steps longer than these, the count may be of nanoseconds since the device started.
_MAX_EPOCH_STEPS = {10**3: _MAX_STEP, 10**6: 4, 10**9: np.inf}
_MIN_NANOSECONDS, _MAX_SECONDS, _MIN_STEP = 1e13, 1e10, 2e-5
_TIME_OF_DAY = r"(?:(\d{1,4}):)?(\d\d?):(\d\d(?:[.,]\d+)?) ?([AP]M)?"
_MOMENT = re.compile(
    rf"(?:(\d{{1,4}})([-/.:])(\d\d?)\2(\d{{1,4}})[T ,_]+)?{_TIME_OF_DAY}"
    r" ?(?:Z|UTC|GMT)? ?([+-]\d\d(?::?\d\d)?)?(?: UTC)?",
    re.IGNORECASE,
)


def find_time(table: Table) -> Column | None:
    """Ask for the other columns first: one that is left over may be the time."""
    if any(squashed(label).endswith(("nanosec", "nsecs", "nsec")) for label in table.labels) and (
        whole := table.find(_WHOLE_SECONDS)
    ):
        return replace(whole, units=SECONDS, unit="s")
    if column := table.find(TIME):
        # A name may be nothing but the unit.
        name = squashed(table.labels[column.index])
        name = "ms" if name == "cts" else name  # GoPro's time in the video
        return replace(column, unit=column.unit or name) if SECONDS.factor(name) else column
    others = [k for k in table.others() if k < len(table.labels)]
    if len(others) != 1 or re.fullmatch(_NO_TIME, squashed(label := table.labels[others[0]])):
        return None
    column = Column(others[0], SECONDS, bracketed(label))
    if not _is_surely_time(table.cells(column.index), column.unit, label):
        return None
    table.rows.notes.append(f"The times of {table.rows.title} are taken from {table.name(column)}.")
    return table.take(column)


def _is_surely_time(cells: list[str], unit: str, label: str) -> bool:
    """Uneven steps might be a distance, and whole steps above one second frames."""
    if unit or _are_moments(cells):
        return not unit or bool(SECONDS.factor(unit))
    try:
        values = np.array([cell.replace(",", ".") for cell in cells], float)
    except ValueError:
        return False
    if len(values) < 3 or not np.isfinite(values).all() or not (np.diff(values) > 0).all():
        return False
    is_even = np.median(np.abs(np.diff(values) / median_step(values) - 1)) < 0.05
    is_word = len(squashed(label)) > 2  # not a counter's n, ii or #
    is_in_seconds = (values % 1).any() or (is_word and median_step(values) == 1)
    return bool(values[0] > _EPOCH_RANGE[0] or (is_even and is_in_seconds))


def no_time_error(table: Table, header: str) -> InputError:
    if table.find(FRAME):
        cause = "has frame numbers but no times, and frames are not seconds. Add a column of times"
    else:
        cause = "lacks a column that is known to hold the time. Add one, or name it"
    return InputError(f"{table.where} {cause}, as in the header {header}.")


def median_step(times: np.ndarray) -> float:
    """NaN without two different times."""
    steps = np.diff(np.unique(times[np.isfinite(times)]))
    return float(np.median(steps)) if len(steps) else np.nan


def states_unit(table: Table, column: Column) -> bool:
    return bool(column.unit) or _are_moments(table.cells(column.index))


def seconds_of(table: Table, column: Column) -> np.ndarray:
    """NaN where the time is missing."""
    cells = table.cells(column.index)
    if _are_moments(cells):
        return _of_moments(table, column, cells)
    counts = table.numbers(Column(column.index))
    if column.unit == "hhmmss" or (not column.unit and _are_hhmmss(counts)):
        hours, minutes = counts // 10_000, counts // 100 % 100
        return _unwrapped(3600 * hours + 60 * minutes + counts % 100, _DAY)
    factor = Fraction(table.factor(column)) if column.unit else _unit_by_size(table, column, counts)
    times = counts * factor.numerator / factor.denominator
    # Nanoseconds since 1970 have more digits than a float, so divide before rounding.
    for row in np.flatnonzero(np.abs(counts) > 2**53):
        times[row] = Decimal(cells[row].replace(",", ".")) * factor.numerator / factor.denominator
    if column.unit == "s" and not (times % 1 > 0).any() and (part := table.find(_NANOSECONDS)):
        fractions = table.numbers(Column(part.index))
        times += fractions / 1e9 if not (fractions >= 1e9).any() else 0
    for period in _DAY, _WEEK:  # receivers count the seconds of the day or of the week
        if period - _MAX_STEP < np.max(times, initial=0, where=np.isfinite(times)) <= period:
            return _unwrapped(times, period, least_jump=period - _MAX_STEP)
    return times


def _unit_by_size(table: Table, column: Column, counts: np.ndarray) -> Fraction:
    known = np.abs(counts[np.isfinite(counts)])
    size, step = np.median(known) if len(known) else 0, median_step(counts)
    for per_second, max_step in _MAX_EPOCH_STEPS.items():
        if _EPOCH_RANGE[0] < size / per_second < _EPOCH_RANGE[1]:
            if step / per_second > max_step:
                raise unit_error(table, column, step)
            return Fraction(1, per_second)
    if size > _MIN_NANOSECONDS:  # no other unit counts this far since a device started
        return Fraction(1, 10**9)
    # A time-lapse may have such steps in seconds, but then those have a decimal point.
    is_coarse = step > _MAX_STEP and not any("." in cell for cell in table.cells(column.index))
    if size > _MAX_SECONDS or is_coarse or step < _MIN_STEP:
        raise unit_error(table, column, step)
    return Fraction(1)


def unit_error(table: Table, column: Column, step: float) -> InputError:
    return InputError(
        f"{table.where} has steps of {step:g} in {table.name(column)}, whose unit is not stated. "
        "Name it in a header, as in `t [s]`, `t [ms]` or `t [ns]`. Frames and days will not do."
    )


def _are_hhmmss(counts: np.ndarray) -> bool:
    """As in NMEA, where 120059 is followed by 120100. Within a minute, it makes no difference."""
    known = counts[np.isfinite(counts)]
    is_valid = (known >= 0) & (known < 240_000) & (known % 10_000 < 6000) & (known % 100 < 60)
    if not is_valid.all() or not median_step(known) < 10:
        return False
    # Seconds with a long gap do not stop just before each 60 and go on just after each 100.
    steps = np.diff(3600 * (known // 10_000) + 60 * (known // 100 % 100) + known % 100) % _DAY
    crossings = steps[np.diff(known // 100) != 0]
    return len(crossings) > 0 and bool((crossings < 1.5 * median_step(known)).all())


def _are_moments(cells: list[str]) -> bool:
    return 2 * sum(":" in cell for cell in cells) > sum(map(bool, cells))


def _of_moments(table: Table, column: Column, cells: list[str]) -> np.ndarray:
    times, periods = np.array([_moment(cell) for cell in cells]).T
    table.rows.reject(
        np.isinf(times),
        "not a time",
        lambda row: (
            f"{cells[row][:40]!r} in {table.name(column)} is no time, or its date or zone is "
            "ambiguous. Write seconds, or as in 2024-05-31T12:00:00.5Z."
        ),
    )
    times[np.isinf(times)] = np.nan
    return _unwrapped(times, periods.max()) if periods.any() else times


def _moment(cell: str) -> tuple[float, int]:
    """Seconds, infinite if malformed; and after how many a clock without a date starts again."""
    if cell.lower() in MISSING:
        return np.nan, 0
    if not (found := _MOMENT.fullmatch(cell)):
        return np.inf, 0
    first, mark, second, third, hours, minutes, seconds, half, zone = found.groups()
    if first and not hours:  # after a date, two numbers are hours and minutes
        hours, minutes, seconds = minutes, seconds, "0"
    with suppress(ValueError, OverflowError):
        hour = int(hours) % 12 + 12 * (half.upper() == "PM") if half and hours else int(hours or 0)
        time = 3600 * hour + 60 * int(minutes) + float(seconds.replace(",", "."))
        if zone:
            time -= int(zone[0] + "1") * (3600 * int(zone[1:3]) + 60 * int(zone[3:][-2:] or 0))
        if not first:
            return time, _DAY if hours else 3600
        return _midnight(first, mark, second, third) + time, 0
    return np.inf, 0


def _midnight(first: str, mark: str, second: str, third: str) -> float:
    """Seconds since 1970. ValueError for 01/02/2024, which may be either month."""
    a, b, c = int(first), int(second), int(third)
    if len(first) == 4:
        year, month, day = a, b, c
    elif len(third) == 4 and (mark == "." or a == b or max(a, b) > 12):
        year, month, day = (c, a, b) if b > 12 else (c, b, a)
    else:
        raise ValueError
    return datetime(year, month, day, tzinfo=UTC).timestamp()


def _unwrapped(times: np.ndarray, period: float, least_jump: float | None = None) -> np.ndarray:
    """Counted on across midnight. Rows in reverse order cross it the other way."""
    is_known = np.isfinite(times)
    steps = np.diff(times[is_known], prepend=times[is_known][:1])
    is_jump = np.abs(steps) > (least_jump or period / 2)
    turns = -np.cumsum(np.sign(steps) * is_jump)
    times[is_known] += period * (turns - turns.min(initial=0))
    return times
