"""The table of a batch, for a spreadsheet and for the terminal."""

import csv
import io
from collections.abc import Iterable, Sequence
from pathlib import Path

from vidmap_hloc.batch.records import Record
from vidmap_hloc.formats.atomic import write_text

_SHOWN_FIGURES = "frames", "posed", "points", "focal", "error_px", "warnings", "seconds"
_FIGURES = *_SHOWN_FIGURES, "cpu_seconds", "keyframes", "parts", "metric"


def write_summary(path: Path, records: Iterable[Record]) -> None:
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(["name", "status", *_FIGURES, "input", "message"])
    for record in records:
        name, source, message = map(_as_text_cell, (record.name, record.input, record.message))
        writer.writerow([name, record.status, *map(record.figures.get, _FIGURES), source, message])
    write_text(path, text.getvalue())


def as_table(records: Sequence[Record]) -> str:
    rows = [["name", "status", *_SHOWN_FIGURES]]
    for record in records:
        figures = [str(record.figures.get(name, "")) for name in _SHOWN_FIGURES]
        rows.append([printable(record.name), record.status, *figures])
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    line = "  ".join(f"{{:{'<' if i < 2 else '>'}{width}}}" for i, width in enumerate(widths))
    return "\n".join(line.format(*row).rstrip() for row in rows)


def printable(text: str) -> str:
    """With control characters spelt out, so that a file's name cannot steer the terminal."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def _as_text_cell(text: str) -> str:
    """A spreadsheet would run a cell that starts like a formula."""
    return "'" + text if text.startswith(("=", "+", "-", "@", "\t", "\r")) else text
