"""Still images: finding them in a folder and decoding them within the limits."""

import contextlib
import os
import struct
from pathlib import Path

import av
import cv2
import numpy as np

from vidmap_hloc.formats import frame_limits as limits
from vidmap_hloc.support.errors import InputError

IMAGE_SUFFIXES = frozenset(
    {".png", ".jpg", ".jpeg", ".tif", ".tiff", ".bmp", ".webp", ".pgm", ".ppm"}
)

_CODEC_BY_SIGNATURE = {
    b"\xff\xd8": "mjpeg",
    b"BM": "bmp",
    b"RIFF": "webp",
    b"P2": "pgm",
    b"P5": "pgm",
    b"P3": "ppm",
    b"P6": "ppm",
}


def list_files(folder: Path, suffixes: frozenset[str], recursive: bool = False) -> list[str]:
    """Relative POSIX names of the files with these suffixes, hidden ones left out."""

    def refuse(error: OSError) -> None:
        raise InputError(f"Cannot read the folder {error.filename}: {error.strerror}. Check it.")

    names: list[str] = []
    for parent, subfolders, files in os.walk(folder, onerror=refuse):
        subfolders[:] = [name for name in subfolders if recursive and not name.startswith(".")]
        relative = Path(parent).relative_to(folder)
        names += [
            (relative / name).as_posix()
            for name in files
            if not name.startswith(".") and Path(name).suffix.lower() in suffixes
        ]
        limits.check_frame_count(len(names), folder)
    return names


def read_image(path: Path, keep_alpha: bool = False) -> np.ndarray | None:
    """A grey or BGR image at its own bit depth, upright by EXIF; None if it does not decode.

    With `keep_alpha` it is returned as stored, since OpenCV cannot both keep alpha and turn.
    """
    try:
        if not path.is_file() or path.stat().st_size > limits.MAX_IMAGE_BYTES:
            return None
        data = path.read_bytes()  # OpenCV cannot open every file name itself
    except OSError:
        return None
    size = _declared_size(data)
    if size is None:
        return None
    limits.check_not_too_large(size, path)
    flags = cv2.IMREAD_UNCHANGED if keep_alpha else cv2.IMREAD_ANYDEPTH | cv2.IMREAD_ANYCOLOR
    try:
        return cv2.imdecode(np.frombuffer(data, np.uint8), flags)
    except cv2.error:
        return None


def _declared_size(data: bytes) -> tuple[int, int] | None:
    """OpenCV allocates whatever a header asks for, so the header is read first."""
    if data.startswith((b"II*\0", b"MM\0*")):
        return _tiff_size(data)
    if data.startswith(b"\x89PNG"):  # FFmpeg would unpack all of it
        return (
            struct.unpack_from(">II", data, 16)
            if data[12:16] == b"IHDR" and len(data) > 24
            else None
        )
    codec = next((c for mark, c in _CODEC_BY_SIGNATURE.items() if data.startswith(mark)), None)
    if codec is None:
        return None
    decoder = av.CodecContext.create(codec, "r")
    assert isinstance(decoder, av.VideoCodecContext)
    decoder.thread_count = 1
    decoder.skip_frame = "ALL"
    if codec != "mjpeg":  # which stops at the header; others may allocate
        decoder.options = {"max_pixels": str(limits.MAX_FRAME_PIXELS)}
    with contextlib.suppress(av.FFmpegError):
        decoder.decode(av.Packet(data))
    return (decoder.width, decoder.height) if decoder.width and decoder.height else None


def _tiff_size(data: bytes) -> tuple[int, int] | None:
    """FFmpeg gives no size for kinds of TIFF that only OpenCV decodes, such as floats."""
    order = "<" if data.startswith(b"II") else ">"
    values: dict[int, int] = {}
    try:
        (directory,) = struct.unpack_from(order + "I", data, 4)
        (num_entries,) = struct.unpack_from(order + "H", data, directory)
        for entry in range(directory + 2, directory + 2 + 12 * num_entries, 12):
            tag, kind = struct.unpack_from(order + "HH", data, entry)
            (value,) = struct.unpack_from(order + ("H" if kind == 3 else "I"), data, entry + 8)
            values.setdefault(tag, value)
        return values[256], values[257]  # the tags ImageWidth and ImageLength
    except (struct.error, KeyError):
        return None
