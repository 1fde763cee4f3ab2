"""Decoded video pictures as upright, progressive 8-bit arrays with square pixels."""

import functools
import re
from dataclasses import dataclass

import av
import cv2
import numpy as np
from av.video.reformatter import ColorRange, VideoReformatter

from vidmap_hloc.geometry.sizes import Size, resize
from vidmap_hloc.video import hdr

# Pixel formats whose first plane is plain luma; the group is the bit depth, if not 8.
_PLANAR_LUMA = re.compile(r"(?:yuv[aj]?4\d\dp|gray|nv12|nv21)(?:(9|10|12|14|16)le)?")


@dataclass(frozen=True)
class Orientation:
    """From stored to upright: swap the axes, then mirror."""

    transposed: bool = False
    mirror_x: bool = False
    mirror_y: bool = False

    @staticmethod
    def of(picture: av.VideoFrame) -> "Orientation":
        side_data = picture.side_data.get("DISPLAYMATRIX")
        if side_data is None:
            return Orientation()
        # The matrix shows the stored point (x, y) at (ax + cy, bx + dy).
        a, b, _, c, d = np.frombuffer(bytes(side_data), np.int32)[:5].tolist()
        if abs(b) > abs(a):
            return Orientation(True, c < 0, b < 0)
        return Orientation(False, a < 0, d < 0)

    def turn_size(self, size: Size) -> Size:
        return (size[1], size[0]) if self.transposed else size

    def apply(self, image: np.ndarray) -> np.ndarray:
        if self.transposed:
            image = cv2.transpose(image)
        if self.mirror_x or self.mirror_y:
            image = cv2.flip(image, -1 if self.mirror_x and self.mirror_y else int(self.mirror_x))
        return np.ascontiguousarray(image)


class PictureConverter:
    """Converts the pictures of one stream. It keeps no state, so any thread may call it."""

    def __init__(self, stream: av.VideoStream, first: av.VideoFrame, deinterlace: str) -> None:
        self._orientation = Orientation.of(first)
        self.deinterlace = deinterlace
        self.stored_size = first.width, first.height
        # Players keep the height and stretch the width, so masks drawn on a still agree.
        width = round(first.width * float(stream.sample_aspect_ratio or 1))
        self.size = self._orientation.turn_size((width, first.height))

    def gray(self, picture: av.VideoFrame, size: Size) -> np.ndarray:
        layout = _PLANAR_LUMA.fullmatch(picture.format.name)
        if layout is None:
            return self._upright(cv2.cvtColor(_rgb(picture), cv2.COLOR_RGB2GRAY), picture, size)
        bits = int(layout[1] or 8)
        plane = picture.planes[0]
        rows = np.frombuffer(memoryview(plane), np.uint8 if bits == 8 else np.uint16)
        luma = self._upright(rows.reshape(plane.height, -1)[:, : plane.width], picture, size)
        table = _gray_table(bits, _is_full_range(picture), picture.color_trc)
        return cv2.LUT(luma, table) if bits == 8 else table.take(luma, mode="clip")

    def rgb(self, picture: av.VideoFrame) -> np.ndarray:
        return self._upright(_rgb(picture), picture, self.size)

    def _upright(self, image: np.ndarray, picture: av.VideoFrame, size: Size) -> np.ndarray:
        is_tagged = self.deinterlace == "auto" and picture.interlaced_frame
        if is_tagged or self.deinterlace == "always":
            image = _keep_top_field(image)
        return self._orientation.apply(resize(image, self._orientation.turn_size(size)))


def _keep_top_field(image: np.ndarray) -> np.ndarray:
    """Rebuild the odd rows from the even ones, which stay where they are.

    Field order does not matter: it delays all frames alike, and times count from the first.
    """
    result = cv2.filter2D(image, -1, np.array([[0.5], [0.0], [0.5]]))
    result[::2] = image[::2]
    return result


def _rgb(picture: av.VideoFrame) -> np.ndarray:
    is_hdr = picture.color_trc in (hdr.PQ, hdr.HLG)
    # A picture's own reformatter is not safe to share between threads.
    rgb = VideoReformatter().reformat(picture, format="rgb48le" if is_hdr else "rgb24", threads=1)
    return hdr.tone_map_rgb(rgb.to_ndarray(), picture.color_trc) if is_hdr else rgb.to_ndarray()


def _is_full_range(picture: av.VideoFrame) -> bool:
    return picture.color_range == ColorRange.JPEG or picture.format.name.startswith(
        ("yuvj", "gray")
    )


@functools.cache
def _gray_table(bits: int, is_full_range: bool, transfer: int) -> np.ndarray:
    black, white = (0, 2**bits - 1) if is_full_range else (16 << bits - 8, 235 << bits - 8)
    signal = np.clip((np.arange(2**bits) - black) / (white - black), 0, 1)
    if transfer in (hdr.PQ, hdr.HLG):
        signal = hdr.tone_map(signal, transfer)
    return np.rint(255 * signal).astype(np.uint8)
