"""COLMAP's rig configuration: a JSON list of rigs, each with its cameras."""

import difflib
import json
import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pycolmap

from vidmap_hloc.formats.camera import MODEL_PARAMETERS, make_camera, model_name
from vidmap_hloc.formats.text import read_text
from vidmap_hloc.geometry.poses import Poses
from vidmap_hloc.geometry.quaternions import from_colmap
from vidmap_hloc.geometry.sizes import Size
from vidmap_hloc.support.errors import InputError

_ROTATION, _TRANSLATION = "cam_from_rig_rotation", "cam_from_rig_translation"
_MODEL, _PARAMS, _REFERENCE = "camera_model_name", "camera_params", "ref_sensor"
_KEYS = "image_prefix", _REFERENCE, _ROTATION, _TRANSLATION, _MODEL, _PARAMS
_NORM_TOLERANCE = 0.02  # admits values rounded to two decimals
_MAX_METRES = 1e6


@dataclass(frozen=True)
class RigCamera:
    where: str  # in the file, for errors
    rig: int
    is_reference: bool
    mount: Poses | None  # (1,) with the rig for the world
    model: str | None
    params: list[float]

    def camera(self, size: Size) -> pycolmap.Camera | None:
        try:
            return make_camera(self.model, size, self.params) if self.model else None
        except InputError as error:
            raise InputError(f"{self.where}.{_PARAMS}: {error}") from None


def read_rig_config(path: Path, num_inputs: int) -> list[RigCamera]:
    """The cameras of all rigs in their order, which is that of the inputs."""
    where = f"The rig file {path}"
    try:
        content = json.loads(read_text(path, "rig file"))
    except json.JSONDecodeError as error:
        raise InputError(f"{where} is not JSON: {error.msg} on line {error.lineno}.") from None
    except (RecursionError, ValueError):
        raise InputError(f"{where} is not JSON that can be read.") from None
    rigs = content if isinstance(content, list) else [content]
    cameras = []
    for number, rig in enumerate(rigs):
        field = f"{where}: [{number}].cameras"
        listed = rig.get("cameras") if isinstance(rig, dict) else None
        if not (isinstance(listed, list) and listed):
            raise InputError(
                f'{field} is missing or empty. Write [{{"cameras": [{{...}}, {{...}}]}}].'
            )
        own = [_camera(entry, number, f"{field}[{index}]") for index, entry in enumerate(listed)]
        if (count := sum(camera.is_reference for camera in own)) != 1:
            raise InputError(f"{field} has {count} cameras whose {_REFERENCE} is true. Mark one.")
        cameras += own
    if len(cameras) != num_inputs:
        raise InputError(
            f"{where} lists {len(cameras)} cameras, but the inputs number {num_inputs}. "
            "Give one input for each, in its order."
        )
    return cameras


def _camera(entry: Any, rig: int, where: str) -> RigCamera:
    if not isinstance(entry, dict):
        raise InputError(f'{where} is no object. Write {{"image_prefix": "left/", ...}}.')
    for key in entry.keys() - set(_KEYS):
        if meant := difflib.get_close_matches(key.lower(), _KEYS, n=1, cutoff=0.75):
            raise InputError(
                f"{where} has the unknown field {key[:40]!r}. Did you mean {meant[0]}?"
            )
    entry = {key: value for key, value in entry.items() if value is not None}
    for pair in (_ROTATION, _TRANSLATION), (_MODEL, _PARAMS):
        for has, lacks in pair, pair[::-1]:
            if has in entry and lacks not in entry:
                raise InputError(f"{where} has {has} but no {lacks}. Give both or neither.")
    # COLMAP's parser takes numbers and truth values in quotes too.
    is_reference = {"true": True, "1": True, "false": False, "0": False}.get(
        str(entry.get(_REFERENCE, False)).lower()
    )
    if is_reference is None:
        raise InputError(f"{where}.{_REFERENCE} must be true or false.")
    mount = _mount(entry, where) if _ROTATION in entry else None
    if is_reference:
        if mount and (mount.centers.any() or not np.allclose(mount.cam_from_world, np.eye(3))):
            raise InputError(f"{where} is the {_REFERENCE}, so it takes no {_ROTATION}. Remove it.")
        mount = Poses.identity(1)
    model, params = None, []
    if _MODEL in entry:
        try:
            model = model_name(str(entry[_MODEL]).strip())
        except InputError as error:
            raise InputError(f"{where}.{_MODEL}: {error}") from None
        params = _numbers(entry, _PARAMS, MODEL_PARAMETERS[model], where).tolist()
    return RigCamera(where, rig, is_reference, mount, model, params)


def _mount(entry: dict[str, Any], where: str) -> Poses:
    wxyz = _numbers(entry, _ROTATION, list("wxyz"), where)
    translation = _numbers(entry, _TRANSLATION, list("xyz"), where)
    if abs(math.hypot(*wxyz) - 1) > _NORM_TOLERANCE:
        raise InputError(f"{where}.{_ROTATION} is no unit quaternion. Write w, x, y, z.")
    if np.abs(translation).max() > _MAX_METRES:
        raise InputError(f"{where}.{_TRANSLATION} is too long for a rig. Give it in metres.")
    return Poses.of_translations(from_colmap(wxyz[None]), translation[None])


def _numbers(entry: dict[str, Any], key: str, names: list[str], where: str) -> np.ndarray:
    values = entry[key]
    try:
        numbers = [float(str(value)) for value in values] if isinstance(values, list) else []
    except ValueError:
        numbers = []
    if len(numbers) != len(names) or not np.isfinite(numbers).all():
        raise InputError(
            f"{where}.{key} must be a list of {len(names)} finite numbers: {', '.join(names)}."
        )
    return np.array(numbers)
