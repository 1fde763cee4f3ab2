"""GoPro's telemetry: nested records of a key, a type, a size and a count.

The format is described at github.com/gopro/gpmf-parser.
"""

import struct
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from vidmap_hloc.formats.logs.fixes import METRES_PER_DOP, fixes_of
from vidmap_hloc.formats.logs.imu import implausibility
from vidmap_hloc.geometry.poses import Poses
from vidmap_hloc.scene.sensors import Fixes, ImuLog, Sensors

_HEADER = struct.Struct(">4scBH")
_TYPES = dict(
    zip("bBsSlLjJfd", ["i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8", "f4", "f8"], strict=True)
)
_MAX_PAYLOAD_BYTES, _MAX_SAMPLES = 2**20, 20_000_000
_MAX_DOP, _FULL_FIX = 10.0, 3
# Seconds by which a payload's samples may lie off one steady clock.
_MAX_JITTER = 0.1
# A first or last payload whose rate is further than this from the usual one is not whole.
_MAX_RATE_CHANGE = 0.1
# GoPro's x points to the camera's left, y backwards and z up.
_CAM_FROM_IMU = np.array([[-1.0, 0, 0], [0, 0, -1], [0, -1, 0]])
# Before ORIN, the order of the channels went by the model. A small letter is the opposite way.
_ORDERS = {b"hero6": "YxZ", b"fusion": "yXZ"}
_FIRST_ORDER = "ZXY"


class DamagedGpmfError(ValueError):
    pass


@dataclass(frozen=True)
class Payload:
    start: float  # seconds on the video's clock
    duration: float
    data: bytes


@dataclass(frozen=True)
class _Record:
    kind: str  # of its values; "\0" for nested records
    size: int  # of one sample
    data: bytes


def read_gpmf(payloads: Iterable[Payload]) -> tuple[Sensors, bool]:
    """With whether anything was damaged, and so left out."""
    chunks: dict[bytes, list[tuple[float, float, np.ndarray]]] = defaultdict(list)
    is_damaged, count = False, 0
    for payload in payloads:
        try:
            with np.errstate(all="ignore"):
                found = dict(_samples_of(payload.data))
        except DamagedGpmfError:
            is_damaged = True
            continue
        if (count := count + sum(map(len, found.values()))) > _MAX_SAMPLES:
            return Sensors(), True
        for key, samples in found.items():
            if len(samples) and payload.duration > 0:
                chunks[key].append((payload.start, payload.duration, samples))
    series = {key: _timed(own) for key, own in chunks.items()}
    imu = _imu(series[b"GYRO"], series[b"ACCL"]) if {b"GYRO", b"ACCL"} <= series.keys() else None
    if imu and implausibility(imu):
        imu, is_damaged = None, True
    fixes: Fixes | None = None
    for key in series.keys() & {b"GPS9"} or series.keys() & {b"GPS5"}:
        fixes = fixes_of(series[key])
    return Sensors(fixes, imu), is_damaged


def _records(data: bytes) -> Iterator[tuple[bytes, _Record]]:
    position = 0
    while position + _HEADER.size <= len(data):
        key, kind, size, count = _HEADER.unpack_from(data, position)
        if not any(key):
            return  # padding
        start = position + _HEADER.size
        if not key.isascii() or start + size * count > len(data):
            raise DamagedGpmfError
        yield key, _Record(kind.decode("latin-1"), size, data[start : start + size * count])
        position = start + (size * count + 3) // 4 * 4


def _samples_of(data: bytes) -> Iterator[tuple[bytes, np.ndarray]]:
    """Of the first device, which is the camera."""
    if len(data) > _MAX_PAYLOAD_BYTES:
        raise DamagedGpmfError
    device = next((record.data for key, record in _records(data) if key == b"DEVC"), None)
    if device is None:
        raise DamagedGpmfError
    records = list(_records(device))
    name = b"".join(record.data for key, record in records if key == b"DVNM").lower()
    for stream in (dict(_records(record.data)) for key, record in records if key == b"STRM"):
        for key in stream.keys() & {b"GYRO", b"ACCL"}:
            order = next((own for model, own in _ORDERS.items() if model in name), _FIRST_ORDER)
            order = stream[b"ORIN"].data[:3].decode("latin-1") if b"ORIN" in stream else order
            if sorted(order.lower()) != list("xyz"):
                raise DamagedGpmfError
            signed = _scaled(stream, key, 3) * [1 if axis.isupper() else -1 for axis in order]
            yield key, signed[:, np.argsort(list(order.lower()))]
        if b"GPS5" in stream:
            fix, dop = (_single(stream, key) for key in (b"GPSF", b"GPSP"))
            yield b"GPS5", _places(_scaled(stream, b"GPS5", 5), fix, dop / 100)
        if b"GPS9" in stream:
            table = _scaled(stream, b"GPS9", 9)
            yield b"GPS9", _places(table, table[:, 8], table[:, 7])


