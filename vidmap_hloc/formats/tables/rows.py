"""Which rows of a file are used, and why the others are not."""

import logging
from collections.abc import Callable, Sequence

import numpy as np

from vidmap_hloc.support.errors import InputError
from vidmap_hloc.support.listing import frame_ranges, list_some

Warn = Callable[[str], None]
# Without a handler of the program's own, this prints to the standard error.
log_warning: Warn = logging.getLogger(__name__).warning

# With more rows than this malformed, the file is not what it seems.
MAX_MALFORMED_SHARE = 0.25
ERROR_FORMAT = "The {what} {path}, {noun} {number}: {problem}"


class Rows:
    """Warnings go into the report's page, so they quote neither data nor a whole path."""

    def __init__(
        self,
        what: str,
        path: str,
        numbers: Sequence[int],
        noun: str = "line",
        error_format: str = ERROR_FORMAT,
    ) -> None:
        self.where = f"The {what} {path}"
        self.title = f"the {what} " + path.replace("\\", "/").rpartition("/")[2]
        self.numbers = np.array(numbers, int)
        self.is_kept = np.ones(len(numbers), bool)
        self.notes: list[str] = []
        self._error_format = error_format
        self._file, self._noun = {"what": what, "path": path}, noun
        self._reasons = np.full(len(numbers), "", object)
        self._is_malformed = np.zeros(len(numbers), bool)
        self._first_error: InputError | None = None

    def error(self, row: int, problem: str) -> InputError:
        words = {**self._file, "noun": self._noun, "problem": problem}
        return InputError(self._error_format.format(number=self.numbers[row], **words))

    def drop(self, is_dropped: np.ndarray, reason: str) -> None:
        """A row is listed under its first reason only."""
        self._reasons[is_dropped & self.is_kept] = reason
        self.is_kept &= ~is_dropped

    def reject(self, is_bad: np.ndarray, reason: str, problem: Callable[[int], str]) -> None:
        """Drops malformed rows; `problem` words the error about one, should there be too many."""
        if not (is_bad := is_bad & self.is_kept).any():
            return
        error = self.error(row := int(np.argmax(is_bad)), problem(row))
        self._first_error = self._first_error or error
        self._is_malformed |= is_bad
        self.drop(is_bad, reason)
        if self._is_malformed.mean() > MAX_MALFORMED_SHARE:
            raise error

    def require_all(self) -> None:
        if self._first_error:
            raise self._first_error

    def in_time_order(self, times: np.ndarray) -> np.ndarray:
        """The rows that are kept, by time. Of those with one time, the first stays."""
        self.drop(~np.isfinite(times), "no time")
        rows = np.flatnonzero(self.is_kept)
        chosen = rows[np.unique(times[rows], return_index=True)[1]]
        self.drop(~np.isin(np.arange(len(times)), chosen), "a repeated time")
        return chosen

    def refuse_restart(self, times: np.ndarray, values: np.ndarray) -> None:
        """Sorting mends rows that are out of order, but would shuffle two recordings together."""
        rows = np.flatnonzero(self.is_kept & np.isfinite(times))
        if (np.diff(times[rows]) >= 0).all():
            return
        table = np.nan_to_num(np.column_stack([times, values])[rows])
        rows = rows[np.sort(np.unique(table, axis=0, return_index=True)[1])]
        goes_back = np.diff(times[rows], prepend=-np.inf) < 0
        runs = np.cumsum(goes_back)[np.argsort(times[rows], kind="stable")]
        if np.count_nonzero(np.diff(runs)) > 4 * goes_back.sum() and goes_back.mean() < 0.1:
            raise self.error(rows[np.argmax(goes_back)], "the clock starts again. Keep one take.")

    def dropped(self) -> str:
        """A sentence, or nothing."""
        parts = []
        for reason in dict.fromkeys(self._reasons[~self.is_kept]):
            numbers = self.numbers[self._reasons == reason]
            ranges = [str(a) if a == b else f"{a}-{b}" for a, b in frame_ranges(numbers)]
            parts.append(f"{self._noun}{'s' * (len(numbers) > 1)} {list_some(ranges)} ({reason})")
        count = f"{np.count_nonzero(~self.is_kept)} of the {len(self.is_kept)}"
        unit = "row" if self._noun == "line" else self._noun
        return f"Left out {count} {unit}s of {self.title}: {'; '.join(parts)}." if parts else ""

    def report(self, warn: Warn) -> None:
        for note in filter(None, [*self.notes, self.dropped()]):
            warn(note)
