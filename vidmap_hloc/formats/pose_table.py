"""Trajectories as tables: TUM, KITTI, EuRoC, or any columns with names."""

from pathlib import Path

import numpy as np

from vidmap_hloc.formats.tables.cells import SPACES
from vidmap_hloc.formats.tables.names import METRES, SECONDS
from vidmap_hloc.formats.tables.rows import Warn
from vidmap_hloc.formats.tables.table import Column, Quantity, Table
from vidmap_hloc.formats.tables.times import FRAME, TIME, find_time, no_time_error, seconds_of
from vidmap_hloc.formats.text import read_text
from vidmap_hloc.geometry.poses import Poses
from vidmap_hloc.geometry.quaternions import from_matrices, to_matrices
from vidmap_hloc.support.errors import InputError

MIN_NANOSECONDS = 1e14  # no time in seconds is this large, and no time since the epoch smaller
_TUM_COLUMNS, _KITTI_COLUMNS = 8, 12
_EUROC_COLUMNS = 17  # the pose, then velocity and biases
_ROTATION_TOLERANCE = 0.02  # admits values rounded to two decimals
_MAX_REPEATED_SHARE = 0.01
_ERROR = "Line {number} of the {what} {path}: {problem}"
_HEADER = "t,x,y,z,qx,qy,qz,qw"
_LAYOUTS = "Give TUM (time x y z qx qy qz qw), KITTI (12 numbers a row) or EuRoC CSV."

_POSITION = [
    Quantity((f"(t|p|pos|trans|prsr)?{axis}", f".*(position|translation|pos){axis}"), METRES)
    for axis in "xyz"
]
_QUATERNION = [
    Quantity(
        (f"q(rs)?{axis}|{axis}q", f".*(quat|quaternion|orientation|rotation){axis}|[ro]{axis}")
    )
    for axis in "xyzw"
]
# Entries such as r11 or T_00, by whether they count from 0 or from 1.
_MATRICES = [
    [Quantity((f"[rtpm]{i + base}{j + base}",)) for i in range(3) for j in range(4)]
    for base in (0, 1)
]


def read_pose_table(path: Path, warn: Warn) -> tuple[np.ndarray, Poses, bool]:
    """Rising seconds or frame indices, the poses, and whether those are seconds."""
    known = TIME, FRAME, *_POSITION, *_QUATERNION, Quantity((r"[rtpm]\d\d",))
    table = Table.of(read_text(path, "trajectory"), "trajectory", str(path), known, _ERROR)
    if not table.width:
        raise InputError(f"{table.where} holds no poses. {_LAYOUTS}")
    # Columns that are out of step with their names would give no rotations.
    table.check_header(may_have_more=True)
    time, frame, columns = _by_name(table) if table.labels else _by_position(table)
    rows = table.rows
    values = np.column_stack([table.numbers(column) for column in columns])
    if time:
        times = seconds_of(table, time)
    else:
        times = table.numbers(frame) if frame else np.arange(len(values), dtype=float)
    rows.reject(
        ~np.isfinite(np.column_stack([times, values])).all(axis=1),
        "a missing value",
        lambda _: "it is not finite. Leave out the frames that have no pose.",
    )
    rotations = _rotations(table, np.nan_to_num(values[:, 3:]))
    rows.refuse_restart(times, values)
    _check_repeats(table, times, values)
    chosen = rows.in_time_order(times)
    rows.report(warn)
    quaternions = rotations[chosen] if rotations.ndim == 2 else from_matrices(rotations[chosen])
    poses = Poses(to_matrices(quaternions).transpose(0, 2, 1), values[chosen, :3])
    return times[chosen], poses, time is not None


