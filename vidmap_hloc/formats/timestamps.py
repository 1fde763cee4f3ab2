"""The times of a folder's frames, from a table."""

import re
import unicodedata
from collections.abc import Sequence
from pathlib import Path, PurePosixPath

import numpy as np

from vidmap_hloc.formats.tables.cells import PICTURE
from vidmap_hloc.formats.tables.names import SECONDS, bracketed
from vidmap_hloc.formats.tables.table import Column, Quantity, Table
from vidmap_hloc.formats.tables.times import (
    FRAME,
    TIME,
    find_time,
    median_step,
    no_time_error,
    seconds_of,
    states_unit,
    unit_error,
)
from vidmap_hloc.formats.text import read_text
from vidmap_hloc.support.errors import InputError
from vidmap_hloc.support.listing import list_some

_NAME = Quantity(("(file|image|img|photo|picture|rgb|source)(name|file|path)?|name|path",))
_INDEX = Quantity(("index|idx|id|no|nr|n|number|seq",))
# Steps of a bare number from here up might be milliseconds, at 250 frames a second or fewer.
_MAX_BARE_STEP = 4
_MIN_EPOCH, _MAX_EPOCH_STEP = 3e8, 600


def read_timestamps(path: Path, names: Sequence[str]) -> np.ndarray:
    """Seconds on the file's own clock, for each of the file names, which are in natural order."""
    text = read_text(path, "timestamps file")
    table = Table.of(text, "timestamps file", str(path), (TIME, FRAME, _NAME))
    if not table.width:
        raise InputError(f"{table.where} holds no times. Write one a line, in seconds.")
    table.check_header()
    files = _name_column(table)
    frames = None if files else _frame_column(table, names)
    times = _times(table)
    if files:
        rows = _rows_by_name(table, table.cells(files.index), names)
    elif frames:
        rows = _rows_by_number(table, table.numbers(frames), names)
    else:
        rows = _rows_in_order(table, len(times), names)
    # A frame cannot do without its time, so no row is left out.
    table.rows.require_all()
    if len(missing := rows[np.isnan(times[rows])]):
        raise table.rows.error(missing.min(), "the time is missing. Give each frame one.")
    order = rows[np.argsort(times[rows], kind="stable")]
    if len(repeats := order[1:][np.diff(times[order]) == 0]):
        problem = "it repeats the time of another frame. Write the times with all their digits."
        raise table.rows.error(repeats.min(), problem)
    return times[rows]


def _name_column(table: Table) -> Column | None:
    columns = [
        Column(k)
        for k in range(table.width)
        if any(re.fullmatch(PICTURE, cell) for cell in table.cells(k)[:20])
    ]
    if len(columns) > 1:
        columns = [own for own in [table.find(_NAME)] if own]
        if not columns:
            raise InputError(f"{table.where} names several files a row. Keep the frames' column.")
    return table.take(columns[0]) if columns else table.find(_NAME)


def _frame_column(table: Table, names: Sequence[str]) -> Column | None:
    """Without a header, a first column that counts the frames or repeats their names."""
    if table.labels:
        return table.find(FRAME) or table.find(_INDEX)
    cells = table.cells(0)
    if table.width == 1 or not all(cell.isdecimal() and len(cell) < 20 for cell in cells):
        return None
    is_count = int(cells[0]) < 2 and (np.diff(np.array(cells, float)) == 1).all()
    return table.take(Column(0)) if is_count or set(map(_stem, names)) <= set(cells) else None


def _times(table: Table) -> np.ndarray:
    column = find_time(table) if table.labels else None
    if not column:
        # In this file, a lone column of numbers can only be the time.
        others = table.others()
        if len(others) > 1 and not table.labels:
            raise InputError(
                f"{table.where} has {len(others)} columns of numbers and no header. Name them in a "
                "first line, as in frame,time."
            )
        if len(others) != 1:
            raise no_time_error(table, "filename,time")
        unit = bracketed(table.labels[others[0]]) if table.labels else ""
        column = table.take(Column(others[0], SECONDS, unit))
    times = seconds_of(table, column)
    if not states_unit(table, column) and (step := median_step(times)) >= 1:
        is_whole = not any(re.search("[.,]", cell) for cell in table.cells(column.index))
        is_epoch = np.nanmin(times) > _MIN_EPOCH and step < _MAX_EPOCH_STEP
        if not is_epoch and (is_whole or step >= _MAX_BARE_STEP):
            raise unit_error(table, column, step)
    return times


def _stem(name: str) -> str:
    base = _base(name)
    return PurePosixPath(base).stem if re.fullmatch(PICTURE, base) else base


def _base(name: str) -> str:
    return unicodedata.normalize("NFC", name).replace("\\", "/").rpartition("/")[2]


def _rows_by_name(table: Table, cells: list[str], names: Sequence[str]) -> np.ndarray:
    """Frames may have been converted since, so a name counts without its suffix too."""
    key = _base if set(map(_base, names)) <= set(map(_base, cells)) else _stem
    return _rows_by_key(table, list(map(key, cells)), list(map(key, names)), names)


def _rows_by_number(table: Table, frames: np.ndarray, names: Sequence[str]) -> np.ndarray:
    """By the numbers that end the names, or in order if the column just counts these frames."""
    if len(frames) == len(names) and (np.diff(np.sort(frames)) == 1).all() and frames.min() < 2:
        return np.argsort(frames)
    numbers = [re.search(r"(\d*)\D*$", _stem(name))[1] for name in names]  # type: ignore[index]
    wanted = [float(number) if number else None for number in numbers]
    return _rows_by_key(table, frames.tolist(), wanted, names)


def _rows_by_key(
    table: Table, keys: Sequence[object], wanted: Sequence[object], names: Sequence[str]
) -> np.ndarray:
    row_of: dict[object, int] = {}
    needed = set(wanted)
    for row, key in enumerate(keys):
        if row_of.setdefault(key, row) != row and key in needed:
            raise table.rows.error(row, "it names a frame for the second time. Keep one camera's.")
    if missing := [name for name, key in zip(names, wanted, strict=True) if key not in row_of]:
        raise InputError(
            f"{table.where} has no time for {list_some(missing)}. Give each frame a line, or take "
            "those out of the folder."
        )
    return np.array([row_of[key] for key in wanted], int)


def _rows_in_order(table: Table, count: int, names: Sequence[str]) -> np.ndarray:
    if count != len(names):
        table.rows.require_all()
        raise InputError(
            f"{table.where} has {count} times, but the folder has {len(names)} frames. Give one "
            "time for each, or put each file's name beside its time."
        )
    return np.arange(count)
