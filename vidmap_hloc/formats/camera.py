"""Known intrinsics, from one line of a COLMAP cameras.txt or from YAML."""

import difflib
import math
import re
from pathlib import Path

import pycolmap

from vidmap_hloc.formats.camera_yaml import camera_of_yaml
from vidmap_hloc.formats.frame_limits import MAX_FRAME_SIDE
from vidmap_hloc.formats.text import content_lines, numbered_lines, read_text, split_fields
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
_YAML_KEY = r"(?mi)^%YAML|^ *(camera_?matrix|intrinsics|distortion_model|K) *: *($|[\[!pre])"
# In units of the longer side: from beyond any fisheye to beyond any telephoto lens.
_PLAUSIBLE_FOCAL = (0.05, 200.0)


def read_camera(path: Path, size: Size | None) -> pycolmap.Camera:
    """The camera of `[ID] MODEL WIDTH HEIGHT PARAMS...` or YAML, for upright frames of `size`.

    Its id is 1, and as in COLMAP the first pixel's centre is at 0.5.
    """
    text = read_text(path, "camera file")
    if text.lstrip().startswith("<"):
        raise InputError(f"The camera file {path} is XML, which is not read. {_EXAMPLE}")
    if Path(path).suffix.lower() in (".yaml", ".yml", ".json") or re.search(_YAML_KEY, text):
        try:
            camera = _of_numbers(*camera_of_yaml(text))
        except InputError as error:
            raise InputError(f"The camera file {path}: {error}") from None
    else:
        camera = _of_lines(text, path)
    if size:
        _rescale(camera, size, path)
    return camera


def _of_lines(text: str, path: Path) -> pycolmap.Camera:
    cameras: list[pycolmap.Camera] = []
    header = _header(text)
    for number, line in content_lines(text):
        try:
            fields = split_fields(line)
            if cameras or not _is_heading(fields):
                cameras.append(_parse(_in_colmap_order(fields, header)))
        except InputError as error:
            raise InputError(f"Line {number} of the camera file {path}: {error}") from None
    if not cameras:
        raise InputError(f"The camera file {path} holds no camera. {_EXAMPLE}")
    if any(other != cameras[0] for other in cameras):
        raise InputError(
            f"The camera file {path} holds {len(cameras)} cameras. Keep the line of this video."
        )
    return cameras[0]


def _header(text: str) -> list[str]:
    """The names of the columns, if a line or a comment gives each parameter its own."""
    for _, line in numbered_lines(text.lower()):
        names = re.findall(r"\w+", re.sub(r"^.*:|[(\[]\w*[)\]]|(camera|image)[ _]", "", line))
        is_sentence = {"or", "and", "is", "are", "the", "in"} & set(names)
        if {"width", "height", "cx", "cy"} <= set(names) and not is_sentence:
            return names
    return []


def _in_colmap_order(fields: list[str], header: list[str]) -> list[str]:
    model = next((own.upper() for own in fields if own.upper() in MODEL_PARAMETERS), None)
    if not header or not model:
        return fields
    labels = [name for name in header if name not in ("model", model.lower())]
    values = [own for own in fields if own.upper() != model]
    if "id" not in labels and fields[0].isdecimal() and fields[1].upper() == model:
        labels.insert(0, "id")
    wanted = ["width", "height", *MODEL_PARAMETERS[model]]
    if len(values) != len(labels) or not set(labels) >= set(wanted):
        if [own for own in labels if own in wanted] == wanted[: len(set(labels) & set(wanted))]:
            return fields  # as far as it goes, the header has COLMAP's order
        raise InputError(f"It or its header does not fit {model}, which takes {' '.join(wanted)}.")
    named = dict(zip(labels, values, strict=True))
    unused = [name for name in labels if name not in wanted and re.fullmatch(r"[kp]\d", name)]
    if any(_number(name, named[name]) for name in unused):
        raise InputError(f"{model} has no {' or '.join(unused)}. Choose a model with distortion.")
    return [model, *(named[name] for name in wanted)]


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
    return _of_numbers(model, list(map(_number, names, fields[1:])))


def _of_numbers(model: str, numbers: list[float]) -> pycolmap.Camera:
    width, height, *params = numbers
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
