"""Text files as people, Windows and spreadsheets save them."""

import re
from collections.abc import Iterator
from pathlib import Path

from vidmap_hloc.support.errors import InputError

MAX_TEXT_BYTES = 256 * 2**20

# What word processors and web pages put in place of plain characters.
_TYPOGRAPHY = {"\ufeff": "", "\u200b": "", "\x1a": "", "\xa0": " ", "\u202f": " ", "\u2212": "-"}
# A hash starts a comment unless it is inside a word or quotes.
_QUOTED_OR_COMMENT = re.compile(r"""(?<!\w)("[^"]*"|'[^']*')|(?:^|\s)#.*""")
_FIELD = re.compile(r'"([^"]*)"|([^\s,;]+)')
COMMA_NUMBER = re.compile(r"[+-]?\d+,\d+([eE][+-]?\d+)?")
COMMA_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?")


def read_text(path: Path | str, what: str) -> str:
    """`what` names the file in errors, as in "camera file"."""
    return decode(read_bytes(Path(path), what), f"The {what} {path}")


def decode(data: bytes, where: str) -> str:
    remedy = 'Save it as UTF-8, which Excel calls "CSV UTF-8".'
    if b"\0" in data:
        raise InputError(f"{where} is not a text file, or is in UTF-16. {remedy}")
    try:
        text = data.decode("utf-8-sig")
    except UnicodeDecodeError as error:
        line = 1 + error.object.count(b"\n", 0, error.start)
        raise InputError(f"{where} is not UTF-8 on line {line}. {remedy}") from None
    for fancy, plain in _TYPOGRAPHY.items():
        text = text.replace(fancy, plain)
    return text


def numbered_lines(text: str) -> Iterator[tuple[int, str]]:
    return enumerate(re.split(r"\r*\n|\r", text), start=1)


def read_lines(path: Path | str, what: str) -> list[tuple[int, str]]:
    return content_lines(read_text(path, what))


def content_lines(text: str) -> list[tuple[int, str]]:
    """(Line number from 1, trimmed text) of each line with content; `#` starts a comment."""
    lines = []
    for number, line in numbered_lines(text):
        if "#" in line:
            line = _QUOTED_OR_COMMENT.sub(lambda match: match[1] or "", line)
        if line.strip(" \t,;").strip():  # spreadsheets write an empty row as separators
            lines.append((number, line.strip()))
    return lines


def split_fields(line: str) -> list[str]:
    """Split at spaces, tabs, commas and semicolons, outside double quotes.

    Where the other separators show that a comma is a decimal mark, it becomes a point.
    Where it might be either, or might group thousands, InputError is raised.
    """
    if "," not in line and ";" not in line and '"' not in line:
        return line.split()
    if '"' in line:
        return _with_decimal_points([quoted or bare for quoted, bare in _FIELD.findall(line)], line)
    words = line.replace(";", " ").split()
    if len(words) > 1:
        if all(COMMA_NUMBER.fullmatch(word) for word in words if "," in word):
            return _with_decimal_points(words, line)
        for word in words:
            number = word.strip(",")
            if COMMA_NUMBER.fullmatch(number) or COMMA_THOUSANDS.fullmatch(number):
                raise InputError(ambiguous_comma(number))
    return line.replace(";", " ").replace(",", " ").split()


def _with_decimal_points(fields: list[str], line: str) -> list[str]:
    numbers = [field for field in fields if COMMA_NUMBER.fullmatch(field)]
    if numbers and (re.search(r"\d\.\d", line) or all(map(COMMA_THOUSANDS.fullmatch, numbers))):
        raise InputError(ambiguous_comma(numbers[0]))
    return [field.replace(",", ".") if field in numbers else field for field in fields]


def ambiguous_comma(number: str) -> str:
    return (
        f"The comma in {number!r} is ambiguous. "
        "Write numbers with a decimal point and no thousands separator, as in 1234.5."
    )


def read_bytes(path: Path, what: str) -> bytes:
    try:
        if path.is_dir():
            raise InputError(f"The {what} {path} is a folder. Give the path of a file.")
        with path.open("rb") as file:
            # The size on disk refuses quickly; the bounded read covers pipes.
            fits = path.stat().st_size <= MAX_TEXT_BYTES
            data = file.read(MAX_TEXT_BYTES + 1) if fits else b""
    except FileNotFoundError:
        raise InputError(f"The {what} {path} does not exist. Check the path.") from None
    except OSError as error:
        raise InputError(f"Cannot read the {what} {path}: {error.strerror}.") from None
    if not fits or len(data) > MAX_TEXT_BYTES:
        raise InputError(
            f"The {what} {path} is larger than {MAX_TEXT_BYTES // 2**20} MiB. "
            "Check that it is the right file."
        )
    return data
