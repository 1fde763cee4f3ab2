"""What a file says about its lens."""

import contextlib
import math
import re
from dataclasses import dataclass
from pathlib import Path

import av
import numpy as np
import pycolmap

from vidmap_hloc.geometry.sizes import Size
from vidmap_hloc.support.colmap_log import quiet_colmap

EQUIRECTANGULAR = "equirectangular"
# FFmpeg's AVSphericalProjection. The others are ordinary lenses.
_PROJECTIONS = {0: EQUIRECTANGULAR, 1: "a cube map", 2: "a part of a sphere", 3: "half a sphere"}
_EQUIVALENT_FOCAL = re.compile(r"focal.?length.*35.?mm", re.IGNORECASE)
_FILM_DIAGONAL = math.hypot(36, 24)
_PLAUSIBLE_MILLIMETRES = 5, 2000


@dataclass(frozen=True)
class LensTags:
    projection: str | None = None  # of a panorama
    focal: float | None = None  # pixels


def tags_of_video(stream: av.VideoStream, first: av.VideoFrame, size: Size) -> LensTags:
    projection = None
    if (spherical := first.side_data.get("SPHERICAL")) is not None:
        projection = _PROJECTIONS.get(int(np.frombuffer(bytes(spherical), np.int32, 1)[0]))
        stereo = first.side_data.get("STEREO3D")
        if projection and stereo is not None and any(bytes(stereo)[:4]):
            projection = "a stereo panorama"
    for key, value in (*stream.metadata.items(), *stream.container.metadata.items()):
        if _EQUIVALENT_FOCAL.search(key) and (number := re.match(r"\s*\d+(\.\d+)?", value)):
            low, high = _PLAUSIBLE_MILLIMETRES
            if low <= float(number[0]) <= high:
                return LensTags(projection, float(number[0]) * math.hypot(*size) / _FILM_DIAGONAL)
    return LensTags(projection)


def tags_of_image(path: Path) -> LensTags:
    """By COLMAP's reading of EXIF, which knows the sensors of many cameras."""
    # Only these hold EXIF often enough to be worth decoding once more.
    if path.suffix.lower() in (".jpg", ".jpeg", ".tif", ".tiff"):
        with contextlib.suppress(ValueError, RuntimeError, TypeError), quiet_colmap():
            camera = pycolmap.infer_camera_from_image(path)
            if camera.has_prior_focal_length and camera.focal_length > 0:
                return LensTags(focal=camera.focal_length)
    return LensTags()
