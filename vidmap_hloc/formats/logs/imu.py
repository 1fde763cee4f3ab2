"""IMU logs as CSV, and the camera's pose on the IMU."""

import re
from pathlib import Path

import numpy as np

from vidmap_hloc.formats.logs.table import TIME_NAMES, Table, in_time_order
from vidmap_hloc.formats.text import read_lines, read_text, split_fields
from vidmap_hloc.geometry.alignment import nearest_rotation
from vidmap_hloc.geometry.poses import Poses
from vidmap_hloc.scene.sensors import GRAVITY, ImuLog
from vidmap_hloc.support.errors import InputError

MIN_SAMPLES = 10
_RATE_NAMES = "w|wrss|g|gyro?|gyroscope|omega|(field)?angularvelocity"
_FORCE_NAMES = "a|arss|acc|accl|accel|accelerometer|acceleration|alpha|(field)?linearacceleration"
_MIN_FREQUENCY, _MAX_FREQUENCY = 10, 50_000
_MAX_RATE = 35.0  # rad/s, where gyroscopes saturate
_MAX_VALUE = 1e6
_MAX_LEVER = 20.0  # metres
_ROTATION_TOLERANCE = 0.02


def read_imu(path: Path, mount: Poses | None = None) -> ImuLog:
    table = Table.of(read_text(path, "IMU log"), f"The IMU log {path}")
    named = [table.column(TIME_NAMES)]
    named += [
        table.column(f"({kind}){axis}") for kind in (_RATE_NAMES, _FORCE_NAMES) for axis in "xyz"
    ]
    columns = [column for column in named if column is not None]
    if not table.names and table.width == len(named):
        columns = list(range(table.width))
    if len(columns) < len(named):
        raise InputError(
            f"{table.where} lacks a column for the time or for one of the six axes. "
            "Give it the header t,wx,wy,wz,ax,ay,az."
        )
    times = table.seconds(columns[0])
    values = np.column_stack([table.numbers(k) * _factor(table.unit(k)) for k in columns[1:]])
    rows = in_time_order(times, (np.abs(values) < _MAX_VALUE).all(axis=1))
    log = ImuLog(times[rows], values[rows, :3], values[rows, 3:], mount)
    if problem := implausibility(log):
        raise InputError(f"{table.where} {problem}")
    return log


def _factor(unit: str) -> float:
    """To radians, or to metres a second squared."""
    return np.pi / 180 if re.match("deg|dps|\xb0", unit) else GRAVITY if unit == "g" else 1.0


def implausibility(log: ImuLog) -> str | None:
    if len(log.times) < MIN_SAMPLES:
        return f"has fewer than {MIN_SAMPLES} whole samples."
    frequency = 1 / np.median(np.diff(log.times))
    if not _MIN_FREQUENCY <= frequency <= _MAX_FREQUENCY:
        return (
            f"has {frequency:.3g} samples a second. If its times are not in seconds, name the "
            "unit in the header, as in `t [ms]`."
        )
    force, rates = np.median(np.linalg.norm(log.forces, axis=1)), np.linalg.norm(log.rates, axis=1)
    if not 0.7 * GRAVITY < force < 1.5 * GRAVITY:
        return (
            f"usually measures an acceleration of {force:.3g}, not about 9.8. Give m/s^2 with "
            "gravity left in, after the gyroscope's columns; or name the unit, as in `ax [g]`."
        )
    if (fastest := np.quantile(rates, 0.99)) > _MAX_RATE:
        return f"turns at {fastest:.3g} rad/s. If that is in degrees, say so, as in `wx [deg/s]`."
    return None


def read_mount(path: Path) -> Poses:
    """A 4x4 or 3x4 matrix that takes points from the camera's frame to the IMU's."""
    where = f"The file {path} of --imu-from-camera"
    numbers: list[float] = []
    for number, line in read_lines(path, "mounting file"):
        try:
            numbers += map(float, split_fields(re.sub(r"^- |[\[\]]", " ", line).strip(" ,")))
        except ValueError:
            raise InputError(f"{where} has other than numbers on line {number}.") from None
    if len(numbers) not in (12, 16) or not np.isfinite(numbers).all():
        raise InputError(f"{where} must hold a 4x4 matrix of finite numbers, row by row.")
    matrix = np.reshape(numbers, (-1, 4))
    if len(matrix) == 4 and not np.allclose(matrix[3], [0, 0, 0, 1], atol=1e-6):
        raise InputError(f"{where} does not end in the row 0 0 0 1. It may be transposed.")
    rotation = nearest_rotation(matrix[:3, :3].clip(-2, 2))
    if np.abs(rotation - matrix[:3, :3]).max() > _ROTATION_TOLERANCE:
        raise InputError(
            f"{where} has no rotation in its upper left. Check for a scale or a mirror."
        )
    if np.abs(matrix[:3, 3]).max() > _MAX_LEVER:
        raise InputError(f"{where} puts the camera too far from the IMU. Give metres.")
    return Poses(rotation.T[None], matrix[None, :3, 3])
