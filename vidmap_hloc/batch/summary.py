"""The table of a batch, for a spreadsheet and for the terminal."""

import csv
import io
from collections.abc import Iterable, Sequence
from pathlib import Path

from vidmap_hloc.batch.records import Record
from vidmap_hloc.formats.atomic import write_text
from vidmap_hloc.support.listing import list_some

SUMMARY = "summary.csv"
_MAX_KINDS, _MAX_OF_A_KIND = 30, 3
_FIGURES = "frames", "posed", "points", "focal", "error_px", "warnings", "seconds"
_SHOWN_FIGURES = *_FIGURES[:2], "trusted", *_FIGURES[2:]
# Scripts may count the columns, so new ones go last.
_COLUMNS = (
    *("name", "status", *_FIGURES, "cpu_seconds", "keyframes", "parts", "metric"),
    *("input", "message", "trusted", "doubtful"),
    *("parallax", "focal_sigma", "moving_share", "segments", "position_sigma", "orientation_sigma"),
)


def write_summary(path: Path, records: Iterable[Record]) -> None:
    text = io.StringIO()
    writer = csv.DictWriter(text, _COLUMNS, extrasaction="ignore")
    writer.writeheader()
    for record in records:
        texts = {key: _as_text_cell(getattr(record, key)) for key in ("name", "input", "message")}
        writer.writerow({**record.figures, **texts, "status": record.status})
    # A file's name may be in any encoding. Its bytes that are no UTF-8 are spelt out, as \xe9.
    content = text.getvalue().encode(errors="surrogateescape")
    write_text(path, content.decode(errors="backslashreplace"))


def as_table(records: Sequence[Record]) -> str:
    rows = [["name", "status", *_SHOWN_FIGURES]]
    for record in records:
        figures = [str(record.figures.get(name, "")) for name in _SHOWN_FIGURES]
        rows.append([printable(record.name), record.status, *figures])
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    line = "  ".join(f"{{:{'<' if i < 2 else '>'}{width}}}" for i, width in enumerate(widths))
    return "\n".join(line.format(*row).rstrip() for row in rows)


def skipped_lines(paths: Iterable[Path]) -> list[str]:
    """A line for each suffix, so that a thousand thumbnails hide no other kind of file."""
    kinds: dict[str, list[str]] = {}
    for path in paths:
        kinds.setdefault(path.suffix.lower(), []).append(printable(str(path)))
    lines = [list_some(names, _MAX_OF_A_KIND) for names in kinds.values()]
    if len(lines) > _MAX_KINDS:
        lines[_MAX_KINDS:] = [f"files with {len(lines) - _MAX_KINDS} more suffixes"]
    return [f"Skipped: {line}" for line in lines]


def printable(text: str) -> str:
    """With control characters spelt out, so that a file's name cannot steer the terminal."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def _as_text_cell(text: str) -> str:
    """A spreadsheet would run a cell that starts like a formula."""
    return "'" + text if text.startswith(("=", "+", "-", "@", "\t", "\r")) else text
