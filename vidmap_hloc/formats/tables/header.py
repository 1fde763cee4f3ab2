"""Which line names the columns, among titles and comments, and where the data start."""

import re
import statistics
from collections.abc import Callable
from dataclasses import dataclass

from vidmap_hloc.formats.tables.cells import (
    SPACES,
    Row,
    count_values,
    filled_width,
    is_value,
    separator_of,
    split_lines,
    split_table,
)
from vidmap_hloc.support.errors import InputError

_SAMPLED_ROWS = 200
_MAX_LABEL, _MAX_COLUMNS, _MAX_TITLES = 120, 1000, 200
_MAX_UNKNOWN_WORDS = 7
_PROSE = re.compile(r"[:=]|[.!]$|\b(the|of|by|from|with|in|on|for|and|to|my|is|are)\b", re.I)


@dataclass(frozen=True)
class Layout:
    labels: list[str]  # empty if there is no header
    units: list[str]  # of a row below the header, if there is one
    titles: list[str]  # all lines above the data
    rows: list[Row]
    width: int  # the cells of most rows
    separator: str


@dataclass(frozen=True)
class _Heading:
    number: int
    text: str
    cells: list[str]
    is_comment: bool


def layout_of(text: str, where: str, is_known: Callable[[str], bool]) -> Layout:
    """The header is the line above the data with the most labels that are known."""
    rows, comments, separator = split_table(text, where)
    if rows and len(rows[0][1]) > 2 and rows[0][1] == list(map(str, range(len(rows[0][1])))):
        del rows[0]  # pandas numbers the columns that have no names
    sample = [cells for _, cells in rows[:: 1 + len(rows) // _SAMPLED_ROWS] if count_values(cells)]
    if not sample:
        return Layout([], [], [], [], 0, separator)
    # The later rows count for more, as the first may be titles.
    sample += sample[len(sample) // 2 :]
    width = statistics.mode(map(len, sample))
    usual = statistics.median_low(map(count_values, sample))
    first = next(
        k
        for k, (_, cells) in enumerate(rows)
        if 2 * count_values(cells) > usual and _may_be_data(cells, width)
    )
    if width > _MAX_COLUMNS:
        raise InputError(f"{where} has {width} columns. Check that it is the right file.")

    above = [_Heading(k, separator.join(cells), cells, False) for k, cells in rows[:first]]
    above += [
        _Heading(k, line, _labels_in(line, separator, where), True)
        for k, line in comments
        if k < rows[first][0] and line
    ]
    above = sorted(above, key=lambda own: own.number)[-_MAX_TITLES:]
    filled = statistics.mode(map(filled_width, sample))
    header = _header(above, filled, separator, is_known)
    labels = [cell[:_MAX_LABEL] for cell in header.cells] if header else []
    labels = labels[: filled_width(labels)]
    if header and width == 1 and separator == SPACES:
        labels = [header.text[:_MAX_LABEL]]

    later = [own for own in above if header and own.number > header.number]
    units = later[0] if later and _is_units(later[0], width, len(labels)) else None
    if last := units or header:
        early = [row for row in rows[:first] if row[0] > last.number]
    else:
        early = [row for row in rows[:first] if _may_be_data(row[1], width)]
    for number, cells in rows[first:]:
        is_words = len(cells) > 1 and not any(map(is_value, cells))
        if is_words and cells[: len(labels) or None] != labels and sum(map(is_known, cells)) > 1:
            raise InputError(f"{where} has another header on line {number}. Keep one table.")
    titles = [own.text for own in above]
    return Layout(
        labels, units.cells if units else [], titles, early + rows[first:], width, separator
    )


def _may_be_data(cells: list[str], width: int) -> bool:
    return is_value(cells[0]) or (len(cells) >= width and count_values(cells) > 0)


def _labels_in(comment: str, separator: str, where: str) -> list[str]:
    """A comment may have a lead-in such as `Columns:`, and a separator of its own."""
    comment = re.sub(r"^[\w ]+: +", "", comment[: _MAX_LABEL * _MAX_COLUMNS])
    if separator == SPACES or separator not in comment:
        separator = separator_of([re.sub(r"\([^()]*\)|\[[^\[\]]*\]", "", comment)])
    return next(split_lines([(0, comment)], separator, where), (0, []))[1]


def _header(
    above: list[_Heading], width: int, separator: str, is_known: Callable[[str], bool]
) -> _Heading | None:
    def evidence(own: _Heading) -> int:
        """Zero for a title, one for a header whose names are all unknown, and then more."""
        count = filled_width(own.cells)
        known = sum(is_known(cell[:_MAX_LABEL]) for cell in own.cells[:_MAX_COLUMNS])
        if 2 * count_values(own.cells) >= count:
            return 0
        if not own.is_comment:
            # A title has few cells, but it may have several words.
            least = min(width, max(3, width - 1) if separator == SPACES else 3)
            return 1 + known if count >= least or known > 1 else 0
        if count == width and (2 * known > count or not _PROSE.search(own.text)):
            # The wider the table, the likelier a comment of unknown words is only a comment.
            return 1 + known if known or separator != SPACES or width <= _MAX_UNKNOWN_WORDS else 0
        return 1 + known if known > 2 and 2 * known > count else 0

    # Of two that are alike, a row wins over a comment, and the later over the earlier.
    best = max(above, key=lambda own: (evidence(own), not own.is_comment, own.number), default=None)
    return best if best and evidence(best) else None


def _is_units(line: _Heading, width: int, num_labels: int) -> bool:
    if width == 1 or count_values(line.cells) or len(line.cells) not in (width, num_labels):
        return False
    return not line.is_comment or (width > 2 and not _PROSE.search(line.text))