def _by_name(table: Table) -> tuple[Column | None, Column | None, list[Column]]:
    """The time, the frame, and the position followed by a quaternion or a rotation matrix."""
    position, rotation = list(map(table.find, _POSITION)), list(map(table.find, _QUATERNION))
    if not any(rotation):
        base = not any(label.endswith("00") for label in table.labels)
        entries = list(map(table.find, _MATRICES[base]))
        rotation = [own for k, own in enumerate(entries) if k % 4 < 3]
        position = position if all(position) else entries[3::4]
    columns = [own for own in position + rotation if own]
    if len(columns) < len(position + rotation):
        raise InputError(
            f"{table.where} lacks a column named as a part of the "
            f"{'rotation' if all(position) else 'position'}. Name the columns as in {_HEADER}."
        )
    frame, time = table.find(FRAME), find_time(table)
    if not time and not frame and max(len(table.labels), table.width) > len(columns):
        raise no_time_error(table, _HEADER)
    if time and not time.unit and any("_RS_" in label.upper() for label in table.labels):
        time = _in_euroc(table, time.index)
    return time, frame, columns


def _by_position(table: Table) -> tuple[Column | None, None, list[Column]]:
    indices = table.by_position(unless=r"\bq?w\W*q?x\W*q?y\W*q?z\b|\bq_?x\b.*\bt_?x\b")
    if len(indices) not in (_TUM_COLUMNS, _KITTI_COLUMNS, _EUROC_COLUMNS):
        raise table.rows.error(0, f"it has {len(indices)} numbers and no header. {_LAYOUTS}")
    columns = list(map(Column, indices))
    if len(columns) == _KITTI_COLUMNS:
        return None, None, columns[3::4] + [own for k, own in enumerate(columns) if k % 4 < 3]
    time = Column(indices[0], SECONDS)
    if len(columns) == _EUROC_COLUMNS:
        time = _in_euroc(table, time.index)
    elif not _is_huge(table.cells(time.index)[0]):
        return time, None, columns[1:]
    elif table.separator == SPACES:
        # ORB-SLAM3 writes EuRoC's times with TUM's quaternions.
        raise InputError(
            f"{table.where} has EuRoC's nanoseconds but TUM's spaces, so the order of its "
            "quaternions is ambiguous. Add a first line such as `# t x y z qx qy qz qw`."
        )
    return time, None, [*columns[1:4], *columns[5:8], columns[4]]


def _in_euroc(table: Table, index: int) -> Column:
    """Its times are whole nanoseconds, but some copies have seconds."""
    return Column(index, SECONDS, "ns" if all(map(str.isdecimal, table.cells(index)[:9])) else "")


def _is_huge(cell: str) -> bool:
    try:
        return float(cell.replace(",", ".")) > MIN_NANOSECONDS
    except ValueError:
        return False


def _rotations(table: Table, values: np.ndarray) -> np.ndarray:
    """Quaternions or matrices. The rows in which they are no rotations are rejected."""
    if values.shape[1] == 4:
        kind, error = "unit quaternion", np.abs(np.linalg.norm(values, axis=1) - 1)
    else:
        kind, values = "rotation matrix", values.reshape(-1, 3, 3)
        error = np.abs(values @ values.transpose(0, 2, 1) - np.eye(3)).max(axis=(1, 2))
        error[np.linalg.det(values) < 0] = np.inf
    remedy = "Its columns are in an unknown order, or named wrongly." if table.labels else _LAYOUTS
    table.rows.reject(
        error > _ROTATION_TOLERANCE, f"no {kind}", lambda _: f"it holds no {kind}. {remedy}"
    )
    return values


def _check_repeats(table: Table, times: np.ndarray, values: np.ndarray) -> None:
    """Recorders sometimes write a sample twice; many different ones at a time are rounded."""
    kept = np.flatnonzero(table.rows.is_kept)
    rows = kept[np.unique(np.column_stack([times, values])[kept], axis=0, return_index=True)[1]]
    is_repeat = np.diff(times[rows], prepend=-np.inf) == 0
    if is_repeat.mean() > _MAX_REPEATED_SHARE:
        problem = "it repeats the time of another pose. Write the times with all their digits."
        raise table.rows.error(rows[is_repeat].min(), problem)
