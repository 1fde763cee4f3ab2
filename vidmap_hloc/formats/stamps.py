"""The times that pictures carry in their file names."""

import re
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime

import numpy as np

from vidmap_hloc.support.natural_order import natural_key

SECOND = 10**9
_FRACTION = r"(?:(?P<mark>[.,_-])(?P<fraction>[0-9]+))?"
_DATE = re.compile(
    r"(?<![0-9])(?P<whole>(?:19|20)\d\d[-_.:]?[01]\d[-_.:]?[0-3]\d(?:[-_ T]{0,2}|[ _-]at[ _-])"
    r"[0-2]\d[-_.:h]?[0-5]\d[-_.:m]?[0-5]\d)(?P<digits>\d{0,9})(?!\d| ?[AP]M)" + _FRACTION,
    re.ASCII,
)
# From 2004 on, so that a counter from 1000000000 is none.
_SINCE_1970 = re.compile(
    r"(?<!\d)(?P<whole>(?:1[1-9]|2\d)\d{8})(?P<digits>(?:\d{3}){0,3})(?!\d)" + _FRACTION, re.ASCII
)
_DECIMAL = re.compile(
    r"(?<![\d.])(?P<whole>\d{1,9})(?P<digits>)(?P<mark>\.)(?P<fraction>\d+)(?!\.?\d)", re.ASCII
)
# The share of a folder's pictures that must have a time.
MOST = 0.8
# Usual steps between frames, in seconds. Outside them, the numbers are counters or ids.
_MIN_STEP, _MAX_STEP = 0.0015, 3600.0
_MAX_FRAMES_A_SECOND = 65
_DAY = 86_400


@dataclass(frozen=True)
class Stamps:
    nanoseconds: dict[str, int]  # of the pictures that have a time; several may share one
    is_wall_clock: bool  # it was set by hand, and its time zone may be unknown


def stamps_in_names(names: Sequence[str]) -> Stamps | None:
    """None unless a field of most names is the time of one camera's frames."""
    for pattern, seconds in (_DATE, seconds_of_date), (_SINCE_1970, int), (_DECIMAL, int):
        fields = {name: list(pattern.finditer(name.rpartition(".")[0])) for name in names}
        # The last field first: an earlier one may be the start of the recording.
        for place in range(1, 1 + max(map(len, fields.values()))):
            found = {name: own[-place] for name, own in fields.items() if len(own) >= place}
            if _leave_only_strays(found, names) and (times := _times_of(found, seconds)):
                return Stamps(times, is_wall_clock=pattern is _DATE)
    return None


def _leave_only_strays(timed: Collection[str], names: Sequence[str]) -> bool:
    """A name of the same form that is no time, such as second 60, shows a counter."""

    def forms(some: Iterable[str]) -> set[str]:
        return {re.sub("[0-9]", "0", name) for name in some}

    others = [name for name in names if name not in timed]
    return len(timed) >= MOST * len(names) and not forms(timed) & forms(others)


def _times_of(fields: dict[str, re.Match[str]], seconds: Callable[[str], int]) -> dict[str, int]:
    """Empty if the fields are not times."""
    matches = list(fields.values())
    try:
        whole = np.array([seconds(own["whole"]) * SECOND for own in matches], np.int64)
    except ValueError:
        return {}
    if seconds is seconds_of_date and whole.min() // SECOND % _DAY <= 1:
        return {}  # a day and a counter, as in 20240531_000001
    # Digits after the seconds may also be a counter, which leaves the whole seconds.
    for times in whole + _fractions(matches, whole), whole:
        if are_frame_times(times) and _follow_prefixes(matches, times):
            return dict(zip(fields, times.tolist(), strict=True))
    return {}


def _fractions(matches: list[re.Match[str]], whole: np.ndarray) -> np.ndarray:
    """In nanoseconds; zeros if the digits cannot be a fraction."""
    texts = [own["digits"] or own["fraction"] or "0" for own in matches]
    width = max(map(len, texts))
    has_point = any(own["mark"] in (".", ",") and not own["digits"] for own in matches)
    decimals = np.array(list(map(as_decimals, texts)), np.int64)
    counts = np.array([int(text[:18]) for text in texts], np.int64)
    is_counter = width > 1 and np.ptp(whole) == 0 and (np.diff(np.sort(counts)) == 1).all()
    if is_counter or not (has_point or width in (3, 6, 9)):
        return 0 * whole
    if width not in (3, 6, 9) or any(text[0] == "0" != text for text in texts):
        return decimals
    # ROS's SECONDS.NANOSECONDS may lack leading zeros, and a float lacks trailing ones.
    # Where neither shows, the reading with the steadier rate wins.
    unpadded = counts * 10 ** (9 - width)
    if not has_point or any(text[-1] == "0" != text for text in texts):
        return unpadded
    return min(decimals, unpadded, key=lambda own: np.diff(np.sort(whole + own)).var())


def as_decimals(digits: str) -> int:
    return int(digits[:9].ljust(9, "0"))


def seconds_of_date(text: str) -> int:
    digits = re.sub("[^0-9]", "", text)
    year, *others = map(int, [digits[:4], *(digits[k : k + 2] for k in range(4, 14, 2))])
    if not 1970 <= year < 2200:
        raise ValueError(text)
    month, day, hour, minute, second = others
    return int(datetime(year, month, day, hour, minute, second, tzinfo=UTC).timestamp())


def are_frame_times(nanoseconds: Sequence[int] | np.ndarray) -> bool:
    """Frames may share a whole second, but not the time of their video or of their copying."""
    distinct, counts = np.unique(nanoseconds, return_counts=True)
    if len(distinct) < 2:
        return False
    step = np.quantile(np.diff(distinct), 0.5, method="lower") / SECOND
    if len(distinct) < MOST * len(nanoseconds):
        return bool(step == 1 and counts.max() <= _MAX_FRAMES_A_SECOND)
    return bool(_MIN_STEP < step < _MAX_STEP)


def _follow_prefixes(matches: list[re.Match[str]], times: np.ndarray) -> bool:
    """What comes before the time, such as a counter or a camera's name, must not contradict it."""
    prefixes = [natural_key(own.string[: own.start()]) for own in matches]
    ordered = [time for _, time in sorted(zip(prefixes, times.tolist(), strict=True))]
    return bool((np.diff(ordered) >= 0).all())
