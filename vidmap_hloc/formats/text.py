"""Text files as people, Windows and spreadsheets save them."""

import codecs
import re
from pathlib import Path

from vidmap_hloc.support.errors import InputError

MAX_TEXT_BYTES = 256 * 2**20

# UTF-32 first: its little-endian mark starts with that of UTF-16.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# What word processors and web pages put in place of plain characters.
_TYPOGRAPHY = {"\ufeff": "", "\u200b": "", "\x1a": "", "\xa0": " ", "\u202f": " ", "\u2212": "-"}
# A hash starts a comment unless it is inside a word or quotes.
_QUOTED_OR_COMMENT = re.compile(r"""(?<!\w)("[^"]*"|'[^']*')|(?:^|\s)#.*""")
_UNDECODED_BYTE = re.compile("[\udc80-\udcff]")
_FIELD = re.compile(r'"([^"]*)"|([^\s,;]+)')
_COMMA_NUMBER = re.compile(r"[+-]?\d+,\d+([eE][+-]?\d+)?")
_COMMA_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?")


def read_text(path: Path | str, what: str) -> str:
    """`what` names the file in errors, as in "camera file"."""
    text = _decode(_read_bytes(Path(path), what))
    if text is None or "\0" in text:
        raise InputError(f"The {what} {path} is not a text file. Save it as plain UTF-8 text.")
    for fancy, plain in _TYPOGRAPHY.items():
        text = text.replace(fancy, plain)
    return text


def read_lines(path: Path | str, what: str) -> list[tuple[int, str]]:
    """(Line number from 1, trimmed text) of each line with content; `#` starts a comment."""
    text = read_text(path, what)
    lines = []
    for number, line in enumerate(re.split(r"\r*\n|\r", text), start=1):
        if "#" in line:
            line = _QUOTED_OR_COMMENT.sub(lambda match: match[1] or "", line)
        # A legacy code page cannot be identified, but does no harm inside a comment.
        if not line.isascii() and _UNDECODED_BYTE.search(line):
            raise InputError(f"Line {number} of the {what} {path} is not UTF-8. Save it as UTF-8.")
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
        if all(_COMMA_NUMBER.fullmatch(word) for word in words if "," in word):
            return _with_decimal_points(words, line)
        for word in words:
            number = word.strip(",")
            if _COMMA_NUMBER.fullmatch(number) or _COMMA_THOUSANDS.fullmatch(number):
                raise _ambiguous_comma(number)
    return line.replace(";", " ").replace(",", " ").split()


def _with_decimal_points(fields: list[str], line: str) -> list[str]:
    numbers = [field for field in fields if _COMMA_NUMBER.fullmatch(field)]
    if numbers and (re.search(r"\d\.\d", line) or all(map(_COMMA_THOUSANDS.fullmatch, numbers))):
        raise _ambiguous_comma(numbers[0])
    return [field.replace(",", ".") if field in numbers else field for field in fields]


def _ambiguous_comma(number: str) -> InputError:
    return InputError(
        f"The comma in {number!r} is ambiguous. "
        "Write numbers with a decimal point and no thousands separator, as in 1234.5."
    )


def _read_bytes(path: Path, what: str) -> bytes:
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


def _decode(data: bytes) -> str | None:
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS if data.startswith(mark)), None)
    if encoding is None:
        # Unmarked UTF-16 shows in the zero byte beside each ASCII character.
        even, odd = data[0:512:2], data[1:512:2]
        if odd.count(0) > len(odd) / 2 and 0 not in even:
            encoding = "utf-16-le"
        elif even.count(0) > len(even) / 2 and 0 not in odd:
            encoding = "utf-16-be"
        else:
            return data.decode("utf-8", errors="surrogateescape")
    try:
        return data.decode(encoding)
    except UnicodeDecodeError:
        return None
