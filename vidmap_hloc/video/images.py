"""Still images: finding them in a folder, their headers, and decoding them within the limits."""

import contextlib
import io
import os
import warnings
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any

import cv2
import numpy as np

from vidmap_hloc.formats import frame_limits as limits
from vidmap_hloc.support.errors import InputError

if TYPE_CHECKING:
    from PIL import Image, ImageFile

IMAGE_SUFFIXES = frozenset(
    {".png", ".jpg", ".jpeg", ".tif", ".tiff", ".bmp", ".webp", ".pgm", ".ppm"}
)
_UNREAD = (
    ".heic .heif .hif .avif .jxl .jp2 .j2k .jpe .jfif .mpo .insp .exr .hdr .pfm .dpx .tga .psd "
    ".pnm .pbm .pam .qoi .dng .raw .3fr .arw .cr2 .cr3 .crw .erf .gpr .iiq .mrw .nef .nrw .orf "
    ".pef .raf .rw2 .rwl .sr2 .srw .x3f"
)
UNREAD_IMAGE_SUFFIXES = frozenset(_UNREAD.split())

# Pillow's parsers raise errors of any type at a damaged file.
_UNLESS_DAMAGED = contextlib.suppress(Exception)
# Damaged EXIF counts as none. `catch_warnings` is not safe in the threads that read pictures.
warnings.filterwarnings("ignore", category=UserWarning, module=r"PIL\.\w+ImagePlugin")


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
    size = _declared_size(io.BytesIO(data))
    if size is None:
        return None
    limits.check_not_too_large(size, path)
    flags = cv2.IMREAD_UNCHANGED if keep_alpha else cv2.IMREAD_ANYDEPTH | cv2.IMREAD_ANYCOLOR
    try:
        return cv2.imdecode(np.frombuffer(data, np.uint8), flags)
    except cv2.error:
        return None


def upright_size(path: Path) -> tuple[int, int] | None:
    """That of `read_image`, by the header alone."""
    with contextlib.suppress(OSError), _open_regular(path) as file:
        if size := _declared_size(file):
            return size[::-1] if read_exif(path).get("Orientation") in (5, 6, 7, 8) else size
    return None


def read_exif(path: Path) -> dict[str, Any]:
    """The main and the EXIF tags by their names, without decoding; empty if there are none."""
    from PIL import ExifTags, Image

    with _UNLESS_DAMAGED, _open_regular(path) as file:
        if header := _header(file):
            exif = Image.Exif()
            exif.load(header.info.get("exif", b""))
        else:
            exif = _tiff_tags(file)
        tags = {**exif, **exif.get_ifd(ExifTags.IFD.Exif)}
        return {ExifTags.TAGS[tag]: tags[tag] for tag in tags.keys() & ExifTags.TAGS}
    return {}


def is_one_picture(path: Path) -> bool:
    """Of the pictures, only an animated PNG is also a video."""
    if path.suffix.lower() not in IMAGE_SUFFIXES | UNREAD_IMAGE_SUFFIXES:
        return False
    with _UNLESS_DAMAGED, _open_regular(path) as file:
        header = _header(file)
        return header is None or header.get_format_mimetype() != "image/apng"
    return False


def _declared_size(file: IO[bytes]) -> tuple[int, int] | None:
    """OpenCV allocates whatever a header asks for, so the header is read first."""
    from PIL.ExifTags import Base

    with _UNLESS_DAMAGED:
        if header := _header(file):
            return header.size
        tags = _tiff_tags(file)
        return int(tags[Base.ImageWidth]), int(tags[Base.ImageLength])
    return None


def _header(file: IO[bytes]) -> "ImageFile.ImageFile | None":
    """Not by `Image.open`, whose own limit on the size is a global, and lower than ours."""
    from PIL.BmpImagePlugin import BmpImageFile
    from PIL.JpegImagePlugin import JpegImageFile
    from PIL.PngImagePlugin import PngImageFile
    from PIL.PpmImagePlugin import PpmImageFile
    from PIL.WebPImagePlugin import WebPImageFile

    for kind in JpegImageFile, PngImageFile, BmpImageFile, PpmImageFile, WebPImageFile:
        with contextlib.suppress(SyntaxError, OSError):
            file.seek(0)
            return kind(file)
    return None


def _tiff_tags(file: IO[bytes]) -> "Image.Exif":
    """Pillow reads the tags of any TIFF, but opens fewer kinds than OpenCV decodes."""
    from PIL import Image

    file.seek(0)
    tags = Image.Exif()
    tags.load_from_fp(file)
    return tags


def _open_regular(path: Path) -> IO[bytes]:
    """A pipe would block."""
    return path.open("rb") if path.is_file() else io.BytesIO()
