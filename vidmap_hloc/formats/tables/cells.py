"""From text to rows of cells."""

import csv
import re
from collections.abc import Iterator, Sequence

from vidmap_hloc.formats.text import COMMA_NUMBER, numbered_lines
from vidmap_hloc.support.errors import InputError

Row = tuple[int, list[str]]  # with its line number

SPACES = " "
MISSING = {"", "nan", "-nan", "na", "n/a", "#n/a", "null", "none", "-"}
PICTURE = r".*\.(?i:jpe?g|png|tiff?|webp|bmp|p[pgn]m|exr|heic|avif|jp2)"
# A spreadsheet's errors start with a hash too.
_ERROR = r"#[A-Z][A-Z/0]+[!?]|#N/A|#{3,}(?=[,;\t]\d|$)"
_VALUE = re.compile(
    rf"[+-]?[.,]?\d[\d.,]*([eE][+-]?\d+)?[NSEW]?|\d+[-/:.°]\d+[-/:.'].*|{PICTURE}|"
    rf"(?i:[+-]?(nan|inf)|n/a|null)|{_ERROR}"
)
_COMMENT = re.compile(rf"(?!{_ERROR})[#%]+|#+$|//|```|sep=")
_TRAILING_COMMENT = re.compile(rf'\s#\s[^"]*$|(?<=\d)\s+(?!{_ERROR})#[^"]*$')
_SPACED_NUMBERS = re.compile(r"(?<![^\s])[+-]?\d[\d.]* +[+-]?\d[\d.]*(?![^\s])")
# Spaces do not part a date from its time, or a name from its unit.
_WORD = re.compile(
    r'"([^"]*)"|((?:\d+[-/.]\d+[-/.]\d+ +(?=\d+:)|(?i:date +(?=time\b)))?\S+?'
    r"(?:\s*[(\[][^)\]]*[)\]]\S*| +(?:UTC|GMT|[AP]M))?(?!\S))"
)
_SAMPLED_LINES = 200


def split_table(text: str, where: str) -> tuple[list[Row], list[tuple[int, str]], str]:
    """The rows with content, the comments without their marks, and the separator."""
    lines, comments = [], []
    for number, line in numbered_lines(text):
        if mark := _COMMENT.match(line := line.strip(" ")):
            comments.append((number, line[mark.end() :].strip()))
        elif line.strip(' \t,;|"'):
            lines.append((number, _TRAILING_COMMENT.sub("", line) if "#" in line else line))
    separator = separator_of([line for _, line in lines[:: 1 + len(lines) // _SAMPLED_LINES]])
    return list(split_lines(lines, separator, where)), comments, separator


def separator_of(lines: Sequence[str]) -> str:
    """The first of semicolon, bar, tab and comma that half of the lines have; or else spaces."""
    bare = [re.sub(r'"[^"]*"', "q", line) for line in lines]
    with_digits = [line for line in bare if re.search(r"\d", line)] or bare
    for mark in ";|\t,":
        if 2 * sum(_parts(mark, line) for line in with_digits) >= len(with_digits):
            return mark
    return SPACES


def _parts(mark: str, line: str) -> bool:
    if mark == ",":  # not if it is the decimal mark
        words = line.split()
        is_decimal = len(words) > 1 and all(COMMA_NUMBER.fullmatch(w) for w in words if "," in w)
        return "," in line and not is_decimal
    if mark == "\t" and (",\t" in line.strip(",\t") or _SPACED_NUMBERS.search(line)):
        return False  # it only pads
    # Not if it is inside a remark between commas.
    return mark in line and ("," not in line or count_values(line.replace(" ", "").split(mark)) > 0)


def split_lines(lines: Sequence[tuple[int, str]], separator: str, where: str) -> Iterator[Row]:
    if separator == SPACES:
        for number, line in lines:
            if re.search(r'[":(\[]|(?i:date)', line):
                yield number, [quoted or bare for quoted, bare in _WORD.findall(line)]
            else:
                yield number, line.split()
        return
    reader = csv.reader((line for _, line in lines), delimiter=separator, skipinitialspace=True)
    start = 0
    try:
        for cells in reader:
            # A quoted text may span lines, but must not swallow rows.
            for _, line in lines[start + 1 : reader.line_num]:
                if is_value(line.split(separator)[0].strip()):
                    raise csv.Error
            yield lines[start][0], [cell.strip() for cell in cells]
            start = reader.line_num
    except csv.Error:
        raise InputError(
            f"{where} has a quote that is not closed, or a huge cell, on line {lines[start][0]}."
        ) from None


def is_value(cell: str) -> bool:
    """A number, a time, a picture's name, or what programs write in place of one."""
    return bool(_VALUE.fullmatch(cell))


def count_values(cells: Sequence[str]) -> int:
    return sum(map(is_value, cells))


def filled_width(cells: Sequence[str]) -> int:
    return next((k for k in range(len(cells), 0, -1) if cells[k - 1]), 0)
