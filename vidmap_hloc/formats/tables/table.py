"""A table of text, whose columns are found by name and read in their units."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cache, cached_property

import numpy as np

from vidmap_hloc.formats.tables.cells import MISSING, SPACES, filled_width, is_value
from vidmap_hloc.formats.tables.header import Layout, layout_of
from vidmap_hloc.formats.tables.names import PLAIN, Units, squashed, unit_after
from vidmap_hloc.formats.tables.rows import ERROR_FORMAT, Rows
from vidmap_hloc.formats.text import COMMA_NUMBER, COMMA_THOUSANDS, ambiguous_comma
from vidmap_hloc.support.errors import InputError

_MAX_MAGNITUDE = 1e30  # leaves room to square


@dataclass(frozen=True)
class Quantity:
    names: Sequence[str]  # patterns, the preferred first
    units: Units = PLAIN


@dataclass(frozen=True)
class Column:
    index: int
    units: Units = PLAIN
    unit: str = ""  # as the header states it


class Table:
    def __init__(self, layout: Layout, rows: Rows) -> None:
        self.labels, self.titles, self.separator = layout.labels, layout.titles, layout.separator
        self.rows, self.where = rows, rows.where
        self._units = layout.units
        self._cells = [cells for _, cells in layout.rows]
        self._found: set[int] = set()
        most = max(layout.width, len(self.labels))
        is_odd = [
            len(cells) < layout.width or (len(cells) > most and filled_width(cells) > most)
            for cells in self._cells
        ]
        rows.reject(
            np.array(is_odd, bool),
            "too few or too many values",
            lambda row: f"it has {len(self._cells[row])} numbers, not {layout.width}.",
        )
        # Columns that are empty at the end of each row do not count.
        self.width = next((k for k in range(layout.width, 0, -1) if any(self.cells(k - 1))), 0)

    @staticmethod
    def of(
        text: str,
        what: str,
        path: str,
        quantities: Sequence[Quantity],
        error_format: str = ERROR_FORMAT,
    ) -> "Table":
        """`quantities` tell the header from a title."""

        @cache
        def is_known(label: str) -> bool:
            return any(
                unit_after("|".join(own.names), label, own.units) is not None for own in quantities
            )

        layout = layout_of(text, f"The {what} {path}", is_known)
        lines = [number for number, _ in layout.rows]
        return Table(layout, Rows(what, path, lines, "line", error_format))

    def check_header(self, may_have_more: bool = False) -> None:
        """That each label stands above its own column. `may_have_more` columns after those."""
        count = len(self.labels)
        is_short = 0 < count < self.width and not may_have_more
        if is_short or (count > self.width and self.separator == SPACES):
            raise InputError(
                f"{self.where} has {count} names in its header, but {self.width} values a row. "
                "Give each column one name, and use commas only to part the columns."
            )

    def find(self, quantity: Quantity) -> Column | None:
        """The column with the most preferred name; one whose unit is known comes first."""
        doubtful = None
        for name in quantity.names:
            columns = [
                Column(k, quantity.units, unit)
                for k, label in enumerate(self.labels)
                if k not in self._found
                and (unit := unit_after(name, label, quantity.units)) is not None
            ]
            sure = [own for own in columns if not own.unit or own.units.factor(own.unit)]
            if filled := [own for own in sure if self.has_digits(own.index)]:
                doubtful = self._only(filled)
                break
            doubtful = doubtful or next(
                (own for own in columns if own in sure or self.has_digits(own.index)), None
            )
        return doubtful and self.take(doubtful)

    def _only(self, columns: list[Column]) -> Column:
        first, *others = columns
        for other in others:
            if other.unit == first.unit and self.cells(other.index) != self.cells(first.index):
                raise InputError(
                    f"{self.where} has both {self.name(first)} and {self.name(other)}, which "
                    "differ. Rename or remove one."
                )
        # The same name in two units is one quantity.
        return min(columns, key=lambda own: (not own.unit, len(own.unit), own.unit))

    def take(self, column: Column) -> Column:
        """Marks it as understood, and gives it the unit from a row or a column of units."""
        self._found.add(column.index)
        below = squashed(self._units[column.index]) if column.index < len(self._units) else ""
        below = below or self._unit_beside(column)
        factors = {column.units.factor(unit) for unit in (column.unit, below)} - {None}
        if len(factors) > 1:
            raise InputError(f"{self.where} gives {self.name(column)} two units. Keep one.")
        return Column(column.index, column.units, column.unit or below)

    def _unit_beside(self, column: Column) -> str:
        """As in `alt_unit`, or in `units` just after the column."""
        labels = list(map(squashed, self.labels))
        for k, label in enumerate(labels if column.index < len(labels) else ()):
            is_next = k == column.index + 1 and label in ("unit", "units")
            if is_next or label.removesuffix("s") == labels[column.index] + "unit":
                units = set(map(squashed, self.cells(k))) - {""}
                if len(units) > 1:
                    raise InputError(f"{self.where} gives {self.name(column)} two units. Keep one.")
                return units.pop() if units else ""
        return ""

    def by_position(self, unless: str) -> list[int]:
        """The columns of numbers, unless a title hints at another order by this pattern."""
        if any(re.search(unless, title[:1000], re.IGNORECASE) for title in self.titles):
            raise InputError(
                f"{self.where} describes its columns in words that are no header. Put a line with "
                "one name for each column above the data."
            )
        return [k for k in range(self.width) if self.has_digits(k) or not any(self.cells(k))]

    def others(self) -> list[int]:
        """The columns with numbers that nothing has asked for."""
        rest = (k for k in range(self.width) if k not in self._found)
        return [k for k in rest if any(map(is_value, self._sample(k)))]

    def name(self, column: Column) -> str:
        label = self.labels[column.index] if column.index < len(self.labels) else ""
        return f"column {column.index + 1}" + f" ({label!r})" * bool(label)

    def cells(self, index: int) -> list[str]:
        return [cells[index] if index < len(cells) else "" for cells in self._cells]

    def has_digits(self, index: int) -> bool:
        return any(re.search(r"\d", cells[index]) for cells in self._cells if index < len(cells))

    def _sample(self, index: int) -> list[str]:
        return self.cells(index)[:: 1 + len(self._cells) // 50]

    def factor(self, column: Column) -> float | Fraction:
        if not column.unit or column.units is PLAIN:
            return 1.0
        if (factor := column.units.factor(column.unit)) is None:
            raise InputError(
                f"{self.where} has the unknown unit {column.unit!r} in {self.name(column)}. "
                f"Give {column.units.example}, or rename a column that is something else."
            )
        return factor

    def numbers(self, column: Column, cells: list[str] | None = None) -> np.ndarray:
        """In base units, and NaN where one is missing. A row with anything else is rejected."""
        factor = self.factor(column)
        cells = self.cells(column.index) if cells is None else cells
        try:
            values = np.array(cells, float)
        except ValueError:
            values = np.array([self._number(*each) for each in enumerate(cells)])
        self.rows.reject(
            np.abs(values) > _MAX_MAGNITUDE,
            "not a number",
            lambda row: (
                f"{cells[row][:40]!r} in {self.name(column)} is no number. "
                "Write it as in -1234.5, without a unit."
            ),
        )
        # Dividing by a power of ten rounds once; multiplying by its inverse would round twice.
        values = np.where(np.abs(values) > _MAX_MAGNITUDE, np.nan, values)
        return values / float(1 / factor) if factor < 1 else values * float(factor)

    def _number(self, row: int, cell: str) -> float:
        """Infinite if it is malformed."""
        if cell.lower() in MISSING:
            return np.nan
        if COMMA_NUMBER.fullmatch(cell) and self.rows.is_kept[row]:
            if not self._has_decimal_commas:
                raise self.rows.error(row, ambiguous_comma(cell))
            cell = cell.replace(",", ".")
        try:
            return float(cell)
        except ValueError:
            return np.inf

    @cached_property
    def _has_decimal_commas(self) -> bool:
        """Some comma cannot group thousands, and no number has a point."""
        cells = [cell for row in self._cells for cell in row]
        commas = filter(COMMA_NUMBER.fullmatch, cells)
        points = filter(re.compile(r"[+-]?\d+\.[\d,]+([eE].*)?").fullmatch, cells)
        return not all(map(COMMA_THOUSANDS.fullmatch, commas)) and not any(points)
