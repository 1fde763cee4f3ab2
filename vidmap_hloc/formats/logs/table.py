"""A log as a table of text: any separator, a header or none, and titles or comments around it."""

import csv
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime

import numpy as np

from vidmap_hloc.support.errors import InputError

TIME_NAMES = r"t|ts|time|timestamp|stamp|datetime|utc|s|secs?|seconds"
_SEPARATORS = "\t;|, "
_SAMPLED_LINES = 200
_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?")
_MISSING = {"", "nan", "na", "n/a", "#n/a", "null", "none", "-"}
# As in "alt (m)", "time [ns]" and "t_ms".
_UNIT = re.compile(r"\s*[(\[](.*)[)\]]$|[_ ](s|sec|ms|us|ns|m|ft|deg|g)$")
_SECONDS_IN = {"ms": 1e-3, "us": 1e-6, "\xb5s": 1e-6, "ns": 1e-9}
# Times since 1970 that reach these are in those units.
_EPOCH_UNITS = (1e17, 1e-9), (1e14, 1e-6), (1e11, 1e-3)


@dataclass(frozen=True)
class Table:
    where: str  # "The GPS log a.csv"
    names: list[str]  # in lower case and without punctuation; empty without a header
    units: list[str]
    lines: list[int]
    rows: list[list[str]]

    @staticmethod
    def of(text: str, where: str) -> "Table":
        numbered = [
            (number, line.strip(" "))
            for number, line in enumerate(re.split(r"\r*\n|\r", text), 1)
            if line.strip(' \t,;|"')
        ]
        data = [line for _, line in numbered if not line.startswith("#")]
        separator, width = _layout(data[:: 1 + len(data) // _SAMPLED_LINES], where)
        header: list[str] = []
        lines: list[int] = []
        rows: list[list[str]] = []
        for number, line in numbered:
            is_comment = line.startswith("#")
            cells = _split(line.lstrip("#% ") if is_comment else line.partition(" #")[0], separator)
            if is_comment or _count_numbers(cells) < 2:
                # The last line before the data that names a time is the header.
                if not rows and any(re.fullmatch(TIME_NAMES, _name(c)[0]) for c in cells[:width]):
                    header = cells if len(cells) >= 3 else header
            elif len(cells) >= width or number != numbered[-1][0]:  # a logger's last line is cut
                lines.append(number)
                rows.append(cells)
        named = list(map(_name, header))
        return Table(where, [name for name, _ in named], [unit for _, unit in named], lines, rows)

    @property
    def width(self) -> int:
        return len(self.names) or int(np.median([sum(map(bool, row)) for row in self.rows]))

    def column(self, pattern: str) -> int | None:
        return next((k for k, name in enumerate(self.names) if re.fullmatch(pattern, name)), None)

    def unit(self, column: int) -> str:
        return self.units[column] if self.units else ""

    def numbers(self, column: int) -> np.ndarray:
        """NaN where a cell is empty."""
        cells = self._cells(column)
        try:
            return np.array(cells, float)
        except ValueError:
            return np.array([self._number(*each, column) for each in enumerate(cells)])

    def seconds(self, column: int) -> np.ndarray:
        cells = self._cells(column)
        if ":" in cells[len(cells) // 2]:
            return np.array([self._clock_time(*each) for each in enumerate(cells)])
        values = self.numbers(column)
        size = np.median(np.nan_to_num(np.abs(values)))
        by_size = next((unit for least, unit in _EPOCH_UNITS if size >= least), 1.0)
        return values * _SECONDS_IN.get(self.unit(column), by_size)

    def error(self, row: int, problem: str) -> InputError:
        return InputError(f"{self.where}, line {self.lines[row]}: {problem}")

    def _cells(self, column: int) -> list[str]:
        return [row[column] if column < len(row) else "" for row in self.rows]

    def _number(self, row: int, cell: str, column: int) -> float:
        if cell.lower() in _MISSING:
            return np.nan
        if not _NUMBER.fullmatch(cell):
            raise self.error(
                row,
                f"{cell[:40]!r} in column {column + 1} is no number. Write it as in -1234.5, "
                "without a unit.",
            )
        return float(cell.replace(",", "."))

    def _clock_time(self, row: int, cell: str) -> float:
        if parts := re.fullmatch(r"(?:(\d{1,4}):)?(\d\d?):(\d\d(?:[.,]\d{1,9})?)", cell):
            return (
                3600 * int(parts[1] or 0) + 60 * int(parts[2]) + float(parts[3].replace(",", "."))
            )
        try:
            return posix_seconds(datetime.fromisoformat(cell))
        except ValueError:
            raise self.error(
                row, f"{cell[:40]!r} is no time. Write seconds, or as in 2024-05-31T12:00:00.5Z."
            ) from None


def posix_seconds(moment: datetime) -> float:
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()


def in_time_order(times: np.ndarray, is_valid: np.ndarray) -> np.ndarray:
    """The valid rows by time, without those that repeat one."""
    rows = np.flatnonzero(is_valid & (np.abs(times) < 1e11))
    return rows[np.unique(times[rows], return_index=True)[1]]


def _name(cell: str) -> tuple[str, str]:
    cell = cell.lower()
    unit = _UNIT.search(cell)
    name = re.sub(r"[^a-z0-9]", "", cell[: unit.start()] if unit else cell)
    return name, (unit[1] or unit[2] or "").strip() if unit else ""


def _split(line: str, separator: str) -> list[str]:
    if '"' in line:
        try:
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
        except csv.Error:
            return []
    else:
        cells = line.split(None if separator == " " else separator)
    return [cell.strip() for cell in cells]


def _count_numbers(cells: Sequence[str]) -> int:
    return sum(1 for cell in cells if _NUMBER.fullmatch(cell))


def _layout(lines: list[str], where: str) -> tuple[str, int]:
    """The separator that gives most lines several numbers, and the usual count of cells."""
    for separator in _SEPARATORS:
        rows = (_split(line, separator) for line in lines)
        widths = Counter(len(cells) for cells in rows if _count_numbers(cells) >= 2)
        if widths.total() > len(lines) / 3:
            return separator, widths.most_common(1)[0][0]
    raise InputError(f"{where} holds no table of numbers. Check that it is the right file.")
