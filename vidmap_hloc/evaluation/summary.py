"""Metrics as text for people and as JSON for scripts."""

import json
import math
from dataclasses import asdict

from vidmap_hloc.evaluation.metrics import Metrics


def as_json(metrics: Metrics) -> str:
    """JSON has no infinity or NaN, so those become null."""
    values = {"posed": metrics.posed, **asdict(metrics)}
    values["auc"] = {f"{threshold:g}": auc for threshold, auc in metrics.auc.items()}
    for name, value in values.items():
        if isinstance(value, float) and not math.isfinite(value):
            values[name] = None
    return json.dumps(values, allow_nan=False)


def as_text(metrics: Metrics) -> str:
    rows = {
        "Posed": f"{metrics.num_posed} of {metrics.num_frames} frames ({metrics.posed:.1%})",
        "Path length": _length(metrics.path_length),
        "Rotation error": f"{metrics.rotation_error:.3f} degrees (median)",
    }
    if metrics.auc:
        windows = [
            f"{auc:.1f} ({name}{'' if name == 'full' else ' m'})"
            for name, auc in metrics.windowed_auc.items()
        ]
        rows |= {
            "Median error": _length(metrics.median_error),
            "ATE RMSE": _length(metrics.ate_rmse),
            "Sim(3) scale": f"{metrics.scale:.4g}",
            "Path AUC": f"{metrics.path_auc:.1f} (up to 1% of the path)",
            "AUC": "  ".join(f"{auc:.1f} ({metres:g} m)" for metres, auc in metrics.auc.items()),
            "Windowed AUC": "  ".join(windows),
        }
    lines = [f"{name:<16}{value}" for name, value in rows.items()]
    return "\n".join(lines + [f"Note: {note}" for note in metrics.notes])


def _length(metres: float) -> str:
    if math.isinf(metres):
        return "infinite (half the frames or more have no pose)"
    return f"{1000 * metres:.2f} mm" if metres < 1 else f"{metres:.2f} m"
