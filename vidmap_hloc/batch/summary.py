"""The table of a batch, for a spreadsheet and for the terminal."""

import csv
import io
from collections.abc import Iterable, Sequence
from pathlib import Path

from vidmap_hloc.batch.records import Record
from vidmap_hloc.formats.atomic import write_text

_FIGURES = "frames", "posed", "points", "focal", "error_px", "warnings", "seconds"
_SHOWN_FIGURES = *_FIGURES[:2], "trusted", *_FIGURES[2:]
# Scripts may count the columns, so new ones go last.
_COLUMNS = (
    *("name", "status", *_FIGURES, "cpu_seconds", "keyframes", "parts", "metric"),
    *("input", "message", "trusted", "doubtful"),
)


def write_summary(path: Path, records: Iterable[Record]) -> None:
    text = io.StringIO()
    writer = csv.DictWriter(text, _COLUMNS, extrasaction="ignore")
    writer.writeheader()
    for record in records:
        texts = {key: _as_text_cell(getattr(record, key)) for key in ("name", "input", "message")}
        writer.writerow({**record.figures, **texts, "status": record.status})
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
