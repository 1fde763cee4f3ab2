"""IMU logs as tables, and the camera's pose on the IMU."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from vidmap_hloc.formats.tables.names import FORCES, RATES, SECONDS, Units
from vidmap_hloc.formats.tables.rows import Warn, log_warning
from vidmap_hloc.formats.tables.table import Column, Quantity, Table
from vidmap_hloc.formats.tables.times import TIME, find_time, no_time_error, seconds_of
from vidmap_hloc.formats.text import read_lines, read_text, split_fields
from vidmap_hloc.geometry.alignment import nearest_rotation
from vidmap_hloc.geometry.poses import Poses
from vidmap_hloc.scene.sensors import GRAVITY, ImuLog
from vidmap_hloc.support.errors import InputError

MIN_SAMPLES = 10
_HEADER = "t,wx,wy,wz,ax,ay,az"
_MIN_FREQUENCY, _MAX_FREQUENCY = 10, 50_000
_MAX_RATE = 35.0  # rad/s, where gyroscopes saturate
_MAX_VALUE = 1e6
_MAX_LEVER = 20.0  # metres
_ROTATION_TOLERANCE = 0.02
# Most forces are this close to 1 if they are in g. Without gravity, they would spread further.
_G_QUARTILES = 0.75, 1.3
_RATE_NAMES = (
    "w|wrss|gyro?|gyroscope|omega",
    ".*(angular(velocity|vel|rate)|angvel|rotationrate|gyro?|gyroscope|gyrorotation)",
    "g",
)
_FORCE_NAMES = (
    "a|arss|acc|accl|acce|accel|accelerometer|acceleration",
    "(?!.*(user|free|angular|lin)).*(acc|accel|accelerometer|acceleration)",
    ".*linear(acceleration|accel|acc)",
)
# Kalibr's name for the force, and Stray Scanner's for the rate.
_EITHER = ("alpha",)


def _axes(kinds: tuple[str, ...], units: Units) -> list[Quantity]:
    return [
        Quantity([f"({own}){axis}(axis)?|{axis}(axis)?({own})" for own in kinds], units)
        for axis in "xyz"
    ]


def read_imu(path: Path, mount: Poses | None = None, warn: Warn = log_warning) -> ImuLog:
    """`warn` is told of the rows that are left out."""
    known = [TIME, *_axes(_RATE_NAMES + _EITHER, RATES), *_axes(_FORCE_NAMES, FORCES)]
    table = Table.of(read_text(path, "IMU log"), "IMU log", str(path), known)
    if not table.width:
        raise InputError(
            f"{table.where} holds no table of numbers. Check that it is the right file."
        )
    table.check_header()
    time, *columns = _by_name(table) if table.labels else _by_position(table)
    values = np.column_stack([table.numbers(column) for column in columns])
    if scales := _gyroflow_scales(table):
        times = table.numbers(Column(time.index)) * scales[0]
        values *= np.repeat([scales[1], scales[2] * GRAVITY], 3)
    else:
        times = seconds_of(table, time)
    table.rows.drop(np.isnan(values).any(axis=1), "a missing value")
    table.rows.drop((np.abs(values) > _MAX_VALUE).any(axis=1), "out of range")
    table.rows.refuse_restart(times, values)
    rows = table.rows.in_time_order(times)
    log = ImuLog(times[rows], values[rows, :3], values[rows, 3:], mount)
    # Without names, these columns might be the rates.
    if table.labels and not scales and not columns[3].unit and _is_in_g(log.forces):
        log = replace(log, forces=GRAVITY * log.forces)
    if problem := implausibility(log):
        raise InputError(f"{table.where} {problem} {table.rows.dropped()}".strip())
    table.rows.report(warn)
    return log


def _by_name(table: Table) -> list[Column]:
    columns = []
    for sensor, names, units in (
        ("gyroscope", _RATE_NAMES, RATES),
        ("accelerometer", _FORCE_NAMES, FORCES),
    ):
        found = [own for axis in _axes(names + _EITHER, units) if (own := table.find(axis))]
        if len(found) < 3:
            raise InputError(
                f"{table.where} lacks a column for an axis of the {sensor}. Name the columns in "
                f"its header, as in {_HEADER}."
            )
        # A unit beside one axis holds for all three.
        shared = next((own.unit for own in found if own.unit), "")
        columns += [replace(own, unit=own.unit or shared) for own in found]
    if not (time := find_time(table)):
        raise no_time_error(table, _HEADER)
    return [time, *columns]


def _by_position(table: Table) -> list[Column]:
    indices = table.by_position(unless=r"\bacc.*\bgyr|\b(deg|dps|frame)")
    if len(indices) != 7:
        raise InputError(
            f"{table.where} has {len(indices)} columns of numbers and no header. Name them in a "
            f"first line, as in {_HEADER}."
        )
    return [Column(indices[0], SECONDS), *map(Column, indices[1:])]


def _gyroflow_scales(table: Table) -> list[float]:
    """A .gcsv holds counts. Its titles give their size in seconds, in rad/s and in g."""
    titles = "\n".join(table.titles)
    found = [
        re.search(rf"(?mi)^{kind}scale[,;\t ]+(-?\d*\.?\d+(e[+-]?\d\d?)?)[,;\t]*$", titles)
        for kind in "tga"
    ]
    scales = [float(own[1]) for own in found if own]
    if len(scales) < 3 and (scales or re.search("(?m)^(GYROFLOW|CAMERA) IMU LOG", titles)):
        raise InputError(f"{table.where} is a Gyroflow log, but lacks tscale, gscale or ascale.")
    return scales


def _is_in_g(forces: np.ndarray) -> bool:
    if not len(forces):
        return False
    low, high = np.quantile(np.linalg.norm(forces, axis=1), [0.25, 0.75])
    return bool(_G_QUARTILES[0] < low and high < _G_QUARTILES[1])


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
