"""The rows as text for people and as JSON for scripts."""

import json
import math
from collections.abc import Callable, Mapping, Sequence

import pycolmap

from vidmap_hloc.comparison.isolation import Step
from vidmap_hloc.comparison.rows import Row
from vidmap_hloc.evaluation.summary import as_json

FORMAT_VERSION = 1


def table_text(rows: Sequence[Row], num_frames: int) -> str:
    """A Markdown table, and below it why any method failed."""
    columns: dict[str, Callable[[Row], str]] = {
        "Method": lambda row: row.label,
        "Posed": lambda row: "failed" if row.failure else f"{row.posed}/{num_frames}",
        "Models": lambda row: str(row.models),
        "Reproj. px": lambda row: _number(row.reprojection_error, ".2f"),
        "Focal": lambda row: _number(row.focal, ".1f"),
        "Match s": lambda row: _number(row.matching_seconds, ".1f"),
        "Map s": lambda row: _number(row.mapping_seconds, ".1f"),
        "Peak MB": lambda row: _number(row.peak_memory and row.peak_memory / 1e6, ".0f"),
    }
    cells = [[title, *map(cell, rows)] for title, cell in columns.items()]
    scores = [_scores(row) for row in rows]
    for title, (_, spec) in max(scores, key=len).items():
        cells.append([title, *(_number(*score.get(title, (None, spec))) for score in scores)])
    for column in cells:
        width = max(map(len, column))
        justify = str.ljust if column is cells[0] else str.rjust
        column[:] = [justify(cell, width) for cell in column]
        column.insert(1, "-" * width)
    lines = [f"| {' | '.join(line)} |\n" for line in zip(*cells, strict=True)]
    failures = [f"{row.label}: {row.failure}\n" for row in rows if row.failure]
    return "".join(lines + ["\n"] * bool(failures) + failures)


def json_text(
    rows: Sequence[Row], names: Sequence[str], steps: Mapping[str, Step], threads: int
) -> str:
    plain = "mapper matches failure posed models points reprojection_error focal"
    plain += " matching_seconds mapping_seconds peak_memory"
    content = {
        "format_version": FORMAT_VERSION,
        "pycolmap": pycolmap.__version__,
        "threads": threads,
        "rows": [
            {key: _finite(getattr(row, key)) for key in plain.split()}
            | {"metrics": row.metrics and json.loads(as_json(row.metrics))}
            for row in rows
        ],
        "steps": {
            name: {key: getattr(step, key) for key in ("seconds", "cpu_seconds", "peak_memory")}
            for name, step in steps.items()
        },
        "frames": list(names),
    }
    return json.dumps(content, indent=2, allow_nan=False) + "\n"


def _scores(row: Row) -> dict[str, tuple[float, str]]:
    """Values with their formats, by column title."""
    if (metrics := row.metrics) is None:
        return {}
    windowed = {f"W-AUC {name}": (auc, ".1f") for name, auc in metrics.windowed_auc.items()}
    return {
        "Median m": (metrics.median_error, ".4f"),
        "ATE m": (metrics.ate_rmse, ".4f"),
        "Rot. deg": (metrics.rotation_error, ".2f"),
        "Path AUC": (metrics.path_auc, ".1f"),
    } | windowed


def _number(value: float | None, spec: str) -> str:
    return "-" if value is None or math.isnan(value) else format(value, spec)


def _finite(value: object) -> object:
    return None if isinstance(value, float) and not math.isfinite(value) else value