def _places(table: np.ndarray, fix: np.ndarray | float, dop: np.ndarray | float) -> np.ndarray:
    """(N, 4) with the sigma; NaN without a good fix."""
    places = np.column_stack([table[:, :3], np.broadcast_to(METRES_PER_DOP * dop, len(table))])
    is_bad = np.less(fix, _FULL_FIX) | np.greater(dop, _MAX_DOP)
    return np.where(np.reshape(is_bad, (-1, 1)), np.nan, places)


def _values(stream: dict[bytes, _Record], key: bytes) -> np.ndarray:
    """(samples, values of each)."""
    record = stream[key]
    kinds = record.kind
    if kinds == "?" and b"TYPE" in stream:
        kinds = stream[b"TYPE"].data[:255].rstrip(b"\0").decode("latin-1")
    if not kinds or not set(kinds) <= _TYPES.keys():
        raise DamagedGpmfError
    if record.kind != "?":
        kinds *= record.size // np.dtype(_TYPES[kinds]).itemsize
    layout = np.dtype([("", ">" + _TYPES[kind]) for kind in kinds])
    if not kinds or layout.itemsize != record.size:
        raise DamagedGpmfError
    table = np.frombuffer(record.data, layout)
    return np.column_stack([table[name].astype(float) for name in layout.names or ()])


def _single(stream: dict[bytes, _Record], key: bytes) -> float:
    return float(next(iter(_values(stream, key).flat), np.nan)) if key in stream else np.nan


def _scaled(stream: dict[bytes, _Record], key: bytes, width: int) -> np.ndarray:
    values = _values(stream, key)
    divisors = _values(stream, b"SCAL").ravel() if b"SCAL" in stream else np.ones(1)
    if values.shape[1] != width or len(divisors) not in (1, width):
        raise DamagedGpmfError
    if not (np.abs(values := values / divisors) < 1e9).all():
        raise DamagedGpmfError
    return values


def _timed(chunks: list[tuple[float, float, np.ndarray]]) -> np.ndarray:
    """The samples after their times. Payloads hold whole samples, so their ends jitter."""
    starts, durations = np.array([chunk[:2] for chunk in chunks]).T
    samples = [chunk[2] for chunk in chunks]
    counts = np.array([len(own) for own in samples])
    steps = durations / counts
    usual = np.sort(steps)[(len(steps) - 1) // 2]
    # Whatever they are said to last, the first ends where the next starts, and the last runs on
    # from the one before.
    if abs(steps[0] / usual - 1) > _MAX_RATE_CHANGE:
        starts[0], steps[0] = starts[0] + durations[0] - counts[0] * usual, usual
    if abs(steps[-1] / usual - 1) > _MAX_RATE_CHANGE:
        steps[-1] = usual
    numbers = np.arange(counts.sum())
    within = numbers - np.repeat(np.cumsum(counts) - counts, counts)
    times = np.repeat(starts, counts) + within * np.repeat(steps, counts)
    if len(chunks) > 1:
        steady = np.polyval(np.polyfit(numbers, times, 1), numbers)
        times = steady if np.abs(steady - times).max() < _MAX_JITTER else times
    return np.column_stack([times, np.concatenate(samples)])[np.unique(times, return_index=True)[1]]


def _imu(rates: np.ndarray, forces: np.ndarray) -> ImuLog:
    """At the gyroscope's times."""
    at_rates = [np.interp(rates[:, 0], forces[:, 0], axis) for axis in forces[:, 1:].T]
    mount = Poses(_CAM_FROM_IMU[None], np.zeros((1, 3)))
    return ImuLog(rates[:, 0], rates[:, 1:], np.column_stack(at_rates), mount, is_built_in=True)
