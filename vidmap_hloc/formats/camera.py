"""Known intrinsics, from one line of a COLMAP cameras.txt."""

import difflib
import math
import re
from pathlib import Path

import pycolmap

from vidmap_hloc.formats.frame_limits import MAX_FRAME_SIDE
from vidmap_hloc.formats.text import read_lines, split_fields
from vidmap_hloc.geometry.camera_models import MODELS
from vidmap_hloc.geometry.sizes import Size, is_sideways, same_aspect, size_text
from vidmap_hloc.support.errors import InputError

MODEL_PARAMETERS = {
    name: pycolmap.Camera.create_from_model_name(1, name, 1, 1, 1)
    .params_info.replace(",", " ")
    .split()
    for name in MODELS
}

_EXAMPLE = "Write one line such as: PINHOLE 640 480 525 525 320 240"
# In units of the longer side: from beyond any fisheye to beyond any telephoto lens.
_PLAUSIBLE_FOCAL = (0.05, 200.0)


def read_camera(path: Path, size: Size | None) -> pycolmap.Camera:
    """The camera of `[ID] MODEL WIDTH HEIGHT PARAMS...`, for upright frames of any given `size`.

    Its id is 1, and as in COLMAP the first pixel's centre is at 0.5.
    """
    cameras: list[pycolmap.Camera] = []
    for number, line in read_lines(path, "camera file"):
        try:
            fields = split_fields(line)
            if cameras or not _is_heading(fields):
                cameras.append(_parse(fields))
        except InputError as error:
            raise InputError(f"Line {number} of the camera file {path}: {error}") from None
    if not cameras:
        raise InputError(f"The camera file {path} holds no camera. {_EXAMPLE}")
    camera = cameras[0]
    if any(other != camera for other in cameras):
        raise InputError(
            f"The camera file {path} holds {len(cameras)} cameras. Keep the line of this video."
        )
    if size:
        _rescale(camera, size, path)
    return camera


def _is_heading(fields: list[str]) -> bool:
    """A title or a row of column names, which has too few numbers to be a camera."""
    num_numbers = sum(bool(re.match(r"[+-]?\.?\d", field)) for field in fields)
    return num_numbers < 3 and not any(field.upper() in MODEL_PARAMETERS for field in fields[:2])


def _parse(fields: list[str]) -> pycolmap.Camera:
    if re.fullmatch(r"\d+(\.0*)?", fields[0]):
        fields = fields[1:]
    model = model_name(fields[0] if fields else "")
    names = ["width", "height", *MODEL_PARAMETERS[model]]
    if len(fields) - 1 != len(names):
        raise InputError(
            f"{model} takes {len(names)} numbers ({' '.join(names)}), not {len(fields) - 1}."
        )
    width, height, *params = map(_number, names, fields[1:])
    if not all(side.is_integer() and 0 < side <= 4 * MAX_FRAME_SIDE for side in (width, height)):
        raise InputError(f"{width:g}x{height:g} is not an image size. {_EXAMPLE}")
    return make_camera(model, (int(width), int(height)), params)


def model_name(text: str) -> str:
    model = text.upper().replace("-", "_")
    if not model[:1].isalpha():
        raise InputError(f"The camera model is missing. {_EXAMPLE}")
    if model not in MODEL_PARAMETERS:
        nearest = difflib.get_close_matches(model, MODEL_PARAMETERS, n=1, cutoff=0.8)
        remedy = f"Did you mean {nearest[0]}?" if nearest else f"Use {', '.join(MODEL_PARAMETERS)}."
        raise InputError(f"The camera model {text!r} is not supported. {remedy}")
    return model


def make_camera(model: str, size: Size, params: list[float]) -> pycolmap.Camera:
    """One that the user knows; it must be plausible."""
    camera = pycolmap.Camera(camera_id=1, model=model, width=size[0], height=size[1], params=params)
    camera.has_prior_focal_length = True
    _check_plausible(camera)
    return camera


def _number(name: str, text: str) -> float:
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise InputError(f"{name} is {text!r}. Write a finite number such as 525.5.")
    return value


def _check_plausible(camera: pycolmap.Camera) -> None:
    if camera.is_spherical():
        if camera.params.tolist() != [camera.width, camera.height]:
            raise InputError(f"{camera.model.name} takes the width and the height twice.")
        return
    shortest, longest = (bound * max(camera.width, camera.height) for bound in _PLAUSIBLE_FOCAL)
    for focal in (camera.focal_length_x, camera.focal_length_y):
        if not shortest <= focal <= longest:
            raise InputError(f"The focal length {focal:g} is not plausible. Give it in pixels.")
    x, y = camera.principal_point_x, camera.principal_point_y
    if not (1 < x < camera.width and 1 < y < camera.height):
        raise InputError(
            f"The principal point ({x:g}, {y:g}) is not inside the image. "
            "Give it in pixels from the top left corner, and check the order of the numbers."
        )


def _rescale(camera: pycolmap.Camera, size: Size, path: Path) -> None:
    own_size = camera.width, camera.height
    if not same_aspect(own_size, size):
        if is_sideways(own_size, size):
            remedy = "It is sideways: calibrate on upright frames, as a player shows them."
        else:
            remedy = "The shapes differ, so it cannot be rescaled: calibrate in this video mode."
        raise InputError(
            f"The camera in {path} is for {size_text(own_size)} but the frames are "
            f"{size_text(size)}. {remedy}"
        )
    if own_size != tuple(size):
        camera.rescale(*size)
