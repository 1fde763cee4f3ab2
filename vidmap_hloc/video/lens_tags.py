"""What a file says about its lens."""

import contextlib
import math
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import av
import numpy as np
import pycolmap

from vidmap_hloc.geometry.sizes import Size, same_aspect
from vidmap_hloc.support.colmap_log import quiet_colmap
from vidmap_hloc.video.images import read_exif
from vidmap_hloc.video.mp4_boxes import track_tags

EQUIRECTANGULAR = "equirectangular"
_PARTIAL = "a part of a sphere"
# FFmpeg's AVSphericalProjection. The others are ordinary lenses.
_PROJECTIONS = {0: EQUIRECTANGULAR, 1: "a cube map", 2: _PARTIAL, 3: "half a sphere"}
_EQUIVALENT_FOCAL = re.compile(r"focal.?length.*35.?mm", re.IGNORECASE)
_FILM_DIAGONAL = math.hypot(36, 24)
_PLAUSIBLE_MILLIMETRES = 5, 2000
_SPHERICAL_SIZE = re.compile(r"(CroppedAreaImage|FullPano)(Width|Height)Pixels>\s*(\d{1,9})")
# In long sides of the picture. Some editors update EXIF's size but not its pixels a millimetre,
# so a longer focal more often means a shrunken picture than a telephoto lens.
_MAX_FOCAL_BY_PITCH = 2.5


@dataclass(frozen=True)
class LensTags:
    projection: str | None = None  # of a panorama
    focal: float | None = None  # pixels


def tags_of_video(path: Path, stream: av.VideoStream, first: av.VideoFrame, size: Size) -> LensTags:
    own = track_tags(path, stream.index) if "mov" in stream.container.format.name else {}
    tags = [*own.items(), *stream.metadata.items(), *stream.container.metadata.items()]
    projection = None
    if (spherical := first.side_data.get("SPHERICAL")) is not None:
        projection = _PROJECTIONS.get(int(np.frombuffer(bytes(spherical), np.int32, 1)[0]))
        stereo = first.side_data.get("STEREO3D")
        if projection and stereo is not None and any(bytes(stereo)[:4]):
            projection = "a stereo panorama"
    if any(key.lower() == "spherical-video" and _is_cropped(value) for key, value in tags):
        projection = _PARTIAL
    for key, value in tags:
        if _EQUIVALENT_FOCAL.search(key) and (number := re.match(r"\s*\d+(\.\d+)?", value)):
            low, high = _PLAUSIBLE_MILLIMETRES
            if low <= float(number[0]) <= high:
                return LensTags(projection, float(number[0]) * math.hypot(*size) / _FILM_DIAGONAL)
    return LensTags(projection)


def _is_cropped(spherical_xml: str) -> bool:
    sizes = {(of, side): int(size) for of, side, size in _SPHERICAL_SIZE.findall(spherical_xml)}
    return any(
        sizes.get(("CroppedAreaImage", side), math.inf) < 0.99 * sizes.get(("FullPano", side), 0)
        for side in ("Width", "Height")
    )


def tags_of_image(path: Path) -> LensTags:
    """By COLMAP's reading of EXIF, which knows the sensors of many cameras."""
    # Only these hold EXIF often enough to be worth decoding once more.
    if path.suffix.lower() in (".jpg", ".jpeg", ".tif", ".tiff"):
        with contextlib.suppress(ValueError, RuntimeError, TypeError), quiet_colmap():
            camera = pycolmap.infer_camera_from_image(path)
            if camera.has_prior_focal_length and camera.focal_length > 0:
                size = camera.width, camera.height
                return LensTags(focal=_as_resized(camera.focal_length, size, read_exif(path)))
    return LensTags()


def _as_resized(focal: float, size: Size, exif: dict[str, Any]) -> float | None:
    """A focal that COLMAP took from the sensor's pixels a millimetre is in the camera's pixels."""
    if exif.get("FocalLengthIn35mmFilm") or not exif.get("FocalPlaneXResolution"):
        return focal
    width, height = sorted(size)
    shot = sorted(exif.get(name) or 0 for name in ("ExifImageWidth", "ExifImageHeight"))
    if all(shot):
        if not same_aspect((width, height), (shot[0], shot[1])):
            return None  # cropped, and perhaps resized too
        focal *= height / shot[1]
    return focal if focal < _MAX_FOCAL_BY_PITCH * height else None
