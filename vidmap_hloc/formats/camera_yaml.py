"""Calibrations in YAML: ROS's camera_info, OpenCV's FileStorage, Kalibr and EuRoC."""

import re
from typing import Any

import numpy as np

from vidmap_hloc.support.errors import InputError

_RADIAL_TANGENTIAL = "plumb_bob", "rational_polynomial", "radtan", "radial_tangential", "none"
_FISHEYE = "equidistant", "equi", "fisheye", "kannala_brandt"
_MAX_SKEW = 0.2  # moves no pixel of a usual picture by more than a tenth
_REMEDY = "Give a ROS camera_info, or one line such as: PINHOLE 640 480 525 525 320 240"


def camera_of_yaml(text: str) -> tuple[str, list[float]]:
    """COLMAP's model, with the width, the height and its parameters."""
    fields = _one_camera(_load(text))
    if (kind := _word(fields, "camera_model", "model_type") or "pinhole") != "pinhole":
        raise InputError(f"The camera model {kind[:40]!r} is not read from YAML. {_REMEDY}")
    if "intrinsics" in fields:
        fx, fy, cx, cy = _numbers(fields, ["intrinsics"], 4)
    else:
        fx, skew, cx, zero, fy, cy, *last = _numbers(fields, ["camera_matrix", "k"], 9)
        if [zero, *last] != [0, 0, 0, 1]:
            raise InputError("The camera matrix does not end in 0 0 1. Write it row by row.")
        if abs(skew) > _MAX_SKEW:
            raise InputError("The camera matrix has a skew, which COLMAP lacks. Calibrate without.")
    if "resolution" in fields:
        size = _numbers(fields, ["resolution"], 2)
    else:
        size = [_numbers(fields, [f"image_{side}", side], 1)[0] for side in ("width", "height")]
    roi = fields.get("roi")
    if isinstance(roi, dict) and roi.get("width", "0") not in ("0", f"{size[0]:g}"):
        raise InputError("Its region of interest crops the picture. Give the crop's own camera.")
    model, terms = _distortion(fields)
    # These put the first pixel's centre at 0, and COLMAP puts it at 0.5.
    return model, [*size, fx, fy, cx + 0.5, cy + 0.5, *terms]


def _load(text: str) -> object:
    import yaml  # few runs need it

    # OpenCV's first line is not YAML. This loader builds only text, lists and maps.
    documents = yaml.load_all(re.sub(r"(?m)^%YAML.*", "", text), yaml.BaseLoader)
    try:
        return next(filter(None, documents), None)
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        line = f" on line {mark.line + 1}" if mark else ""
        raise InputError(f"It is not valid YAML{line}.") from None
    except RecursionError:
        raise InputError("It is not valid YAML.") from None


def _one_camera(content: object) -> dict[str, Any]:
    if not isinstance(content, dict):
        raise InputError(f"It holds no camera. {_REMEDY}")
    fields = {
        re.sub("(?<=[a-z])(?=[A-Z])", "_", key).lower().strip(): value
        for key, value in content.items()
    }
    cameras = [key for key in fields if re.fullmatch(r"cam\d+", key)]
    if len(cameras) > 1:
        raise InputError(f"It holds {len(cameras)} cameras of Kalibr's. Keep that of this video.")
    if any(re.match(r"camera\d?\.", key) for key in fields):
        raise InputError(f"ORB-SLAM's settings are not read. {_REMEDY}")
    return _one_camera(fields[cameras[0]]) if cameras else fields


def _word(fields: dict[str, Any], *keys: str) -> str:
    value = next((fields[key] for key in keys if key in fields), "")
    return value.strip().lower().replace("-", "_") if isinstance(value, str) else "?"


def _numbers(fields: dict[str, Any], keys: list[str], count: int | None = None) -> list[float]:
    if (key := next((own for own in keys if own in fields), None)) is None:
        raise InputError(f"It has no {keys[0]}. {_REMEDY}")
    value = fields[key].get("data") if isinstance(fields[key], dict) else fields[key]
    rows = value if isinstance(value, list) else [value]
    try:
        numbers = [float(own) for row in rows for own in (row if isinstance(row, list) else [row])]
    except (TypeError, ValueError):
        numbers = [np.nan]
    if not np.isfinite(numbers).all() or len(numbers) != (count or len(numbers)):
        raise InputError(f"Its {key} must be {count or 'only'} finite number{'s' * (count != 1)}.")
    return numbers


def _distortion(fields: dict[str, Any]) -> tuple[str, list[float]]:
    name = _word(fields, "distortion_model")
    if not name and (flag := _word(fields, "fisheye_model")):  # OpenCV's tutorial
        name = "plumb_bob" if flag in ("0", "false") else "fisheye"
    keys = ["distortion_coefficients", "distortion_coeffs", "dist_coeffs", "dist_coeff", "d"]
    terms = [] if name == "none" else _numbers(fields, keys)
    if not name and len(terms) == 4 and any(terms):
        raise InputError(
            "Four distortion coefficients may be a fisheye's or not. Add the line "
            "`distortion_model: equidistant` or `distortion_model: plumb_bob`."
        )
    if name in _FISHEYE and len(terms) >= 4 and not any(terms[4:]):
        return "OPENCV_FISHEYE", terms[:4]
    if name == "fov" and len(terms) == 1:
        return "FOV", terms
    if name in ("", *_RADIAL_TANGENTIAL) and len(terms) in (0, 4, 5, 8, 12, 14):
        # The order is k1 k2 p1 p2 k3 k4 k5 k6, as in COLMAP, and then a prism and a tilt.
        for model, count in ("PINHOLE", 0), ("OPENCV", 4), ("FULL_OPENCV", 8):
            if not any(terms[count:]):
                return model, [*terms, 0.0, 0.0, 0.0][:count]
    raise InputError(
        f"The distortion model {name[:40] or 'of OpenCV'!r} with {len(terms)} coefficients is not "
        "supported. Use plumb_bob, rational_polynomial or equidistant."
    )
