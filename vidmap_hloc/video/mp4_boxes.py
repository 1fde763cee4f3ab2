"""The tags of an MP4 or QuickTime track that FFmpeg does not pass on."""

import contextlib
import io
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import IO

_SPHERICAL_V1 = bytes.fromhex("ffcc8263f8554a938814587a02521fdd")
_MAX_TAG_BYTES = 2**20
# QuickTime's "well-known" types of metadata values.
_TEXT, _FLOATS, _INTEGERS = 1, {23: ">f", 24: ">d"}, (21, 22, 65, 66, 67, 74, 75, 76, 77, 78)

_Span = tuple[int, int]  # of a box's content, in bytes


def track_tags(path: Path, track: int) -> dict[str, str]:
    """Apple's keys, and Google's Spherical Video V1 under the name that it has in Matroska."""
    tags: dict[str, str] = {}
    with path.open("rb") as file, contextlib.suppress(struct.error, LookupError):
        movie = dict(_boxes(file, (0, path.stat().st_size)))[b"moov"]
        tracks = [span for kind, span in _boxes(file, movie) if kind == b"trak"]
        for kind, span in _boxes(file, tracks[track]):
            if kind == b"meta":
                tags |= _keyed_values(_read(file, span))
            elif kind == b"uuid" and (data := _read(file, span)).startswith(_SPHERICAL_V1):
                tags["spherical-video"] = data[len(_SPHERICAL_V1) :].decode(errors="replace")
    return tags


def _keyed_values(meta: bytes) -> dict[str, str]:
    file = io.BytesIO(meta)
    # In MP4, unlike QuickTime, a version of 0 comes before the children.
    children = dict(_boxes(file, (0 if any(meta[:4]) else 4, len(meta))))
    if b"keys" not in children:
        return {}
    start, end = children[b"keys"]
    keys = [_read(file, span).decode("latin-1") for _, span in _boxes(file, (start + 8, end))]
    values = {}
    for number, item in _boxes(file, children[b"ilst"]):
        key, data = keys[int.from_bytes(number) - 1], _read(file, dict(_boxes(file, item))[b"data"])
        kind, value = int.from_bytes(data[:4]), data[8:]
        if kind == _TEXT:
            values[key] = value.decode(errors="replace")
        elif kind in _FLOATS:
            values[key] = str(*struct.unpack(_FLOATS[kind], value))
        elif kind in _INTEGERS:
            values[key] = str(int.from_bytes(value[:8]))
    return values


def _boxes(file: IO[bytes], span: _Span) -> Iterator[tuple[bytes, _Span]]:
    position, end = span
    while position + 8 <= end:
        file.seek(position)
        size, kind = struct.unpack(">I4s", file.read(8))
        if size == 1:
            (size,) = struct.unpack(">Q", file.read(8))
        start, position = file.tell(), min(position + size, end) if size else end
        if position < start:
            return
        yield kind, (start, position)


def _read(file: IO[bytes], span: _Span) -> bytes:
    file.seek(span[0])
    return file.read(min(span[1] - span[0], _MAX_TAG_BYTES))
