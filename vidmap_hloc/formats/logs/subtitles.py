"""The positions that drones write into subtitles.

The dialects are those of the samples in github.com/JuanIrache/DJI_SRT_Parser and of OpenDroneMap.
"""

import re
from collections.abc import Iterable, Iterator

import numpy as np

from vidmap_hloc.formats.logs.fixes import seem_radians

_NUMBER = r"([+-]?\d{1,6}(?:\.\d{1,20})?)"
_DEGREES = r"(\d{1,3}\.\d{3,20})"
_CUE = r"(\d{1,3}):(\d\d):(\d\d)[,.](\d{1,3}) {0,9}-->"
_HOME = r"(?i)HOME ?\([^)\n]{0,80}\)"
_LABELLED = [
    rf"(?i)(?<![a-z])(?:{label}) ?[:=] {{0,9}}{_NUMBER}(?:°? ?([NSEW])(?![\w.:]))?"
    for label in ("lat|latitude", "lon|lng|longt?itude")
]
_LETTERED = [
    rf"(?<![\w.])([{own}]) ?:? ?-?{_DEGREES}|{_DEGREES}°? ?([{own}])(?![\w.:])"
    for own in ("NS", "EW")
]
_TUPLES = [
    rf"{label} ?\( ?{_NUMBER} ?, ?{_NUMBER} ?(?:, ?([^)]{{0,20}}))?" for label in ("RTK", "GPS")
]
# The preferred first. The last is Autel's, and that of a tuple with the latitude first.
_HEIGHTS = [
    rf"(?i){label} {{0,9}}{_NUMBER} ?(ft)?"
    for label in (
        "abs_alt ?:",
        r"\balt(?:itude)? ?:",
        "barometer ?[:(]",
        r"\bHb ?:",
        r"\bH[ :=]",
        "rel_alt ?:",
        r"GPS ?\([^,)]{1,30},[^,)]{1,30},(?= ?-?\d+(?:\.| ?m| ?ft))",
    )
]


def is_srt(text: str) -> bool:
    return bool(re.search(_CUE, text[:4096]))


def mentions_position(text: str) -> bool:
    return bool(re.search(r"(?i)\b(GPS|RTK|GNSS) ?[(:]|\blat(itude)? ?[:=]", text))


def cues_of(text: str) -> Iterator[tuple[float, str]]:
    """The start and the text of each subtitle of an SRT file."""
    _, *pieces = re.split(_CUE, text)
    for hours, minutes, seconds, fraction, cue in zip(*[iter(pieces)] * 5, strict=True):
        yield 3600 * int(hours) + 60 * int(minutes) + float(f"{seconds}.{fraction}"), cue


def places_of_cues(cues: Iterable[tuple[float, str]]) -> np.ndarray:
    """Each cue's time, latitude, longitude, height and sigma; NaN for what it lacks."""
    texts = [(time, re.sub(_HOME, "", text)) for time, text in cues]
    places = np.full((len(texts), 5), np.nan)
    places[:, :3] = np.reshape([(time, *_position(text)) for time, text in texts], (-1, 3))
    # A latitude that most cues put beyond the pole is a longitude, whatever the dialect.
    if (np.abs(places[:, 1]) > 90).sum() > (np.abs(places[:, 2]) > 90).sum():
        places[:, 1:3] = places[:, [2, 1]]
    if seem_radians(places[:, 1:3]) and any("longtitude" in text for _, text in texts):
        places[:, 1:3] = np.degrees(places[:, 1:3])  # as some Mavic 2 write them
    # One kind of height for all cues, as each kind has its own zero.
    for label in _HEIGHTS:
        found = [re.search(label, text) for _, text in texts]
        places[:, 3] = [
            float(own[1]) * (0.3048 if own[2] else 1) if own else np.nan for own in found
        ]
        if np.nan_to_num(places[:, 3]).any():
            break
    return places


def _position(text: str) -> tuple[float, float]:
    north, east = (re.search(own, text) for own in _LABELLED)
    if north and east:
        return _signed(north[1], north[2]), _signed(east[1], east[2])
    if found := next(filter(None, (re.search(own, text) for own in _TUPLES)), None):
        first, second = float(found[1]), float(found[2])
        # Before a count of satellites the longitude comes first; before metres, the latitude.
        is_metres = re.fullmatch(r"-?\d+(\.\d+ ?M?| ?M) ?", found[3] or "")
        return (first, second) if is_metres else (second, first)
    north, east = (re.search(own, text) for own in _LETTERED)
    if north and east:
        return (
            _signed(north[2] or north[3], north[1] or north[4]),
            _signed(east[2] or east[3], east[1] or east[4]),
        )
    return np.nan, np.nan


def _signed(number: str, letter: str | None) -> float:
    return -abs(float(number)) if letter in ("S", "W", "s", "w") else float(number)
